//! Random frames from our own modulators, through noise and a pipe to `skyrelay decode`.

use std::collections::HashSet;
use std::io::Write;

use skyrelay_ax25::{Frame, Modem, Transmission};
use skyrelay_dsp::{Complex32, Noise};
use skyrelay_lrpt as lrpt;
use skyrelay_messages::text::hex;
use skyrelay_recording::SampleFormat;

use crate::{Run, skyrelay};

const PACKET_BYTES: usize = 100;
const LEAD_BYTES: usize = 32;
const GAP_SYMBOLS: f64 = 100.0;
const MAX_OFFSET_HZ: f64 = 1000.0;
/// Leaves room for the peaks of a signal of amplitude one and its noise.
const LEVEL: f32 = 0.02;
pub const LORA_ARGS: &str = "--spreading-factor 7 --bandwidth 62500";
pub const LORA_HZ: f64 = 62_500.0;

/// A mode at one baud rate, in IQ.
pub struct Link {
    pub mode: &'static str,
    /// For LoRa, the bandwidth.
    pub baud: f64,
    pub rate_hz: f64,
    /// The signal over the noise in `baud` hertz at which about half of the frames decode.
    pub threshold_db: f64,
}

const fn link(mode: &'static str, baud: f64, rate_hz: f64, threshold_db: f64) -> Link {
    Link { mode, baud, rate_hz, threshold_db }
}

pub const ALL: [Link; 16] = [
    link("aprs", 1200.0, 24e3, 12.3),
    link("aprs", 9600.0, 48e3, 7.1),
    link("fsk-ax25", 9600.0, 48e3, 8.1),
    link("fsk-g3ruh", 9600.0, 48e3, 7.4),
    link("fsk-ax100", 9600.0, 48e3, 5.3),
    link("fsk-ax100rs", 9600.0, 48e3, 5.9),
    link("afsk-ax25", 1200.0, 19.2e3, 12.6),
    link("afsk-g3ruh", 1200.0, 19.2e3, 12.7),
    link("afsk-ax100", 1200.0, 19.2e3, 10.5),
    link("afsk-ax100rs", 1200.0, 19.2e3, 11.4),
    link("bpsk-ax25", 9600.0, 48e3, 6.8),
    link("bpsk-g3ruh", 9600.0, 48e3, 6.8),
    link("bpsk-ax100", 9600.0, 48e3, 3.5),
    link("bpsk-ax100rs", 9600.0, 48e3, 4.8),
    link("lora", LORA_HZ, 96e3, -9.5),
    link("lrpt", 72e3, 192e3, 1.2),
];

/// What a decoder reported, against what was sent.
#[derive(Clone, Copy, Default)]
pub struct Score {
    pub right: usize,
    pub wrong: usize,
}

impl Score {
    /// Each thing was sent once, so a second report of it is wrong.
    pub fn of(heard: &[String], sent: &HashSet<String>) -> Self {
        let right = HashSet::<_>::from_iter(heard.iter().filter(|it| sent.contains(*it))).len();
        Self { right, wrong: heard.len() - right }
    }
}

impl std::ops::AddAssign for Score {
    fn add_assign(&mut self, other: Self) {
        *self = Self { right: self.right + other.right, wrong: self.wrong + other.wrong };
    }
}

/// An AX.25 frame with a random body, which the other framings carry as data.
pub fn packet(rng: &mut fastrand::Rng) -> Vec<u8> {
    let mut bytes = Frame::from_tnc2(b"Q0TST>APRS:").unwrap().to_bytes();
    bytes.resize_with(PACKET_BYTES, || rng.u8(..));
    bytes
}

/// A packet as FM with an amplitude of one, and a short silence before it.
pub fn aprs_burst(modem: Modem, frame: &[u8], rate_hz: f64, offset_hz: f64) -> Vec<Complex32> {
    let transmission = Transmission::new(modem, frame, (8 * LEAD_BYTES) as f64 / modem.baud());
    let mut burst = transmission.unwrap().burst(rate_hz, offset_hz, 1.0).unwrap();
    let gap = GAP_SYMBOLS * rate_hz / modem.baud();
    after_gap(gap, burst.remaining(), |samples| _ = burst.add_to(samples))
}

fn after_gap(gap: f64, len: u64, add: impl FnOnce(&mut [Complex32])) -> Vec<Complex32> {
    let mut samples = vec![Complex32::ZERO; gap as usize + len as usize];
    add(&mut samples[gap as usize..]);
    samples
}

pub fn frames_in(run: &Run) -> Vec<String> {
    run.records().iter().map(|record| record["hex"].as_str().unwrap().to_owned()).collect()
}

impl Link {
    pub fn send(&self, frames: usize, snr_db: f64, seed: u64) -> Score {
        let Self { mode, baud, rate_hz, .. } = *self;
        let args = match mode {
            "lora" => LORA_ARGS.into(),
            "lrpt" => String::new(),
            _ => format!("--baud {baud}"),
        };
        let args = format!("decode --json --mode {mode} {args} --rate {rate_hz} --format cs16 -");
        let (mut rng, mut noise) = (fastrand::Rng::with_seed(seed), Noise::new(!seed));
        let noise_rms = (rate_hz / baud / 10f64.powf(snr_db / 10.0)).sqrt() as f32;
        let mut sent = HashSet::new();
        let run = Run::fed(&mut skyrelay(&args), |pipe: &mut dyn Write| {
            let mut write = |mut samples: Vec<Complex32>| {
                noise.add_to(&mut samples, noise_rms);
                samples.iter_mut().for_each(|sample| *sample *= LEVEL);
                let mut bytes = Vec::new();
                SampleFormat::Cs16.encode(&samples, &mut bytes);
                pipe.write_all(&bytes).unwrap();
            };
            if mode == "lrpt" {
                let vcdu = |_| std::array::from_fn(|i| if i == 0 { 0x40 } else { rng.u8(..) });
                let vcdus: Vec<lrpt::Vcdu> = (0..frames).map(vcdu).collect();
                sent.extend(vcdus.iter().map(|vcdu| hex(vcdu)));
                self.stream_lrpt(vcdus, &mut write);
            } else {
                for _ in 0..frames {
                    let frame = packet(&mut rng);
                    write(self.burst(&frame, MAX_OFFSET_HZ * (2.0 * rng.f64() - 1.0)));
                    sent.insert(hex(&frame));
                }
            }
            write(vec![Complex32::ZERO; rate_hz as usize / 4]);
        });
        Score::of(&frames_in(&run), &sent)
    }

    fn burst(&self, frame: &[u8], offset_hz: f64) -> Vec<Complex32> {
        let Self { mode, baud, rate_hz, .. } = *self;
        let gap = GAP_SYMBOLS * rate_hz / baud;
        match mode {
            "aprs" if baud == 1200.0 => aprs_burst(Modem::AFSK_1200, frame, rate_hz, offset_hz),
            "aprs" => aprs_burst(Modem::G3RUH_9600, frame, rate_hz, offset_hz),
            "lora" => {
                let parameters = skyrelay_lora::Parameters::new(7, baud);
                let burst = skyrelay_lora::Burst::new(frame, &parameters, rate_hz, offset_hz, 1.0);
                let mut burst = burst.unwrap();
                after_gap(gap, burst.remaining(), |samples| _ = burst.add_to(samples))
            }
            _ => {
                let link = skyrelay_packet::Link::from_mode(mode).unwrap().with_baud(baud);
                let burst = skyrelay_packet::Burst::new(&link, frame, LEAD_BYTES, rate_hz);
                let mut burst = burst.unwrap();
                burst.retune(offset_hz, 0.0);
                after_gap(gap, burst.remaining_samples(), |samples| burst.add_to(samples))
            }
        }
    }

    fn stream_lrpt(&self, vcdus: Vec<lrpt::Vcdu>, mut write: impl FnMut(Vec<Complex32>)) {
        let (vcdus, modulation) = (vcdus.into_iter(), lrpt::Modulation::Oqpsk);
        let link = lrpt::Link::Plain72k;
        let mut modulator =
            lrpt::Modulator::new(vcdus, modulation, link, self.rate_hz, MAX_OFFSET_HZ, 1.0)
                .unwrap();
        loop {
            let mut samples = vec![Complex32::ZERO; 1 << 14];
            if modulator.add_to(&mut samples) == 0 {
                return;
            }
            write(samples);
        }
    }
}

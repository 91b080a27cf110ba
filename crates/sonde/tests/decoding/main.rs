//! The decoders, fed by the crate's own modulator.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod audio;
mod frames;
mod identity;
mod impaired;
mod models;
mod search;
mod weak;

use skyrelay_dsp::{Channeliser, Complex32, Noise, phasor};
use skyrelay_sonde::rs41::{self, Content};
use skyrelay_sonde::{Band, BandSettings, Heard, Memory, Model};

const NOISE_RMS: f32 = 0.05;
const PREAMBLE_S: f64 = 320.0 / 4800.0;

fn content(serial: &str, frame: u16) -> Content {
    let mut content = Content::default();
    content.serial = serial.into();
    content.frame = frame;
    content.datetime_ms += 1000 * i64::from(frame);
    content.alt_m += 5.0 * f64::from(frame);
    content.lon_deg += 1e-4 * f64::from(frame);
    content
}

struct Sky {
    rate_hz: f64,
    samples: Vec<Complex32>,
    modulation_index: f32,
    clock_error: f64,
}

impl Sky {
    fn new(rate_hz: f64, seconds: f64) -> Self {
        let samples = vec![Complex32::ZERO; (rate_hz * seconds) as usize];
        Self { rate_hz, samples, modulation_index: 0.8, clock_error: 0.0 }
    }

    fn index(&self, time_s: f64) -> usize {
        ((time_s * self.rate_hz) as usize).min(self.samples.len())
    }

    fn send(&mut self, frame: &[u8], start_s: f64, offset_hz: f64, ebn0_db: f32) {
        let amplitude =
            NOISE_RMS * (10f32.powf(ebn0_db / 10.0) * 4800.0 / self.rate_hz as f32).sqrt();
        let scale = 1.0 + self.clock_error;
        let burst = rs41::burst(frame, self.rate_hz * scale, offset_hz * scale, amplitude);
        let start = self.index(start_s);
        burst.with_modulation_index(self.modulation_index).add_to(&mut self.samples[start..]);
    }

    /// Sends a frame in every second.
    fn fly(&mut self, serial: &str, first_s: f64, offset_hz: f64, ebn0_db: f32) {
        for frame in 0..(self.samples.len() as f64 / self.rate_hz) as u16 {
            self.send(
                &content(serial, frame).to_frame(),
                first_s + f64::from(frame),
                offset_hz,
                ebn0_db,
            );
        }
    }

    /// Sends all that a model does in `seconds`, with `content` giving each second's values.
    fn transmit(
        &mut self,
        model: Model,
        seconds: std::ops::Range<f64>,
        offset_hz: f64,
        snr_db: f64,
        content: impl Fn(u16) -> Content,
    ) {
        let amplitude =
            NOISE_RMS * (10f64.powf(snr_db / 10.0) * model.baud() / self.rate_hz).sqrt() as f32;
        let scale = 1.0 + self.clock_error;
        let (rate_hz, offset_hz) = (self.rate_hz * scale, offset_hz * scale);
        let number_at = |time_s: f64| (time_s / model.period_s()).ceil() as i64;
        for number in number_at(seconds.start)..number_at(seconds.end) {
            let start = self.index(0.05 + number as f64 * model.period_s() * scale);
            model
                .transmit(
                    number,
                    |second| content(second.max(0) as u16),
                    rate_hz,
                    offset_hz,
                    amplitude,
                )
                .with_deviation_scaled(self.modulation_index / 0.8)
                .add_to(&mut self.samples[start..]);
        }
    }

    fn add_carrier(&mut self, offset_hz: f64, amplitude: f32) {
        for (i, sample) in self.samples.iter_mut().enumerate() {
            *sample += phasor(i as f64 * offset_hz / self.rate_hz) * amplitude;
        }
    }

    fn with_noise(&self) -> Vec<Complex32> {
        let mut samples = self.samples.clone();
        Noise::new(samples.len() as u64).add_to(&mut samples, NOISE_RMS);
        samples
    }

    fn listen_with(&self, settings: &BandSettings, memory: &Memory) -> (Vec<Heard>, Band) {
        let mut station = Station::new(self.rate_hz, settings, memory);
        station.push(&self.with_noise());
        station.finish()
    }

    fn listen(&self) -> Vec<Heard> {
        self.listen_with(&BandSettings::default(), &Memory::default()).0
    }
}

struct Station {
    channeliser: Channeliser,
    band: Band,
    heard: Vec<Heard>,
}

impl Station {
    fn new(rate_hz: f64, settings: &BandSettings, memory: &Memory) -> Self {
        let channeliser = Channeliser::new(rate_hz).unwrap();
        let mut band = Band::new(&channeliser, settings, memory);
        band.set_start(Content::default().datetime_ms);
        Self { band, channeliser, heard: Vec::new() }
    }

    fn searching(rate_hz: f64) -> Self {
        Self::new(rate_hz, &BandSettings::default(), &Memory::default())
    }

    fn push(&mut self, samples: &[Complex32]) {
        self.channeliser.push(samples, |block| self.band.process(block, &mut self.heard));
    }

    fn finish(mut self) -> (Vec<Heard>, Band) {
        self.channeliser.flush(|block| self.band.process(block, &mut self.heard));
        self.band.finish(&mut self.heard);
        (self.heard, self.band)
    }
}

/// Serial and frame number of each frame, in order, such as `A0 A1 B0`.
fn names(heard: &[Heard]) -> String {
    let mut names: Vec<_> = heard
        .iter()
        .map(|it| format!("{}{}", it.telemetry.serial, it.telemetry.frame.unwrap()))
        .collect();
    names.sort();
    names.join(" ")
}

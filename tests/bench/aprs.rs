//! APRS figures, against direwolf's `atest`.

use std::collections::HashSet;
use std::f32::consts::PI;
use std::path::Path;
use std::process::Command;

use skyrelay_ax25::Modem;
use skyrelay_dsp::{Complex32, Oscillator};
use skyrelay_messages::text::hex;

use crate::curve::Curves;
use crate::impair::{Impairment, Wav, add_noise, write_cs16};
use crate::link::{Score, aprs_burst, frames_in, packet};
use crate::{Run, first_seed, is_installed, skyrelay};

const IQ_RATE_HZ: f64 = 96e3;
const SNR_BANDWIDTH_HZ: f64 = 12.5e3;
/// The peer's receiver is tuned exactly. Ours must find the signal.
const MISTUNING_HZ: f64 = 700.0;
const LEVELS: usize = 10;
const FRAMES_A_LEVEL: usize = 20;

/// Each with the deviation, over the nominal.
const IMPAIRMENTS: [(&str, f64, Option<Impairment>); 10] = [
    ("None", 1.0, None),
    (
        "Drift of 500 Hz/s, to ±2 kHz",
        1.0,
        Some(Impairment::Drift { hz_per_s: 500.0, limit_hz: 2e3 }),
    ),
    ("Phase noise, 100 Hz wide", 1.0, Some(Impairment::PhaseNoise { linewidth_hz: 100.0 })),
    ("Deviation 10 % low", 0.9, None),
    ("Deviation 10 % high", 1.1, None),
    ("Clock 200 ppm off", 1.0, Some(Impairment::Clock { ppm: 200.0 })),
    ("Clock 0.5 % off", 1.0, Some(Impairment::Clock { ppm: -5000.0 })),
    ("Rayleigh fading, 1 Hz", 1.0, Some(Impairment::Fading { doppler_hz: 1.0, direct_share: 0.0 })),
    ("Rice fading, 20 Hz", 1.0, Some(Impairment::Fading { doppler_hz: 20.0, direct_share: 0.8 })),
    ("Neighbour 30 dB stronger, 20 kHz away", 1.0, Some(Impairment::NEIGHBOUR)),
];

/// The frames of `atest` with its defaults, and with its several slicers. It repairs no bits.
pub fn atest(baud: f64, file: &Path) -> [Vec<String>; 2] {
    let best: &[&str] = if baud == 1200.0 { &["-P", "E+"] } else { &["-g", "-P", "+"] };
    [&best[..best.len() - 2], best].map(|args| {
        let run = Run::of(
            Command::new("atest").args(["-h", "-B", &baud.to_string()]).args(args).arg(file),
        );
        // A row of the dump is an offset, a colon, and up to 16 bytes.
        let row = |line: &str| {
            let (offset, bytes) = line.split_once(":  ")?;
            u16::from_str_radix(offset.strip_prefix("  ")?, 16).ok()?;
            Some(bytes.chars().take(48).filter(|it| *it != ' ').collect::<String>())
        };
        run.out.split("DECODED[").skip(1).map(|it| it.lines().filter_map(row).collect()).collect()
    })
}

/// direwolf's own test signal.
pub fn rising_noise() {
    if !is_installed("gen_packets") {
        return println!("Skipped: it needs direwolf's gen_packets and atest.");
    }
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("packets.wav");
    println!(
        "| Baud | Frames of 100 | False | `atest` at its best | Processor time | Plain `atest` |\n|---|---|---|---|---|---|"
    );
    for baud in [1200.0, 9600.0] {
        let baud_args = ["-B", &baud.to_string()];
        let args = ["-r", "48000", "-n", "100", "-o"];
        Run::of(Command::new("gen_packets").args(baud_args).args(args).arg(&file));
        // The runs are short, so they take turns, and a busy moment slows both.
        let both = |_| {
            let mut ours = skyrelay(&format!("decode --mode aprs --baud {baud} --json"));
            (Run::of(ours.arg(&file)), Run::of(Command::new("atest").args(baud_args).arg(&file)))
        };
        let (ours, plain) = (0..21).map(both).unzip();
        let (ours, plain) = (Run::middle(ours), Run::middle(plain));
        let is_real =
            |record: &&serde_json::Value| record["tnc2"].as_str().unwrap().ends_with(" of 0100");
        let real = ours.records().iter().filter(is_real).count();
        let theirs = atest(baud, &file).iter().map(Vec::len).max().unwrap();
        println!(
            "| {baud} | {real} | {} | {theirs} | {:.4} s | {:.4} s |",
            ours.records().len() - real,
            ours.processor_s,
            plain.processor_s
        );
    }
}

/// A plain FM receiver for the peer: a filter of `width_hz`, and the turn from sample to sample.
fn fm_audio(samples: &[Complex32], width_hz: f64) -> Wav {
    const REACH: i16 = 48;
    let tap = |i: i16| {
        let angle = PI * (width_hz / IQ_RATE_HZ) as f32 * f32::from(i);
        let window = (PI / 2.0 * f32::from(i) / f32::from(REACH + 1)).cos().powi(2);
        window * if i == 0 { 1.0 } else { angle.sin() / angle }
    };
    let taps = Vec::from_iter((-REACH..=REACH).map(tap));
    let filter = |window: &[Complex32]| window.iter().zip(&taps).map(|(it, tap)| it * tap).sum();
    let narrow: Vec<Complex32> = samples.windows(taps.len()).step_by(2).map(filter).collect();
    let values = narrow.windows(2).map(|pair| (pair[1] * pair[0].conj()).arg()).collect();
    Wav { rate_hz: IQ_RATE_HZ as u32 / 2, channels: 1, values }
}

/// IQ that holds a ladder of levels, and the frames at each.
fn ladder(
    modem: Modem,
    impairment: Option<Impairment>,
    snrs_db: [f64; LEVELS],
) -> (Vec<Complex32>, [HashSet<String>; LEVELS]) {
    let (mut rng, mut samples) = (fastrand::Rng::with_seed(first_seed()), Vec::new());
    let sent = snrs_db.map(|snr_db| {
        let frames = [(); FRAMES_A_LEVEL].map(|()| packet(&mut rng));
        let mut part = frames.each_ref().map(|it| aprs_burst(modem, it, IQ_RATE_HZ, 0.0)).concat();
        impairment.inspect(|it| it.apply(&mut part, IQ_RATE_HZ, rng.u64(..)));
        add_noise(&mut part, IQ_RATE_HZ, snr_db, SNR_BANDWIDTH_HZ, rng.u64(..));
        samples.extend(part);
        frames.iter().map(|frame| hex(frame)).collect()
    });
    samples.resize(samples.len() + IQ_RATE_HZ as usize / 10, Complex32::ZERO);
    (samples, sent)
}

/// IQ from our own modulator, with one impairment at a time.
pub fn impairments() {
    let folder = tempfile::tempdir().unwrap();
    let [iq, audio] = ["air.cs16", "air.wav"].map(|name| folder.path().join(name));
    // These filters suit `atest` best.
    for (modem, lowest_db, width_hz) in
        [(Modem::AFSK_1200, 1.0, 9e3), (Modem::G3RUH_9600, 5.0, 12e3)]
    {
        let (baud, total) = (modem.baud(), LEVELS * FRAMES_A_LEVEL);
        let snrs_db = [0, 1, 2, 3, 4, 5, 6, 8, 12, 18].map(|step| lowest_db + f64::from(step));
        let title = format!("APRS at {baud} baud");
        let mut curves =
            Curves::new(&title, "SNR in 12.5 kHz, dB", &format!("Frames of {FRAMES_A_LEVEL}"));
        println!(
            "| {baud} baud | Frames of {total} | False | `atest` | Levels where it leads |\n|---|---|---|---|---|"
        );
        for (name, deviation, impairment) in IMPAIRMENTS {
            let (samples, sent) =
                ladder(modem.with_deviation(3e3 * deviation), impairment, snrs_db);
            let by_level = |heard: &[String]| sent.each_ref().map(|it| Score::of(heard, it).right);
            let mut error = Oscillator::new(IQ_RATE_HZ, MISTUNING_HZ);
            write_cs16(&iq, &Vec::from_iter(samples.iter().map(|it| it * error.advance())));
            let args = format!("decode --json --mode aprs --baud {baud} --rate {IQ_RATE_HZ}");
            let heard = frames_in(&Run::of(skyrelay(&args).arg(&iq)));
            let ours = by_level(&heard);
            let theirs = is_installed("atest").then(|| {
                fm_audio(&samples, width_hz).write(&audio);
                let [plain, best] = atest(baud, &audio).map(|heard| by_level(&heard));
                std::array::from_fn::<_, LEVELS, _>(|level| plain[level].max(best[level]))
            });
            let peer = theirs.map_or("|".into(), |theirs| {
                let leads = theirs.iter().zip(ours).filter(|(theirs, ours)| *theirs > ours).count();
                format!("{} | {leads}", theirs.iter().sum::<usize>())
            });
            let right: usize = ours.iter().sum();
            println!("| {name} | {right} | {} | {peer} |", heard.len() - right);
            for (level, snr_db) in snrs_db.into_iter().enumerate().filter(|_| name == "None") {
                curves.add("skyrelay", snr_db, ours[level] as f64);
                theirs.inspect(|theirs| curves.add("`atest`", snr_db, theirs[level] as f64));
            }
        }
        println!();
        curves.publish(&format!("aprs-{baud}"));
    }
}

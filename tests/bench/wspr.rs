//! WSPR figures, against `wsprd`.

use std::collections::HashSet;
use std::path::Path;
use std::process::Command;

use skyrelay_dsp::{Complex32, Noise, Oscillator, Resampler, phasor};
use skyrelay_recording::SampleFormat;
use skyrelay_wspr::{BASEBAND_RATE_HZ, CENTRE_HZ, Message, SYMBOLS, TRANSMISSION_S};

use crate::curve::Curves;
use crate::impair::{Impairment, Wav, add_noise};
use crate::link::Score;
use crate::{Run, first_seed, is_installed, signal_tool, skyrelay};

const ROWS: [(&str, &str, u64); 8] = [
    ("-29 dB", "-n 10 --snr -29", 4),
    ("-30 dB", "-n 10 --snr -30", 4),
    ("-31 dB", "-n 10 --snr -31", 4),
    ("-32 dB", "-n 10 --snr -32", 4),
    ("-33 dB", "-n 10 --snr -33", 4),
    ("-29 dB, faded", "-n 10 --snr -29 --spread 0.3", 4),
    ("Crowded", "-n 40 --snr -30 -5 --min-spacing 0 --drift 1", 3),
    ("Noise alone", "-n 0", 12),
];
pub const THRESHOLD_DB: f64 = -33.2;
/// wsprd reads the slot's time from the name.
pub const FILE_NAME: &str = "260101_0000.wav";
const SLOT_LEN: usize = 120 * BASEBAND_RATE_HZ as usize;
const AUDIO_RATE_HZ: f64 = 12e3;
const SNR_BANDWIDTH_HZ: f64 = 2500.0;
/// The signals in a slot of our own making.
const SIGNALS: usize = 10;

#[derive(Clone, Copy)]
enum Fault {
    None,
    Path(Impairment),
    /// The spacing of the tones, over the nominal.
    Deviation(f64),
    /// Another WSPR signal, 30 dB stronger and this many hertz away.
    Neighbour(f64),
}

const FAULTS: [(&str, Fault); 11] = [
    ("None", Fault::None),
    ("Drift of 3 Hz", Fault::Path(Impairment::Drift { hz_per_s: 0.027, limit_hz: 9.0 })),
    ("Drift to and fro, ±0.4 Hz", Fault::Path(Impairment::Drift { hz_per_s: 0.02, limit_hz: 0.4 })),
    ("Phase noise, 0.2 Hz wide", Fault::Path(Impairment::PhaseNoise { linewidth_hz: 0.2 })),
    ("Deviation 10 % low", Fault::Deviation(0.9)),
    ("Deviation 10 % high", Fault::Deviation(1.1)),
    ("Clock 0.2 % off", Fault::Path(Impairment::Clock { ppm: 2000.0 })),
    (
        "Rayleigh fading, 0.1 Hz",
        Fault::Path(Impairment::Fading { doppler_hz: 0.1, direct_share: 0.0 }),
    ),
    (
        "Rayleigh fading, 0.7 Hz",
        Fault::Path(Impairment::Fading { doppler_hz: 0.7, direct_share: 0.0 }),
    ),
    ("Neighbour 30 dB stronger, 10 Hz away", Fault::Neighbour(10.0)),
    ("Neighbour 30 dB stronger, 3 Hz away", Fault::Neighbour(3.0)),
];

#[derive(Default)]
struct Tally {
    score: Score,
    processor_s: f64,
}

impl Tally {
    fn add(&mut self, (heard, run): (Vec<String>, Run), sent: &HashSet<String>) {
        self.score += Score::of(&heard, sent);
        self.processor_s += run.processor_s;
    }
}

pub fn messages(records: &[serde_json::Value]) -> Vec<String> {
    let text = |value: &serde_json::Value| value.as_str().unwrap_or_default().to_owned();
    let message = |record: &serde_json::Value| {
        format!("{} {} {}", text(&record["call"]), text(&record["grid"]), record["dbm"])
    };
    records.iter().map(message).collect()
}

pub fn ours(file: &Path) -> (Vec<String>, Run) {
    let run = Run::of(skyrelay("decode --mode wspr --json").arg(file));
    (messages(&run.records()), run)
}

pub fn wsprd(file: &Path) -> (Vec<String>, Run) {
    // A new folder gives it an empty hash table.
    let folder = tempfile::tempdir().unwrap();
    let run = Run::of(Command::new("wsprd").arg(file).current_dir(&folder));
    let message = |line: &str| Vec::from_iter(line.split_whitespace().skip(5)).join(" ");
    let heard: HashSet<_> = run.out.lines().map(message).filter(|it| !it.is_empty()).collect();
    (Vec::from_iter(heard), run)
}

/// Slots from the independent generator.
pub fn sensitivity() {
    if signal_tool("wspr_signal.py", "").is_none() {
        return println!("Skipped: it needs SKYRELAY_SIGNAL_TOOLS.");
    }
    let (folder, has_peer) = (tempfile::tempdir().unwrap(), is_installed("wsprd"));
    let file = folder.path().join(FILE_NAME);
    let mut curves = Curves::new("WSPR", "SNR in 2500 Hz, dB", "Messages of 40");
    println!(
        "| Signals | Sent | Decoded | False | Seconds a slot | `wsprd` | False | Seconds a slot |\n|---|---|---|---|---|---|---|---|"
    );
    for (name, args, slots) in ROWS {
        let (mut total, mut us, mut them) = (0, Tally::default(), Tally::default());
        for seed in first_seed()..first_seed() + slots {
            let mut tool = signal_tool("wspr_signal.py", &format!("--seed {seed} {args}")).unwrap();
            let sent = HashSet::from_iter(messages(&Run::of(tool.arg("--").arg(&file)).records()));
            total += sent.len();
            us.add(ours(&file), &sent);
            if has_peer {
                them.add(wsprd(&file), &sent);
            }
        }
        let cells = |Tally { score, processor_s }: &Tally| {
            format!("{} | {} | {:.3}", score.right, score.wrong, processor_s / slots as f64)
        };
        let peer = if has_peer { cells(&them) } else { "| |".into() };
        println!("| {name} | {total} | {} | {peer} |", cells(&us));
        if let Some(snr_db) = name.strip_suffix(" dB").map(|it| it.parse().unwrap()) {
            curves.add("skyrelay", snr_db, us.score.right as f64);
            if has_peer {
                curves.add("`wsprd`", snr_db, them.score.right as f64);
            }
        }
    }
    println!();
    curves.publish("wspr");
}

/// A random message, and its slot of baseband.
fn transmission(
    offset_hz: f64,
    deviation: f64,
    rng: &mut fastrand::Rng,
) -> (String, Vec<Complex32>) {
    let mut pick = |ranges: &[(char, char)]| {
        String::from_iter(ranges.iter().map(|&(first, last)| rng.char(first..=last)))
    };
    let (letter, field, digit) = (('A', 'Z'), ('A', 'R'), ('0', '9'));
    let call = pick(&[('A', 'P'), letter, digit, letter, letter, letter]);
    let text = format!("{call} {} {}3", pick(&[field, field, digit, digit]), pick(&[('1', '5')]));
    let tones = text.parse::<Message>().unwrap().symbols();
    let tone_hz = SYMBOLS as f64 / TRANSMISSION_S;
    let symbols = tones.iter().flat_map(|&tone| {
        let hz = offset_hz + (f64::from(tone) - 1.5) * tone_hz * deviation;
        std::iter::repeat_n(hz, (BASEBAND_RATE_HZ / tone_hz).round() as usize)
    });
    let (mut samples, mut turns) = (vec![Complex32::ZERO; SLOT_LEN], rng.f64());
    let start = ((0.5 + rng.f64()) * BASEBAND_RATE_HZ) as usize;
    for (sample, hz) in samples[start..].iter_mut().zip(symbols) {
        turns += hz / BASEBAND_RATE_HZ;
        *sample = phasor(turns);
    }
    (text, samples)
}

/// Baseband without noise, to be given a power of one in 2500 Hz; its messages; and their neighbours'.
fn slot(
    mut snrs_db: [f64; SIGNALS],
    fault: Fault,
    rng: &mut fastrand::Rng,
) -> (Vec<Complex32>, HashSet<String>, HashSet<String>) {
    let mut sum = vec![Complex32::ZERO; SLOT_LEN];
    let mut add = |samples: Vec<Complex32>, snr_db: f64| {
        let amplitude = 10f32.powf(snr_db as f32 / 20.0);
        sum.iter_mut().zip(samples).for_each(|(sum, sample)| *sum += sample * amplitude);
    };
    let (mut sent, mut neighbours) = (HashSet::new(), HashSet::new());
    rng.shuffle(&mut snrs_db);
    for (place, snr_db) in (0..).zip(snrs_db) {
        let offset_hz = -98.0 + 20.0 * f64::from(place) + 2.0 * rng.f64();
        let deviation = if let Fault::Deviation(it) = fault { it } else { 1.0 };
        let (text, mut samples) = transmission(offset_hz, deviation, rng);
        match fault {
            Fault::Path(it) => it.apply(&mut samples, BASEBAND_RATE_HZ, rng.u64(..)),
            Fault::Neighbour(apart_hz) => {
                let (text, samples) = transmission(offset_hz + apart_hz, 1.0, rng);
                add(samples, snr_db + 30.0);
                neighbours.insert(text);
            }
            _ => {}
        }
        add(samples, snr_db);
        sent.insert(text);
    }
    (sum, sent, neighbours)
}

/// What a receiver on the upper sideband makes of baseband, with the noise added.
fn audio(baseband: &[Complex32], seed: u64) -> Wav {
    let (mut resampler, mut raised) =
        (Resampler::new(BASEBAND_RATE_HZ, AUDIO_RATE_HZ).unwrap(), Vec::new());
    resampler.push(baseband, &mut raised);
    resampler.flush(&mut raised);
    let mut carrier = Oscillator::new(AUDIO_RATE_HZ, CENTRE_HZ);
    let mut values = Vec::from_iter(raised.iter().map(|it| (it * carrier.advance()).re));
    // The real part has half of the power.
    let power = 0.5 * AUDIO_RATE_HZ / 2.0 / SNR_BANDWIDTH_HZ;
    Noise::new(seed).add_to_real(&mut values, power.sqrt() as f32);
    Wav { rate_hz: AUDIO_RATE_HZ as u32, channels: 1, values }
}

/// Slots with a signal at each decibel from -32 to -23 dB, and one impairment at a time.
pub fn impairments() {
    const SLOTS: usize = 4;
    let (folder, has_peer) = (tempfile::tempdir().unwrap(), is_installed("wsprd"));
    let file = folder.path().join(FILE_NAME);
    println!(
        "| Impairment | Decoded of {} | False | `wsprd` | False |\n|---|---|---|---|---|",
        SLOTS * SIGNALS
    );
    for (name, fault) in FAULTS {
        let (mut rng, mut us, mut them) =
            (fastrand::Rng::with_seed(first_seed()), Score::default(), Score::default());
        for _ in 0..SLOTS {
            let snrs_db = std::array::from_fn(|step| step as f64 - 32.0);
            let (baseband, sent, neighbours) = slot(snrs_db, fault, &mut rng);
            audio(&baseband, rng.u64(..)).write(&file);
            let score = |mut heard: Vec<String>| {
                heard.retain(|message| !neighbours.contains(message));
                Score::of(&heard, &sent)
            };
            us += score(ours(&file).0);
            if has_peer {
                them += score(wsprd(&file).0);
            }
        }
        let peer = if has_peer { format!("{} | {}", them.right, them.wrong) } else { "|".into() };
        println!("| {name} | {} | {} | {peer} |", us.right, us.wrong);
    }
}

/// So many messages at [`THRESHOLD_DB`], as IQ through a pipe.
pub fn at_threshold(count: usize, seed: u64) -> Score {
    let (mut rng, mut sent) = (fastrand::Rng::with_seed(seed), HashSet::new());
    let args = format!("decode --json --mode wspr --rate {BASEBAND_RATE_HZ} --format cf32 -");
    let run = Run::fed(&mut skyrelay(&args), |pipe| {
        for _ in 0..count / SIGNALS {
            let (mut samples, messages, _) = slot([THRESHOLD_DB; SIGNALS], Fault::None, &mut rng);
            add_noise(&mut samples, BASEBAND_RATE_HZ, 0.0, SNR_BANDWIDTH_HZ, rng.u64(..));
            let mut bytes = Vec::new();
            SampleFormat::Cf32.encode(&samples, &mut bytes);
            pipe.write_all(&bytes).unwrap();
            sent.extend(messages);
        }
    });
    Score::of(&messages(&run.records()), &sent)
}

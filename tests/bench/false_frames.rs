//! Whether anything is reported that was not sent. `SKYRELAY_MODES` picks modes, by how their
//! names begin, as in `aprs,fsk`.

use skyrelay_apt as apt;
use skyrelay_dsp::{Complex32, Noise};
use skyrelay_packet as packet;
use skyrelay_recording::SampleFormat;

use crate::link::{self, LORA_ARGS, LORA_HZ, Score};
use crate::{Run, first_seed, is_wanted, setting, skyrelay, wspr};

const APT_RATE_HZ: f64 = 11_025.0;
/// The subcarrier at white over the noise in the audio.
const APT_THRESHOLD_DB: f64 = 0.7;
const PACKET_RATE_HZ: f64 = 19.2e3;
const NOISE_CHUNK: usize = 1 << 14;

/// Each mode with its input, sample rate and further arguments. APRS gets audio, since the squelch
/// would keep noise in IQ from its modems.
const PIPED: [(&str, &str, f64, &str); 6] = [
    ("aprs", "fm-audio", 9600.0, "--baud 1200"),
    ("aprs", "fm-audio", 38.4e3, "--baud 9600"),
    ("wspr", "ssb-audio", 4000.0, ""),
    ("lora", "iq", LORA_HZ, LORA_ARGS),
    ("lrpt", "iq", 192e3, ""),
    ("apt", "fm-audio", 9600.0, ""),
];

/// Passes on so many samples, rounded up to whole chunks.
fn make_noise(len: f64, seed: u64, mut take: impl FnMut(&[Complex32])) {
    let mut noise = Noise::new(seed);
    for _ in 0..(len / NOISE_CHUNK as f64).ceil() as u64 {
        let mut samples = [Complex32::ZERO; NOISE_CHUNK];
        noise.add_to(&mut samples, 0.25);
        take(&samples);
    }
}

/// The frames that all four framings of a modulation find behind one demodulator.
fn packets_in_noise(modulation: &str, hours: f64, seed: u64) -> usize {
    let modes = packet::MODES.into_iter().filter(|mode| mode.starts_with(modulation));
    let links = Vec::from_iter(modes.filter_map(packet::Link::from_mode));
    let mut link = links[0].clone().with_baud(1200.0);
    link.other_framings = links[1..].iter().map(|link| link.framing).collect();
    let mut decoder = packet::Decoder::new(PACKET_RATE_HZ, &packet::Settings::new(link)).unwrap();
    let mut frames = Vec::new();
    make_noise(hours * 3600.0 * PACKET_RATE_HZ, seed, |samples| decoder.push(samples, &mut frames));
    decoder.finish(&mut frames);
    frames.len()
}

/// `SKYRELAY_HOURS` of noise that never repeats.
pub fn in_noise() {
    let (hours, folder) = (setting("SKYRELAY_HOURS", 24.0), tempfile::tempdir().unwrap());
    println!("| Mode | Input | Hours | Frames or pictures |\n|---|---|---|---|");
    let row = |name: &str, input: &str, rate_hz: f64, count: usize| {
        println!("| `{name}` | {input}, {} kS/s | {hours} | {count} |", rate_hz / 1e3);
    };
    let cases = PIPED.into_iter().zip(first_seed()..);
    for ((mode, input, rate_hz, args), seed) in cases.filter(|((mode, ..), _)| is_wanted(mode)) {
        let mut command = skyrelay(&format!(
            "decode --json --mode {mode} {args} --input {input} --rate {rate_hz} --format cs8 -"
        ));
        // Audio takes I and Q for two samples.
        let pairs = hours * 3600.0 * if input == "iq" { rate_hz } else { rate_hz / 2.0 };
        let run = Run::fed(command.current_dir(&folder), |pipe| {
            let mut bytes = Vec::new();
            make_noise(pairs, seed, |samples| {
                bytes.clear();
                SampleFormat::Cs8.encode(samples, &mut bytes);
                pipe.write_all(&bytes).unwrap();
            });
        });
        row(format!("{mode} {args}").trim(), input, rate_hz, run.records().len());
    }
    for (modulation, seed) in ["fsk", "afsk", "bpsk"].into_iter().zip(first_seed() + 10..) {
        if is_wanted(modulation) {
            let count = packets_in_noise(modulation, hours, seed);
            row(&format!("{modulation}-* --baud 1200"), "iq", PACKET_RATE_HZ, count);
        }
    }
}

/// `SKYRELAY_FRAMES` where about half are lost.
pub fn at_threshold() {
    let (frames, seed) = (setting("SKYRELAY_FRAMES", 10e3) as usize, first_seed());
    println!("| Mode | SNR | Sent | Right | False |\n|---|---|---|---|---|");
    let row = |name: &str, snr_db: f64, Score { right, wrong }| {
        println!("| {name} | {snr_db} dB | {frames} | {right} | {wrong} |");
    };
    for (link, seed) in link::ALL.iter().zip(seed..).filter(|(link, _)| is_wanted(link.mode)) {
        let baud = if link.mode == "aprs" { format!(", {} baud", link.baud) } else { "".into() };
        let score = link.send(frames, link.threshold_db, seed);
        row(&format!("`{}`{baud}", link.mode), link.threshold_db, score);
    }
    if is_wanted("wspr") {
        row("`wspr`", wspr::THRESHOLD_DB, wspr::at_threshold(frames, seed));
    }
    if is_wanted("apt") {
        row("`apt`", APT_THRESHOLD_DB, apt_lines(frames, seed));
    }
}

/// APT has no check. A line is false if it is called synchronised and lies over two pixels off.
fn apt_lines(lines: usize, seed: u64) -> Score {
    let channels = [apt::ScannerChannel::Two, apt::ScannerChannel::Four];
    let scene = |x: usize, y: usize| (x + y) as u8;
    let mut modulator = apt::Modulator::new(scene, channels, 48e3, 0.0, 1.0).unwrap();
    let mut resampler = skyrelay_dsp::Resampler::new(48e3, APT_RATE_HZ).unwrap();
    let (mut decoder, mut noise) = (apt::AudioDecoder::new(APT_RATE_HZ).unwrap(), Noise::new(seed));
    let noise_rms = (0.5 / 10f64.powf(APT_THRESHOLD_DB / 10.0)).sqrt() as f32;
    let (mut found, mut score) = (Vec::new(), Score::default());
    let mut judge = |found: &mut Vec<apt::Frame>| {
        for line in found.drain(..).filter(|line| line.synchronised) {
            let place = line.sample_index as f64 / (APT_RATE_HZ / 2.0);
            let is_right = (place - place.round()).abs() * apt::WIDTH as f64 <= 2.0;
            score += Score { right: is_right.into(), wrong: (!is_right).into() };
        }
    };
    for _ in 0..lines {
        let (mut line, mut audio) = (vec![0.0; 24_000], Vec::new());
        modulator.add_audio_to(&mut line);
        resampler.push(&line, &mut audio);
        noise.add_to_real(&mut audio, noise_rms);
        decoder.push_audio(&audio, &mut found);
        judge(&mut found);
    }
    decoder.finish(&mut found);
    judge(&mut found);
    score
}

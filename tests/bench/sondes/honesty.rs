//! Looks for frames and values that were never sent.

use std::io::Write;
use std::mem::replace;

use serde_json::Value;
use skyrelay_dsp::{Complex32, Noise};
use skyrelay_recording::SampleFormat;

use super::decoders::{CASES, Reception};
use super::flight::Flight;
use crate::{Run, first_seed, setting, skyrelay};

/// Ten thousand frames of each type, around the SNR where they begin to be lost. Every value is checked.
pub fn threshold() {
    const FLIGHTS: u64 = 40;
    const SECONDS: u16 = 250;
    const STEPS_DB: [f64; 4] = [-0.5, -0.25, 0.0, 0.25];
    println!(
        "| Type | SNR, dB | Frames sent | Reported | With a position | Values checked | Wrong |\n{}|",
        "|---".repeat(7)
    );
    for case in CASES.iter().filter(|case| case.is_wanted()) {
        let hear =
            |flight: &Flight, snr_db| Reception::new(flight, flight.samples(), snr_db).ours();
        let strong = hear(&Flight::new(case.model, 70, 0), 30.0);
        let clear = strong.iter().max_by_key(|record| record.as_object().unwrap().len()).unwrap();
        let (mut reported, mut placed, mut values, mut wrong) = (0, 0, 0, 0);
        for seed in first_seed()..first_seed() + FLIGHTS {
            let flight = Flight::new(case.model, SECONDS, seed);
            let records = hear(&flight, case.threshold_db + STEPS_DB[seed as usize % 4]);
            (reported, placed) = (reported + records.len(), placed + flight.score(&records).0);
            for record in &records {
                let verdicts = flight.verdicts(record, clear);
                values += verdicts.len();
                for (key, _) in verdicts.into_iter().filter(|(_, is_right)| !is_right) {
                    wrong += 1;
                    eprintln!("Seed {seed} has a wrong {key}: {record}");
                }
            }
        }
        let sent = FLIGHTS * u64::from(SECONDS);
        let (name, snr_db) = (case.name, case.threshold_db);
        println!("| {name} | {snr_db} | {sent} | {reported} | {placed} | {values} | {wrong} |");
    }
}

/// Noise from a pipe through every type's demodulator. A sonde of each type comes after it, to show
/// that all were still listening.
pub fn noise() {
    const RATE_HZ: f64 = 24e3;
    const SONDE_SECONDS: u16 = 15;
    let seconds = (3600.0 * setting("SKYRELAY_HOURS", 24.0)) as u64;
    println!("| Input | Hours of noise | False frames | Types heard after it |\n|---|---|---|---|");
    for (name, is_audio) in [("IQ", false), ("FM audio", true)] {
        // With an offset, a channel of each type stays open. A search would open none on noise.
        let args =
            if is_audio { "--input fm-audio" } else { "--offset 0 --format cs16 --rate 24000" };
        let feed = |pipe: &mut dyn Write| {
            if is_audio {
                // An AU header: 16 bits, one channel, of unknown length.
                let words = [u32::from_be_bytes(*b".snd"), 24, u32::MAX, 3, RATE_HZ as u32, 1];
                pipe.write_all(words.map(u32::to_be_bytes).as_flattened()).unwrap();
            }
            let (mut noise, mut last) = (Noise::new(first_seed()), Complex32::ZERO);
            let mut send = |mut samples: Vec<Complex32>, rms| {
                noise.add_to(&mut samples, rms);
                let mut bytes = Vec::new();
                if is_audio {
                    let turns = samples.iter().map(|&now| now * replace(&mut last, now).conj());
                    // A limiter and a quadrature detector.
                    let audio = turns.map(|turn| 3e4 * turn.im / turn.norm_sqr().sqrt());
                    bytes.extend(audio.flat_map(|value| (value as i16).to_be_bytes()));
                } else {
                    SampleFormat::Cs16.encode(&samples, &mut bytes);
                }
                pipe.write_all(&bytes).unwrap();
            };
            for _ in 0..seconds {
                send(vec![Complex32::ZERO; RATE_HZ as usize], 0.1);
            }
            for case in &CASES {
                let flight =
                    Flight { rate_hz: RATE_HZ, ..Flight::new(case.model, SONDE_SECONDS, 0) };
                let signal = flight.samples().iter().map(|sample| sample * 0.5).collect();
                send(signal, 0.01);
            }
        };
        let records =
            Run::fed(&mut skyrelay(&format!("decode --mode sonde {args} --json -")), feed);
        let is_in_noise = |it: &Value| it["sample"].as_f64().unwrap() < seconds as f64 * RATE_HZ;
        let (false_ones, real): (Vec<_>, Vec<_>) =
            records.records().into_iter().partition(is_in_noise);
        false_ones.iter().for_each(|record| eprintln!("False: {record}"));
        let is_heard = |name: &str| real.iter().any(|record| record["type"] == name);
        let heard = CASES.iter().filter(|case| is_heard(case.name)).count();
        let hours = seconds as f64 / 3600.0;
        println!("| {name} | {hours} | {} | {heard} of {} |", false_ones.len(), CASES.len());
    }
}

//! Each type with one fault of the sender, the path or the receiver, beside its peers.

use super::decoders::{CASES, installed};
use super::flight::Flight;
use super::ladder::{Counts, decibels, descend};
use crate::first_seed;
use crate::impair::Impairment::{self, Clock, Drift, Fading, PhaseNoise};

const SECONDS: u16 = 40;
/// Above our threshold in white noise.
const STEPS_DB: [f64; 10] = [-2.0, 0.0, 2.0, 4.0, 6.0, 8.0, 11.0, 14.0, 19.0, 26.0];

/// A name, a factor on the deviation, and any other fault.
const FAULTS: [(&str, f32, Option<Impairment>); 10] = [
    ("Drift, 50 Hz/s", 1.0, Some(Drift { hz_per_s: 50.0, limit_hz: 1000.0 })),
    ("Phase noise, 30 Hz wide", 1.0, Some(PhaseNoise { linewidth_hz: 30.0 })),
    ("Phase noise, 200 Hz wide", 1.0, Some(PhaseNoise { linewidth_hz: 200.0 })),
    ("Deviation -10 %", 0.9, None),
    ("Deviation +10 %", 1.1, None),
    ("Clock -200 ppm", 1.0, Some(Clock { ppm: -200.0 })),
    ("Clock +200 ppm", 1.0, Some(Clock { ppm: 200.0 })),
    ("Fading, 1 Hz", 1.0, Some(Fading { doppler_hz: 1.0, direct_share: 0.0 })),
    ("Fading, 10 Hz", 1.0, Some(Fading { doppler_hz: 10.0, direct_share: 0.0 })),
    ("Neighbour", 1.0, Some(Impairment::NEIGHBOUR)),
];

/// Prints the SNR for half the frames, ours and the better peer's, and each SNR where a peer is ahead.
pub fn impairments() {
    let names = String::from_iter(
        CASES.iter().filter(|case| case.is_wanted()).map(|case| format!(" {} |", case.name)),
    );
    println!("| SNR for half the frames, dB: ours / peer |{names}\n{}|", "|---".repeat(7));
    let (mut behind, mut wrong) = (Vec::new(), [0, 0]);
    for (fault, deviation, impairment) in FAULTS {
        let mut row = format!("| {fault} |");
        for case in CASES.iter().filter(|case| case.is_wanted()) {
            let flight = Flight { deviation, ..Flight::new(case.model, SECONDS, first_seed()) };
            let mut signal = flight.samples();
            if let Some(impairment) = impairment {
                impairment.apply(&mut signal, flight.rate_hz, flight.seed);
            }
            let peers = installed(case.peers);
            let mut counts = vec![Counts::default(); 1 + peers.len()];
            descend(
                &flight,
                &signal,
                &STEPS_DB.map(|db| case.threshold_db + db),
                &peers,
                &mut counts,
            );

            let (ours, theirs) = counts.split_first().unwrap();
            row += &format!(" {}", decibels(ours.half_db(SECONDS.into())));
            if !peers.is_empty() {
                let halves_db = theirs.iter().filter_map(|counts| counts.half_db(SECONDS.into()));
                row += &format!(" / {}", decibels(halves_db.reduce(f64::min)));
            }
            row += " |";
            for (step, &(snr_db, right)) in ours.right.iter().enumerate() {
                let best = theirs.iter().map(|counts| counts.right[step].1).max().unwrap_or(0);
                if best > right {
                    behind
                        .push(format!("{}, {fault}, at {snr_db} dB: {right} to {best}", case.name));
                }
            }
            wrong[0] += ours.wrong;
            wrong[1] += theirs.iter().map(|counts| counts.wrong).sum::<usize>();
        }
        println!("{row}");
    }
    println!("\nWrong positions: ours {}, the peers' {}.", wrong[0], wrong[1]);
    println!("Points where a peer has more frames: {}.", behind.len());
    behind.iter().for_each(|point| println!("- {point}"));
}

//! Every type of sonde, beside the decoders of `rs1729/RS` and radiosonde_auto_rx's chains.

pub mod decoders;
mod fields;
mod flight;
mod honesty;
mod impaired;
mod ladder;
mod recordings;

pub use fields::fields;
pub use honesty::{noise, threshold};
pub use impaired::impairments;
pub use recordings::recordings;

use crate::curve::Curves;
use crate::first_seed;
use decoders::{CASES, Reception, installed};
use flight::Flight;
use ladder::{Counts, decibels, descend};

const SECONDS: u16 = 60;
const FLIGHTS: u64 = 2;
const SENT: usize = FLIGHTS as usize * SECONDS as usize;

fn seeds() -> std::ops::Range<u64> {
    first_seed()..first_seed() + FLIGHTS
}

/// One sonde in white noise, as it gets weaker. The RS41 has a benchmark of its own.
pub fn sensitivity() {
    let mut summary =
        "| Type | Decoder | Half at, dB | Wrong positions |\n|---|---|---|---|".to_owned();
    for case in CASES[1..].iter().filter(|case| case.is_wanted()) {
        let snrs_db =
            Vec::from_iter((-2..9).map(|step| case.threshold_db.floor() + f64::from(step)));
        let peers = installed(case.peers);
        let mut counts = vec![Counts::default(); 1 + peers.len()];
        for flight in seeds().map(|seed| Flight::new(case.model, SECONDS, seed)) {
            descend(&flight, &flight.samples(), &snrs_db, &peers, &mut counts);
        }
        let mut curves = Curves::new(case.name, "SNR, dB", &format!("Positions, of {SENT}"));
        let names = ["skyrelay"].into_iter().chain(peers.iter().map(|peer| peer.name));
        for (name, counts) in names.zip(&counts) {
            counts.right.iter().for_each(|&(snr_db, right)| curves.add(name, snr_db, right as f64));
            let half_db = decibels(counts.half_db(SENT));
            summary += &format!("\n| {} | {name} | {half_db} | {} |", case.name, counts.wrong);
        }
        curves.publish(&format!("sonde-{}", case.model.sonde_type().mode()));
    }
    println!("{summary}");
}

/// A search of a wide band for every type, beside a channel that is told the type and the frequency.
pub fn search() {
    const FLIGHTS: u64 = 6;
    const SECONDS: u16 = 30;
    const STEPS_DB: [f64; 4] = [-1.0, 0.0, 1.0, 2.0];
    let heading = String::from_iter(STEPS_DB.map(|db| format!(" {db:+} dB |")));
    let sent = FLIGHTS * u64::from(SECONDS);
    println!("| Of {sent}: searched / told | Threshold, dB |{heading}\n{}|", "|---".repeat(6));
    for case in CASES.iter().filter(|case| case.is_wanted()) {
        let mut counts = [[0; 2]; STEPS_DB.len()];
        for seed in first_seed()..first_seed() + FLIGHTS {
            let offset_hz = fastrand::Rng::with_seed(!seed).i32(-90_000..90_000).into();
            let flight =
                Flight { rate_hz: 240e3, offset_hz, ..Flight::new(case.model, SECONDS, seed) };
            let told = format!("--mode {} --offset {offset_hz}", case.model.sonde_type().mode());
            let signal = flight.samples();
            for (counts, step_db) in counts.iter_mut().zip(STEPS_DB) {
                let reception =
                    Reception::new(&flight, signal.clone(), case.threshold_db + step_db);
                counts[0] += flight.score(&reception.ours()).0;
                counts[1] += flight.score(&reception.decode(&told)).0;
            }
        }
        let cells = counts.map(|[searched, told]| format!(" {searched} / {told} |"));
        println!("| {} | {} |{}", case.name, case.threshold_db, String::from_iter(cells));
    }
}

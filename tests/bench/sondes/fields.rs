//! Our modulators, as the peers read them.

use std::collections::BTreeSet;

use serde_json::Value;
use skyrelay_sonde::Model;

use super::decoders::{CASES, Reception, installed};
use super::flight::Flight;
use crate::first_seed;

/// Whether each peer reads the same values from our modulator as we do.
pub fn fields() {
    const TOLERANCES: [(&str, f64); 12] = [
        ("frame", 0.0),
        ("lat", 1.1e-5),
        ("lon", 1.1e-5),
        ("alt", 0.011),
        ("vel_h", 0.011),
        ("vel_v", 0.011),
        ("heading", 0.011),
        ("sats", 0.0),
        ("temp", 0.11),
        ("humidity", 0.11),
        ("pressure", 0.011),
        ("batt", 0.011),
    ];
    println!("| Model | Frames compared | Fields that agree | That differ |\n|---|---|---|---|");
    for model in Model::ALL {
        let case = CASES.iter().find(|case| case.model.sonde_type() == model.sonde_type());
        let peers = installed(&case.unwrap().peers[..1]);
        let Some(peer) = peers.first().filter(|_| model != Model::Rs41) else { continue };
        let flight = Flight::new(model, 30, first_seed());
        let reception = Reception::new(&flight, flight.samples(), 28.0);
        let (ours, theirs) = (reception.ours(), reception.theirs(peer));
        let (mut compared, mut seen, mut differing) = (0, BTreeSet::new(), BTreeSet::new());
        // The peers have a DFM's serial and temperature only after a while.
        for their in theirs.iter().filter(|record| flight.placed_second(record) > Some(12)) {
            let second = flight.placed_second(their);
            let Some(our) = ours.iter().find(|our| flight.placed_second(our) == second) else {
                continue;
            };
            let text =
                |record: &Value, key: &str| record[key].as_str().unwrap_or_default().to_owned();
            let numbers = TOLERANCES.iter().filter_map(|&(key, tolerance)| {
                let value = their[key].as_f64()?;
                Some((key, our[key].as_f64().is_some_and(|our| (our - value).abs() <= tolerance)))
            });
            let datetime = text(their, "datetime");
            let texts = [
                ("datetime", text(our, "datetime").contains(datetime.trim_end_matches('Z'))),
                (
                    "serial",
                    model == Model::Imet4 || text(their, "id").ends_with(&text(our, "serial")),
                ),
                (
                    "dfmcode",
                    our["dfmcode"].is_null()
                        || text(their, "subtype")
                            == text(our, "dfmcode") + ":" + &text(our, "subtype"),
                ),
                (
                    "references",
                    ["ref_datetime", "ref_position"].iter().all(|key| our[key] == their[key]),
                ),
            ];
            for (key, agrees) in numbers.chain(texts) {
                if agrees { &mut seen } else { &mut differing }.insert(key);
            }
            compared += 1;
        }
        println!(
            "| {model:?} | {compared} | {} | {differing:?} |",
            seen.difference(&differing).count()
        );
    }
}

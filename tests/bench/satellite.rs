//! Satellite figures: the whole station, from a file to an observation on disk.

use crate::curve::Curves;
use crate::downlink::{Downlink, observation};
use crate::link::{self, Link};
use crate::{Run, first_seed, skyrelay};

const LINKS: [(&str, f64); 8] = [
    ("fsk-g3ruh", 9600.0),
    ("fsk-ax100", 4800.0),
    ("afsk-ax25", 1200.0),
    ("bpsk-g3ruh", 1200.0),
    ("bpsk-g3ruh", 9600.0),
    ("lora", 1000.0),
    ("lrpt", 72e3),
    ("apt", 4160.0),
];

pub fn passes() {
    println!(
        "| Mode | Baud | Frames in 10 min | Times real time | Memory, 2 min | Memory, 10 min |\n|---|---|---|---|---|---|"
    );
    for (mode, baud) in LINKS {
        let [(short, _), (long, frames)] = [120, 600].map(|seconds| {
            let folder = tempfile::tempdir().unwrap();
            Downlink { mode, baud, seconds }.write(folder.path());
            let run =
                Run::of(skyrelay("run --config station.toml --data-dir .").current_dir(&folder));
            (run, observation(folder.path()).1["frames"].clone())
        });
        let baud = if mode.contains('-') { baud.to_string() } else { String::new() };
        println!(
            "| `{mode}` | {baud} | {frames} | {:.0} | {:.0} MB | {:.0} MB |",
            600.0 / long.processor_s,
            short.peak_mb,
            long.peak_mb
        );
    }
}

/// Each packet mode as it gets weaker.
pub fn sensitivity() {
    const FRAMES: usize = 100;
    for modulation in ["fsk", "afsk", "bpsk"] {
        let title = format!("{} packet links", modulation.to_uppercase());
        let mut curves = Curves::new(&title, "Eb/N0, dB", &format!("Frames of {FRAMES}"));
        let links = link::ALL.iter().filter(|link| link.mode.starts_with(modulation));
        let thresholds_db = links.clone().map(|link| link.threshold_db.round() as i32);
        let span_db = thresholds_db.clone().min().unwrap() - 1..=thresholds_db.max().unwrap() + 2;
        let mut wrong = 0;
        for link @ Link { mode, .. } in links {
            for snr_db in span_db.clone().map(f64::from) {
                let score = link.send(FRAMES, snr_db, first_seed());
                curves.add(&format!("`{mode}`"), snr_db, score.right as f64);
                wrong += score.wrong;
            }
        }
        curves.publish(&format!("packet-{modulation}"));
        println!("False: {wrong}.\n");
    }
}

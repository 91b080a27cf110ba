//! Off-air recordings with noise added. They lie beside the scorer that `SKYRELAY_SCORER` names.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use skyrelay_dsp::Noise;

use crate::curve::Curves;
use crate::impair::Wav;
use crate::link::frames_in;
use crate::{Run, aprs, first_seed, is_installed, skyrelay, wspr};

/// A recording, and the arguments of `skyrelay decode` for it.
struct Case {
    wav: Wav,
    args: Vec<String>,
}

impl Case {
    fn all(folder: &Path) -> Vec<Self> {
        let cases = std::fs::read(folder.join("cases.json")).unwrap();
        let case = |case: &Value| {
            let mut args: Vec<String> = serde_json::from_value(case["args"].clone()).unwrap();
            let file = folder.join(case["file"].as_str().unwrap());
            let wav = if file.extension().unwrap() == "gz" {
                let bytes = Command::new("gzip").arg("-dc").arg(file).output().unwrap().stdout;
                let place = args.iter().position(|arg| arg == "--rate").unwrap();
                let rate_hz = args.drain(place..place + 2).next_back().unwrap().parse().unwrap();
                let values = bytes.iter().map(|&byte| f32::from(byte) - 127.5).collect();
                Wav { rate_hz, channels: 2, values }
            } else {
                let Wav { rate_hz, channels, values } = Wav::read(&file);
                let values = values.into_iter().step_by(channels.into()).collect();
                Wav { rate_hz, channels: 1, values }
            };
            Self { wav, args }
        };
        serde_json::from_slice::<Vec<Value>>(&cases).unwrap().iter().map(case).collect()
    }

    fn flag(&self, name: &str) -> &str {
        self.args.iter().skip_while(|arg| *arg != name).nth(1).map_or("", String::as_str)
    }

    /// Adds white noise, `noise_db` above the power of the whole recording.
    fn write(&self, file: &Path, noise_db: f64, seed: u64) {
        let mut wav = self.wav.clone();
        let mean = |term: fn(f64) -> f64| {
            wav.values.iter().map(|&it| term(it.into())).sum::<f64>() / wav.values.len() as f64
        };
        let power = (mean(|it| it * it) - mean(|it| it).powi(2)) * 10f64.powf(noise_db / 10.0);
        Noise::new(seed).add_to_real(&mut wav.values, power.sqrt() as f32);
        wav.write(file);
    }

    fn ours(&self, file: &Path) -> Vec<String> {
        let run = Run::of(skyrelay("decode --json").args(&self.args).arg(file));
        if self.flag("--mode") == "wspr" { wspr::messages(&run.records()) } else { frames_in(&run) }
    }

    /// The program that can read it, if there is one.
    fn peer(&self) -> Option<&'static str> {
        match (self.flag("--mode"), self.flag("--input")) {
            ("wspr", _) => Some("wsprd"),
            ("aprs" | "fsk-g3ruh", "fm-audio") => Some("atest"),
            _ => None,
        }
    }

    /// One list for each of the peer's settings.
    fn theirs(&self, file: &Path) -> Vec<Vec<String>> {
        match self.peer() {
            Some("wsprd") => vec![wspr::wsprd(file).0],
            _ => aprs::atest(self.flag("--baud").parse().unwrap_or(1200.0), file).into(),
        }
    }

    /// Adds its counts to the series `name` and to its peer's. Returns how many of our frames neither
    /// side finds in the recording as it is.
    fn measure(&self, name: &str, noises_db: &[i32], seeds: u64, curves: &mut Curves) -> usize {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join(wspr::FILE_NAME);
        let peer = self.peer().filter(|peer| is_installed(peer));
        self.wav.write(&file);
        let mut known = HashSet::<_>::from_iter(self.ours(&file));
        known.extend(peer.iter().flat_map(|_| self.theirs(&file).concat()));
        // A satellite may repeat a frame.
        let count = |heard: &[String]| heard.iter().filter(|it| known.contains(*it)).count();
        let mut unknown = 0;
        for noise_db in noises_db.iter().copied().map(f64::from) {
            for seed in first_seed()..first_seed() + seeds {
                self.write(&file, noise_db, seed);
                let heard = self.ours(&file);
                unknown += heard.len() - count(&heard);
                curves.add(name, noise_db, count(&heard) as f64);
                if let Some(peer) = peer {
                    let best = self.theirs(&file).iter().map(|heard| count(heard)).max().unwrap();
                    curves.add(&format!("`{peer}`"), noise_db, best as f64);
                }
            }
        }
        unknown
    }
}

pub fn with_noise() {
    let Some(scorer) = std::env::var_os("SKYRELAY_SCORER").map(PathBuf::from) else {
        return println!("Skipped: it needs SKYRELAY_SCORER.");
    };
    let recordings = scorer.parent().unwrap().join("../recordings");
    let groups: [(&str, &str, &[i32], u64); 3] = [
        ("aprs", "APRS", &[-10, -8, -6, -4, -2, 0, 2, 4, 6, 8], 10),
        ("wspr", "WSPR", &[0, 5, 10, 15, 20, 25, 30], 2),
        ("satellite", "Satellites", &[-21, -18, -15, -12, -9, -6, -3, 0, 3, 6], 1),
    ];
    for (folder, title, noises_db, seeds) in groups {
        let (title, y_label) = (format!("{title} off the air"), format!("Frames in {seeds} runs"));
        let y_label = if seeds == 1 { "Frames" } else { &y_label };
        let mut curves = Curves::new(&title, "Noise added, dB over the recording", y_label);
        let mut unknown = 0;
        for case in Case::all(&recordings.join(folder)) {
            let name = match case.flag("--mode") {
                "aprs" | "wspr" => "skyrelay",
                _ if case.peer().is_some() => "G3RUH in FM audio",
                _ if case.flag("--input") == "iq" => "IQ, with LRPT",
                mode if mode.starts_with("bpsk") => "BPSK in SSB audio",
                _ => "Other FM audio",
            };
            unknown += case.measure(name, noises_db, seeds, &mut curves);
        }
        curves.publish(&format!("off-air-{folder}"));
        println!("Frames that the recordings do not give without noise: {unknown}.\n");
    }
}

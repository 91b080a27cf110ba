//! Off-air recordings with noise added. They lie beside the scorer that `SKYRELAY_SCORER` names.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde_json::Value;
use skyrelay_dsp::Noise;
use skyrelay_recording::{Content, Hints, Input, Recording};

use super::decoders::{Peer, installed, records_in};
use crate::curve::Curves;
use crate::impair::Wav;
use crate::{Run, first_seed, skyrelay};

const RUNS: u64 = 3;

struct Case {
    file: &'static str,
    title: &'static str,
    input: Input,
    /// Against the power of the whole recording.
    noises_db: &'static [f64],
    /// Each reads a WAV file. Those of one name are tuned to different sondes.
    peers: &'static [Peer],
}

const CASES: [Case; 2] = [
    Case {
        file: "rs41-flight",
        title: "An RS41 off the air, as FM audio",
        input: Input::FmAudio,
        noises_db: &[-6.0, -4.0, -3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 3.0],
        peers: &[Peer { name: "`rs41mod --ecc4`", command: "rs41mod --ecc4 --auto --json" }],
    },
    Case {
        file: "dfm06-two-in-one-band",
        title: "Two DFM-06s off the air, as IQ",
        input: Input::Iq,
        noises_db: &[-6.0, -3.0, 0.0, 2.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0],
        peers: &[
            Peer { name: "`dfm09mod`", command: "dfm09mod --IQ 0.113 --lpIQ --ecc --auto --json" },
            Peer { name: "`dfm09mod`", command: "dfm09mod --IQ -0.103 --lpIQ --ecc --auto --json" },
        ],
    },
];

fn read(path: &Path, input: Input) -> Wav {
    let mut hints = Hints::default();
    hints.input = Some(input);
    let mut recording = Recording::open(path, &hints).unwrap();
    let info = recording.info().clone();
    let (mut values, mut bytes, mut samples) = (Vec::new(), Vec::new(), Vec::new());
    let channels = match info.content {
        Content::Audio => {
            while recording.read_audio(&mut values, 1 << 16).unwrap() > 0 {}
            1
        }
        Content::Iq => {
            while recording.read_iq(&mut bytes, 1 << 16).unwrap() > 0 {}
            info.format.decode(&bytes, &mut samples);
            values.extend(samples.iter().flat_map(|sample| [sample.re, sample.im]));
            2
        }
    };
    Wav { rate_hz: info.rate_hz as u32, channels, values }
}

/// Each record's time of day, latitude and longitude.
fn positions(records: &[Value]) -> BTreeSet<String> {
    let position = |record: &Value| {
        let time = record["datetime"].as_str()?.get(11..19)?;
        Some(format!("{time} {:.5} {:.5}", record["lat"].as_f64()?, record["lon"].as_f64()?))
    };
    records.iter().filter_map(position).collect()
}

/// A position counts if either side reads it from the recording as it is.
pub fn recordings() {
    let Some(scorer) = std::env::var_os("SKYRELAY_SCORER").map(PathBuf::from) else {
        return println!("Skipped: it needs SKYRELAY_SCORER.");
    };
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("noisy.wav");
    for case in CASES {
        let path = scorer.with_file_name(format!("../recordings/sonde/{}.wav", case.file));
        let (wav, peers) = (read(&path, case.input), installed(case.peers));
        let hear = |wav: &Wav| {
            wav.write(&file);
            let input = if case.input == Input::Iq { "iq" } else { "fm-audio" };
            let mut ours = skyrelay(&format!("decode --mode sonde --input {input} --json"));
            let theirs = Vec::from_iter(peers.iter().flat_map(|peer| records_in(&peer.run(&file))));
            [positions(&Run::of(ours.arg(&file)).records()), positions(&theirs)]
        };
        let known = BTreeSet::from_iter(hear(&wav).into_iter().flatten());
        let mean = |power| {
            let sum: f64 = wav.values.iter().map(|&value| f64::from(value).powi(power)).sum();
            sum / wav.values.len() as f64
        };
        let rms = (mean(2) - mean(1).powi(2)).sqrt();
        let y_label = format!("Positions, of {}", RUNS as usize * known.len());
        let (mut curves, mut wrong) =
            (Curves::new(case.title, "Added noise, dB", &y_label), [0; 2]);
        for &noise_db in case.noises_db {
            for seed in first_seed()..first_seed() + RUNS {
                let mut noisy = wav.clone();
                let noise_rms = rms * 10f64.powf(noise_db / 20.0);
                Noise::new(seed).add_to_real(&mut noisy.values, noise_rms as f32);
                let names = ["skyrelay"].into_iter().chain(peers.first().map(|peer| peer.name));
                for ((name, heard), wrong) in names.zip(hear(&noisy)).zip(&mut wrong) {
                    curves.add(name, noise_db, heard.intersection(&known).count() as f64);
                    *wrong += heard.difference(&known).count();
                }
            }
        }
        curves.publish(&format!("sonde-off-air-{}", case.file));
        println!("Other positions: ours {}, the peer's {}.\n", wrong[0], wrong[1]);
    }
}

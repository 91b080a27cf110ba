//! skyrelay and its peers, reading the same samples.

use std::path::Path;
use std::process::Command;

use serde_json::Value;
use skyrelay_dsp::{Complex32, Resampler};
use skyrelay_sonde::Model;
use tempfile::TempDir;

use super::flight::{Flight, RATE_HZ};
use crate::impair::{add_noise, write_cs16};
use crate::{Run, is_installed, skyrelay};

/// The name gives the date, which an iMet does not send.
pub const FILE: &str = "20260101_120000Z.cs16";

/// A shell command that reads 16-bit IQ, and writes JSON.
#[derive(Clone, Copy)]
pub struct Peer {
    pub name: &'static str,
    pub command: &'static str,
}

pub struct Case {
    pub name: &'static str,
    pub model: Model,
    /// Within half a decibel of where we get half the frames.
    pub threshold_db: f64,
    pub peers: &'static [Peer],
}

impl Case {
    pub fn is_wanted(&self) -> bool {
        crate::is_wanted(&self.name.to_lowercase().replace('-', ""))
    }
}

const fn peer(name: &'static str, command: &'static str) -> Peer {
    Peer { name, command }
}

/// As radiosonde_auto_rx runs it.
pub const RS41_CHAIN: Peer = peer(
    "`fsk_demod`, `rs41mod`",
    "fsk_demod --cs16 -b -5000 -u 5000 -s --mask 5000 --nsym=300 -p 5 2 48000 4800 - - \
     | rs41mod --ptu2 --json --softin -i",
);

pub const RS41_PEERS: &[Peer] =
    &[RS41_CHAIN, peer("`rs41mod --IQ`", "rs41mod --IQ 0.0 --lpIQ --dc --ecc4 --json - 48000 16")];

/// `--dc` follows the carrier.
pub const CASES: [Case; 6] = [
    Case { name: "RS41", model: Model::Rs41, threshold_db: 6.5, peers: RS41_PEERS },
    Case {
        name: "DFM",
        model: Model::Dfm09,
        threshold_db: 4.0,
        peers: &[
            peer(
                "`dfm09mod --IQ`",
                "dfm09mod --IQ 0.0 --lpIQ --ecc --auto --ptu --json - 48000 16",
            ),
            peer(
                "`fsk_demod`, `dfm09mod`",
                "fsk_demod --cs16 -b -5000 -u 5000 -s -i 2 50000 2500 - - \
                 | dfm09mod --softin --ecc --auto --dist --json",
            ),
        ],
    },
    Case {
        name: "M10",
        model: Model::M10,
        threshold_db: 6.0,
        peers: &[
            peer("`m10mod`", "m10mod --IQ 0.0 --lpIQ --ptu --json -vv - 48000 16"),
            peer("`m10mod --dc`", "m10mod --IQ 0.0 --lpIQ --dc --json - 48000 16"),
        ],
    },
    Case {
        name: "M20",
        model: Model::M20,
        threshold_db: 5.5,
        peers: &[
            peer("`mXXmod`", "mXXmod --IQ 0.0 --lpIQ --ptu --json - 48000 16"),
            peer("`mXXmod --dc`", "mXXmod --IQ 0.0 --lpIQ --dc --json - 48000 16"),
        ],
    },
    Case {
        name: "iMet-4",
        model: Model::Imet4,
        threshold_db: 12.0,
        peers: &[
            peer("`imet4iq --dc`", "imet4iq --iq 0.0 --lpIQ --dc --json - 48000 16"),
            peer("`imet4iq --lpFM`", "imet4iq --iq 0.0 --lpbw 12 --lpFM --json - 48000 16"),
        ],
    },
    Case {
        name: "iMet-54",
        model: Model::Imet54,
        threshold_db: 2.5,
        peers: &[
            peer("`imet54mod`", "imet54mod --IQ 0.0 --lpIQ --ecc --auto --ptu --json - 48000 16"),
            peer(
                "`imet54mod --dc`",
                "imet54mod --IQ 0.0 --lpIQ --dc --ecc --auto --json - 48000 16",
            ),
        ],
    },
];

pub fn installed(peers: &[Peer]) -> Vec<Peer> {
    let is_there = |part: &str| part.split_whitespace().next().is_some_and(is_installed);
    peers.iter().copied().filter(|peer| peer.command.split('|').all(is_there)).collect()
}

/// The JSON among a peer's lines.
pub fn records_in(run: &Run) -> Vec<Value> {
    let values = run.out.lines().filter_map(|line| serde_json::from_str(line).ok());
    values.filter(Value::is_object).collect()
}

impl Peer {
    pub fn run(&self, file: &Path) -> Run {
        let script = format!("({}) < \"$0\"", self.command);
        Run::of(Command::new("sh").args(["-c", &script]).arg(file))
    }

    /// `fsk_demod` needs a whole number of samples in a symbol.
    fn rate_hz(&self) -> f64 {
        if self.command.contains(" 50000 ") { 50e3 } else { RATE_HZ }
    }
}

/// A signal in noise, on disk.
pub struct Reception {
    folder: TempDir,
    samples: Vec<Complex32>,
    rate_hz: f64,
}

impl Reception {
    /// The SNR is in a bandwidth equal to the symbol rate.
    pub fn new(flight: &Flight, mut samples: Vec<Complex32>, snr_db: f64) -> Self {
        let seed = flight.seed ^ snr_db.to_bits();
        add_noise(&mut samples, flight.rate_hz, snr_db, flight.model.baud(), seed);
        let folder = tempfile::tempdir().unwrap();
        write_cs16(&folder.path().join(FILE), &samples);
        Self { folder, samples, rate_hz: flight.rate_hz }
    }

    /// Every type is searched for, with no tuning given.
    pub fn ours(&self) -> Vec<Value> {
        self.decode("--mode sonde")
    }

    pub fn decode(&self, args: &str) -> Vec<Value> {
        let args = format!("decode {args} --json --rate {} --frequency 403M {FILE}", self.rate_hz);
        Run::of(skyrelay(&args).current_dir(&self.folder)).records()
    }

    pub fn theirs(&self, peer: &Peer) -> Vec<Value> {
        let mut file = self.folder.path().join(FILE);
        if peer.rate_hz() != self.rate_hz {
            let mut resampled = Vec::new();
            Resampler::new(self.rate_hz, peer.rate_hz())
                .unwrap()
                .push(&self.samples, &mut resampled);
            file.set_file_name("resampled.cs16");
            write_cs16(&file, &resampled);
        }
        records_in(&peer.run(&file))
    }
}

//! One signal at a range of strengths, and what each decoder reads of it.

use skyrelay_dsp::Complex32;

use super::decoders::{Peer, Reception};
use super::flight::Flight;

/// A decoder's frames with the right position at each SNR, from the lowest up, and its wrong ones.
#[derive(Clone, Default)]
pub struct Counts {
    pub right: Vec<(f64, usize)>,
    pub wrong: usize,
}

impl Counts {
    /// Takes a point below the earlier ones, or adds to one of them.
    pub fn add(&mut self, snr_db: f64, (right, wrong): (usize, usize)) {
        match self.right.iter_mut().find(|point| point.0 == snr_db) {
            Some(point) => point.1 += right,
            None => self.right.insert(0, (snr_db, right)),
        }
        self.wrong += wrong;
    }

    /// The SNR at which the curve first rises through half of `sent`.
    pub fn half_db(&self, sent: usize) -> Option<f64> {
        let half = sent as f64 / 2.0;
        self.right.array_windows().find_map(|&[(low_db, below), (high_db, above)]| {
            let (below, above) = (below as f64, above as f64);
            (below < half && half <= above)
                .then(|| low_db + (high_db - low_db) * (half - below) / (above - below))
        })
    }
}

/// A curve that stays on one side of the half gets a dash.
pub fn decibels(value_db: Option<f64>) -> String {
    value_db.map_or("-".into(), |db| format!("{db:.1}"))
}

/// Adds our counts to the first of `counts`, and each peer's to the next. `snrs_db` rise. To save
/// time, a decoder that reads nothing at one SNR is taken to read nothing at the lower ones.
pub fn descend(
    flight: &Flight,
    signal: &[Complex32],
    snrs_db: &[f64],
    peers: &[Peer],
    counts: &mut [Counts],
) {
    let mut is_deaf = vec![false; counts.len()];
    for &snr_db in snrs_db.iter().rev() {
        let reception = Reception::new(flight, signal.to_vec(), snr_db);
        for (index, counts) in counts.iter_mut().enumerate() {
            let score = flight.score(&match index {
                _ if is_deaf[index] => Vec::new(),
                0 => reception.ours(),
                _ => reception.theirs(&peers[index - 1]),
            });
            is_deaf[index] = score.0 == 0;
            counts.add(snr_db, score);
        }
    }
}

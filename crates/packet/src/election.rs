//! Makes one report of a frame that many detectors found.

use crate::Framing;
use crate::framer::Found;
use skyrelay_ax25::parts::QUORUM;

/// A frame that passed its checks.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Frame {
    /// The index of the input sample at which the first byte begins.
    pub sample_index: u64,
    /// The index of the input sample at which the closing flag or the parity ends.
    pub end_sample_index: u64,
    /// The nominal rate at which it was heard.
    pub baud: f64,
    /// The signal's distance from the centre of IQ, or its pitch in SSB audio. Unknown in FM audio.
    pub offset_hz: Option<f64>,
    /// The signal over the noise in a band as wide as the baud rate (Eb/N0). It reads low above
    /// about 20 dB. Unknown in FM audio.
    pub snr_db: Option<f32>,
    /// The frame without FCS or Reed-Solomon bytes.
    pub bytes: Vec<u8>,
    /// The framing in which it came.
    pub framing: Framing,
}

impl Frame {
    fn middle(&self) -> u64 {
        self.sample_index.midpoint(self.end_sample_index)
    }
}

pub(crate) struct Election {
    rate_hz: f64,
    /// Each with the opening of its eye, and its votes.
    entries: Vec<(Frame, f32, u32)>,
    /// The middle of the last frame decided.
    decided: u64,
}

impl Election {
    pub fn new(rate_hz: f64) -> Self {
        Self { rate_hz, entries: Vec::new(), decided: 0 }
    }

    pub fn enter(&mut self, found: Found, baud: f64, offset_hz: Option<f64>, snr_db: Option<f32>) {
        let [sample_index, end_sample_index] =
            [found.start, found.end].map(|time| (time * self.rate_hz / baud).round() as u64);
        if sample_index >= self.decided {
            let Found { bytes, framing, eye, votes, .. } = found;
            let frame =
                Frame { sample_index, end_sample_index, baud, offset_hz, snr_db, bytes, framing };
            self.entries.push((frame, eye, votes.into()));
        }
    }

    /// Reports the frames that ended before `index`. Of those that share their time, at most one
    /// was sent: the one with most of the votes, if they make a quorum. A tie gives none.
    pub fn close(&mut self, index: u64, frames: &mut Vec<Frame>) {
        while let Some((first, ..)) = self.entries.iter().min_by_key(|it| it.0.end_sample_index)
            && first.end_sample_index < index
        {
            let middle = first.middle();
            self.decided = middle;
            let rivals: Vec<_> =
                self.entries.extract_if(.., |it| it.0.sample_index <= middle).collect();
            let needed = u32::from(QUORUM).max(rivals.iter().map(|it| it.2).sum::<u32>() / 2 + 1);
            let votes = |one: &Frame| -> u32 {
                rivals.iter().filter(|it| it.0.bytes == one.bytes).map(|it| it.2).sum()
            };
            let winners = rivals.iter().filter(|it| votes(&it.0) >= needed);
            // A filter that is too narrow mistakes what it cuts off for noise.
            let snr_db = winners.clone().filter_map(|it| it.0.snr_db).reduce(f32::max);
            let clearest = winners.max_by(|a, b| a.1.total_cmp(&b.1));
            frames.extend(clearest.map(|it| Frame { snr_db, ..it.0.clone() }));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each entry is a frame of one byte, and its votes.
    fn winner(entries: &[(u8, u8)]) -> Option<u8> {
        let (mut election, mut frames) = (Election::new(1.0), Vec::new());
        for &(byte, votes) in entries {
            let (bytes, framing) = (vec![byte], Framing::Ax25);
            let found = Found { bytes, start: 0.0, end: 99.0, eye: 5.0, framing, votes };
            election.enter(found, 1.0, None, None);
        }
        election.close(u64::MAX, &mut frames);
        frames.first().map(|frame| frame.bytes[0])
    }

    #[test]
    fn a_frame_needs_a_quorum_and_a_majority() {
        assert_eq!(winner(&[(7, QUORUM - 1)]), None);
        assert_eq!(winner(&[(7, QUORUM - 1), (7, 1)]), Some(7));
        assert_eq!(winner(&[(7, QUORUM), (8, QUORUM)]), None);
        assert_eq!(winner(&[(7, 1), (7, 1), (8, QUORUM)]), Some(8));
    }
}

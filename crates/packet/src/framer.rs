//! From the decisions of one detector to checked frames.

use crate::link::FRAMINGS;
use crate::{Framing, Link, ax100, hdlc};

/// One decision.
#[derive(Clone, Copy, Default)]
pub struct Bit {
    /// The symbol's middle, in nominal symbols from the first sample.
    pub time: f64,
    pub level: bool,
    /// The distance from the threshold, near one for a clean signal.
    pub margin: f32,
    /// What its detector counts towards the quorum, where a frame has no more than an FCS.
    pub votes: u8,
}

/// A frame that passed its checks.
pub struct Found {
    pub bytes: Vec<u8>,
    /// In nominal symbols.
    pub start: f64,
    pub end: f64,
    pub eye: f32,
    pub framing: Framing,
    /// What it counts towards the quorum.
    pub votes: u8,
}

/// Measures how clearly two levels stand apart.
#[derive(Clone, Copy, Default)]
pub struct Eye {
    pub count: f32,
    sum: f32,
    squares: f32,
}

impl Eye {
    #[inline]
    pub fn push(&mut self, margin: f32) {
        self.count += 1.0;
        self.sum += margin;
        self.squares += margin * margin;
    }

    /// The squared mean of the margins over their variance. Noise gives about 1.8.
    pub fn opening(&self) -> f32 {
        let signal = self.sum * self.sum;
        signal / (self.squares * self.count - signal).max(1e-3)
    }
}

#[derive(Clone)]
pub enum Framer {
    Hdlc(hdlc::Receiver),
    Ax100(ax100::Receiver),
    Several(Vec<Self>),
}

impl Framer {
    pub fn new(link: &Link) -> Self {
        let one = |framing| match framing {
            Framing::Ax25 | Framing::Ax25G3ruh => Self::Hdlc(hdlc::Receiver::new(framing)),
            Framing::Ax100Golay | Framing::Ax100ReedSolomon => {
                Self::Ax100(ax100::Receiver::new(framing, link.sync_word))
            }
        };
        if link.other_framings.is_empty() {
            return one(link.framing);
        }
        let is_wanted = |it: &Framing| *it == link.framing || link.other_framings.contains(it);
        Self::Several(FRAMINGS.into_iter().filter(is_wanted).map(one).collect())
    }

    #[inline]
    pub fn push(&mut self, bit: Bit, found: &mut Vec<Found>) {
        match self {
            Self::Hdlc(receiver) => receiver.push(bit, found),
            Self::Ax100(receiver) => receiver.push(bit, found),
            Self::Several(framers) => push_to_all(framers, bit, found),
        }
    }
}

#[inline(never)]
fn push_to_all(framers: &mut [Framer], bit: Bit, found: &mut Vec<Found>) {
    framers.iter_mut().for_each(|framer| framer.push(bit, found));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Modulation;
    use fastrand::Rng;
    use skyrelay_ax25::parts::{Scrambler, encode};
    use skyrelay_fec::golay;

    const FRAME: &[u8] = b"forty bytes that carry no AX.25 address.";
    /// Where the header begins, after four bytes of preamble and the sync word.
    const HEADER: usize = 64;

    fn link(framing: Framing) -> Link {
        Link::new(Modulation::Fsk, framing)
    }

    fn read(framing: Framing, levels: &[bool], margin: impl Fn(usize) -> f32) -> Vec<Vec<u8>> {
        let (mut framer, mut found) = (Framer::new(&link(framing)), Vec::new());
        for (i, &level) in levels.iter().enumerate() {
            framer.push(Bit { time: i as f64, level, margin: margin(i), votes: 1 }, &mut found);
        }
        found.into_iter().map(|it| it.bytes).collect()
    }

    fn overwrite(levels: &mut [bool], value: u32) {
        levels.iter_mut().rev().enumerate().for_each(|(i, level)| *level = value >> i & 1 == 1);
    }

    #[test]
    fn damage_to_sync_word_header_and_body_is_mended() {
        let mut rng = Rng::with_seed(1);
        for _ in 0..200 {
            let mut levels = ax100::encode(&link(Framing::Ax100Golay), FRAME, 4, 1);
            let mut wrong = rng.choose_multiple(32..HEADER, 5);
            wrong.extend(rng.choose_multiple(HEADER..HEADER + 24, 3));
            // The last byte is spared, since it is what vouches for the length.
            let bytes = rng.choose_multiple(0..FRAME.len() + 31, 16);
            wrong.extend(bytes.iter().map(|byte| HEADER + 24 + 8 * byte + rng.usize(..8)));
            wrong.iter().for_each(|&i| levels[i] ^= true);
            assert_eq!(read(Framing::Ax100Golay, &levels, |_| 1.0), [FRAME]);
        }
    }

    #[test]
    fn more_bytes_are_mended_when_they_are_known_to_be_doubtful() {
        let mut levels = ax100::encode(&link(Framing::Ax100Golay), FRAME, 4, 1);
        let wrong: Vec<_> = (0..22).map(|byte| HEADER + 24 + 19 * byte).collect();
        wrong.iter().for_each(|&i| levels[i] ^= true);
        let margin = |i| if wrong.contains(&i) { 0.1 } else { 1.0 };
        assert_eq!(read(Framing::Ax100Golay, &levels, margin), [FRAME]);
        assert!(read(Framing::Ax100Golay, &levels, |_| 1.0).is_empty());
    }

    #[test]
    fn only_the_true_length_gives_a_frame() {
        for framing in [Framing::Ax100Golay, Framing::Ax100ReedSolomon] {
            let has_golay = framing == Framing::Ax100Golay;
            for len in 0..=255 {
                let mut levels = ax100::encode(&link(framing), FRAME, 4, 255);
                if has_golay {
                    overwrite(&mut levels[HEADER..][..24], golay::encode(len));
                } else {
                    let [mut off, mut on] = [Scrambler::default(); 2];
                    levels.iter_mut().for_each(|level| *level = off.descramble(*level));
                    overwrite(&mut levels[HEADER..][..8], len.into());
                    levels.iter_mut().for_each(|level| *level = on.scramble(*level));
                }
                let is_true = usize::from(len) == FRAME.len() + 32 + usize::from(!has_golay);
                let expected = vec![FRAME; usize::from(is_true)];
                assert_eq!(read(framing, &levels, |_| 1.0), expected, "{framing:?} {len}");
            }
        }
    }

    #[test]
    fn a_word_that_ends_in_zero_is_not_cut_short_by_a_doubtful_length() {
        let framing = Framing::Ax100ReedSolomon;
        let mut cases = 0;
        for number in 0..1000u16 {
            let frame = [FRAME, &number.to_le_bytes()].concat();
            let levels = ax100::encode(&link(framing), &frame, 4, 2);
            let mut off = Scrambler::default();
            let bits: Vec<_> = levels.iter().map(|&level| off.descramble(level)).collect();
            if !bits[bits.len() - 24..][..8].contains(&true) {
                let margin = |i| if i == HEADER + 7 { 0.1 } else { 1.0 };
                assert_eq!(read(framing, &levels, margin), [frame]);
                cases += 1;
            }
        }
        assert!(cases > 0);
    }

    #[test]
    fn a_right_fcs_alone_is_not_believed() {
        let mut rng = Rng::with_seed(2);
        let noisy = |i: usize| [0.05, 0.4, 0.7, 2.0][i % 4];
        let addressed = [&b"CQ    0N0CALL0".map(|letter| letter << 1), FRAME].concat();
        for frame in [FRAME, &addressed] {
            assert_eq!(read(Framing::Ax25, &encode(frame, 4, 1), |_| 1.0), [frame]);
            assert!(read(Framing::Ax25, &encode(frame, 4, 1), noisy).is_empty());
        }
        let mut after = |frame, is_idle: bool| {
            let line = (0..99).map(|i| if is_idle || i == 98 { false } else { rng.bool() });
            let levels: Vec<_> = line.chain(encode(frame, 1, 1)).collect();
            read(Framing::Ax25, &levels, |_| 1.0).len()
        };
        assert_eq!([after(&addressed, false), after(FRAME, true), after(FRAME, false)], [1, 1, 0]);
    }

    #[test]
    fn a_strong_signal_of_random_bits_gives_no_frame() {
        let mut rng = Rng::with_seed(3);
        let levels: Vec<_> = (0..600 * 9600).map(|_| rng.bool()).collect();
        for framing in [Framing::Ax25G3ruh, Framing::Ax100Golay, Framing::Ax100ReedSolomon] {
            assert!(read(framing, &levels, |_| 1.0).is_empty());
        }
    }
}

//! Error correction with nothing but soft bits and a 16-bit linear checksum.
//!
//! Such a checksum passes one wrong frame in 65,536, and a poor one many more. So a frame is taken
//! only if no other that passes is nearly as likely, even when it needed no correction.

use crate::bits::{expected_errors, pack};

/// The most that the soft bits which are overruled may add up to.
const MAX_COST: f32 = 5.0;
/// A burst with more readings than this to rule out is too doubtful.
const MAX_READINGS: usize = 200_000;
const MAX_EXPECTED_ERRORS: f32 = 5.0;

struct Flip {
    bit: usize,
    cost: f32,
    syndrome: u16,
}

struct Search {
    /// The cheapest first.
    flips: Vec<Flip>,
    path: Vec<usize>,
    passed: Vec<(f32, Vec<usize>)>,
    margin: f32,
    max_cost: f32,
    readings: usize,
}

/// The bytes, highest bit first, for which `syndrome` is zero, and how many of them were changed.
///
/// The next best frame must cost `margin` more. That is the log of the odds against it, as far as
/// the soft bits can be trusted.
pub(crate) fn mend(
    soft: &[f32],
    margin: f32,
    syndrome: impl Fn(&[u8]) -> u16,
) -> Option<(Vec<u8>, usize)> {
    (expected_errors(soft) < MAX_EXPECTED_ERRORS).then_some(())?;
    let mut bytes = pack(soft);
    let heard = syndrome(&bytes);
    let max_cost = margin + if heard == 0 { 0.0 } else { MAX_COST };
    let mut flips = Vec::new();
    for (bit, cost) in soft.iter().map(|bit| bit.abs()).enumerate().filter(|it| it.1 < max_cost) {
        flip(&mut bytes, bit);
        flips.push(Flip { bit, cost, syndrome: syndrome(&bytes) ^ heard });
        flip(&mut bytes, bit);
    }
    flips.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    let mut search =
        Search { flips, path: Vec::new(), passed: Vec::new(), margin, max_cost, readings: 0 };
    search.visit(0, 0.0, heard)?;
    search.passed.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (cost, bits) = search.passed.first()?;
    let is_alone = search.passed.get(1).is_none_or(|rival| rival.0 >= cost + margin);
    (*cost <= MAX_COST && is_alone).then_some(())?;
    bits.iter().for_each(|&bit| flip(&mut bytes, bit));
    let changed = bytes.iter().zip(pack(soft)).filter(|(new, old)| **new != *old).count();
    Some((bytes, changed))
}

fn flip(bytes: &mut [u8], bit: usize) {
    bytes[bit / 8] ^= 0x80 >> (bit % 8);
}

impl Search {
    /// Tries the path and all that extend it by flips from `first` on. Gives up with `None`.
    fn visit(&mut self, first: usize, cost: f32, syndrome: u16) -> Option<()> {
        self.readings += 1;
        (self.readings < MAX_READINGS).then_some(())?;
        if syndrome == 0 {
            self.passed.push((cost, self.path.clone()));
            self.max_cost = self.max_cost.min(cost + self.margin);
        }
        for index in first..self.flips.len() {
            let flip = &self.flips[index];
            let (cost, syndrome) = (cost + flip.cost, syndrome ^ flip.syndrome);
            if cost >= self.max_cost {
                break;
            }
            self.path.push(flip.bit);
            self.visit(index + 1, cost, syndrome)?;
            self.path.pop();
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parity(bytes: &[u8]) -> u16 {
        bytes.iter().fold(0, |sum, &byte| sum ^ u16::from(byte))
    }

    fn zeros_but(doubts: &[(usize, f32)]) -> Vec<f32> {
        let mut soft = vec![-30.0; 32];
        doubts.iter().for_each(|&(bit, value)| soft[bit] = value);
        soft
    }

    #[test]
    fn doubtful_bits_are_overruled_and_clear_ones_are_not() {
        assert_eq!(mend(&zeros_but(&[(3, 1.0), (12, 2.0)]), 10.0, parity), Some((vec![0; 4], 2)));
        assert_eq!(mend(&zeros_but(&[(3, 12.0)]), 10.0, parity), None);
    }

    #[test]
    fn a_frame_that_passes_is_refused_if_a_likely_rival_passes_too() {
        assert_eq!(mend(&zeros_but(&[(3, 1.0), (11, 2.0)]), 10.0, parity), None);
        let soft = zeros_but(&[(3, -5.0), (11, -7.0)]);
        assert_eq!(mend(&soft, 10.0, parity), Some((vec![0; 4], 0)));
        assert_eq!(mend(&soft, 14.0, parity), None);
    }
}

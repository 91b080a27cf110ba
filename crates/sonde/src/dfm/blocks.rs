//! The three blocks of a frame. Each sends the first bit of all its words, then the second, and so on.

use super::{HEADER, HEADER_BITS};
use crate::bits::{Nibble, agreement, code_of, high_first};

const CODE: [u8; 16] = code_of([0x1E, 0x2D, 0x4B, 0x87]);
const NIBBLES: [usize; 3] = [7, 13, 13];
/// No bit is trusted more than this, as interference can make a wrong one look clear.
const MAX_SOFT: f32 = 12.0;
/// With no checksum, a block is taken only if the odds of an error in it are below this.
const MAX_DOUBT: f32 = 2e-6;
/// Bits that never were a block need more correction than this.
const MAX_COST: f32 = 3.0 * MAX_SOFT + 1.0;
const MAX_HEADER_ERRORS: usize = 3;
/// The soft bits of a header that tells the polarity add up to this. In a fade they stay well below.
const MIN_POLARITY: f32 = 30.0;

/// A sensor block of 28 bits, then two GPS blocks of 52. One that was not heard clearly is absent.
pub(super) type Blocks = [Option<u64>; 3];

/// Reads a frame of either polarity. Returns `None` if it is no frame.
///
/// A block is a codeword upside down too, so a header in a fade cannot say which it is. Then
/// the `known` polarity holds.
pub(super) fn decode(soft: &[f32], known: &mut Option<f32>) -> Option<Blocks> {
    let header = high_first(HEADER, HEADER_BITS);
    let heard = Some(agreement(soft, header.clone())).filter(|it| it.abs() > MIN_POLARITY);
    let polarity = heard.or(*known)?.signum();
    let errors = header.zip(soft).filter(|&(bit, soft)| bit != (soft * polarity > 0.0)).count();
    (errors <= MAX_HEADER_ERRORS).then_some(())?;
    let (mut rest, mut misfits) = (&soft[HEADER_BITS..], 0);
    let blocks = NIBBLES.map(|count| {
        let block = rest.split_off(..8 * count)?;
        let (mut value, mut cost, mut doubt) = (0, 0.0, 0.0);
        for word in 0..count {
            let bit =
                |bit: usize| (polarity * block[bit * count + word]).clamp(-MAX_SOFT, MAX_SOFT);
            let nibble = Nibble::read(std::array::from_fn(bit), &CODE);
            value = value << 4 | u64::from(nibble.value);
            (cost, doubt) = (cost + nibble.cost, doubt + nibble.doubt);
        }
        misfits += usize::from(cost > MAX_COST || doubt > 1.0);
        (cost <= MAX_COST && doubt < MAX_DOUBT).then_some(value)
    });
    // A place in the data that looks like a header can have two blocks that seem to fit.
    (misfits <= usize::from(known.is_some())).then_some(())?;
    *known = Some(polarity);
    Some(blocks)
}

pub(super) fn encode(blocks: [u64; 3]) -> impl Iterator<Item = bool> {
    let block = |(value, count): (u64, usize)| {
        let word = move |word: usize| CODE[(value >> (4 * word) & 0x0F) as usize];
        (0..8).rev().flat_map(move |bit| (0..count).rev().map(move |n| word(n) >> bit & 1 == 1))
    };
    high_first(HEADER, HEADER_BITS).chain(blocks.into_iter().zip(NIBBLES).flat_map(block))
}

/// The `len` bits that begin `start` bits into the 48 of a GPS block's data.
pub(super) fn bits(block: u64, start: u32, len: u32) -> i64 {
    (block >> (52 - start - len) & ((1 << len) - 1)) as i64
}

#[cfg(test)]
mod tests {
    use super::super::fix::Gatherer;
    use super::*;

    #[test]
    fn a_faded_header_does_not_turn_the_frame_upside_down() {
        let sent = [0x12_3456, 0xABCD_0006, 0x1234_0007];
        let mut soft = Vec::from_iter(encode(sent).map(|bit| if bit { 20.0 } else { -20.0 }));
        let mut polarity = None;
        assert_eq!(decode(&soft, &mut polarity), Some(sent.map(Some)));
        soft[..HEADER_BITS].iter_mut().for_each(|bit| *bit *= -0.02);
        assert_eq!(decode(&soft, &mut polarity), None);
        assert_eq!(decode(&soft, &mut None), None);
    }

    #[test]
    fn a_block_is_left_out_if_one_in_100_000_like_it_would_be_wrong() {
        let sent = [0x12_3456, 0xABCD_0006, 0x1234_0007];
        for (size, sensor) in [(4.0, Some(sent[0])), (2.9, None)] {
            let mut soft = Vec::from_iter(encode(sent).map(|bit| if bit { 20.0 } else { -20.0 }));
            // These four bits of the first word are all that tells it from another.
            (3..7).for_each(|bit| soft[HEADER_BITS + bit * NIBBLES[0]] *= size / 20.0);
            assert_eq!(decode(&soft, &mut None), Some([sensor, Some(sent[1]), Some(sent[2])]));
        }
    }

    #[test]
    fn a_gps_block_may_have_any_number() {
        let mut gatherer = Gatherer::default();
        assert!((9..16).all(|number| gatherer.add(number, 0.0).is_none()));
    }
}

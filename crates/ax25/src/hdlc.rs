//! HDLC framing with NRZI: flags, bit stuffing and the frame check sequence.

use skyrelay_fec::crc16_x25;

/// Without the FCS. The longest APRS frame has 328 bytes.
pub(crate) const MAX_FRAME_BYTES: usize = 1024;
const FLAG: u8 = 0x7E;

/// The line levels of a frame between two runs of flags.
pub fn encode(frame: &[u8], lead_flags: usize, tail_flags: usize) -> Vec<bool> {
    let bits_of = |byte: u8| (0..8).map(move |place| byte >> place & 1 == 1);
    let flags = |count| std::iter::repeat_n(FLAG, count).flat_map(bits_of);
    let mut bits: Vec<bool> = flags(lead_flags).collect();
    let mut ones = 0;
    for bit in frame.iter().copied().chain(crc16_x25(frame).to_le_bytes()).flat_map(bits_of) {
        bits.push(bit);
        ones = if bit { ones + 1 } else { 0 };
        if ones == 5 {
            bits.push(false);
            ones = 0;
        }
    }
    bits.extend(flags(tail_flags));
    let mut level = false;
    for bit in &mut bits {
        level ^= !*bit;
        *bit = level;
    }
    bits
}

/// Finds frames in a stream of line levels of either polarity.
#[derive(Clone, Default)]
pub struct Deframer {
    level: bool,
    /// The last eight bits, the newest on top.
    recent: u8,
    /// Bits that make no whole byte yet, the oldest lowest.
    loose: u64,
    loose_count: u32,
    /// False from an abort or an overlong frame until the next flag.
    is_in_frame: bool,
    bytes: Vec<u8>,
}

impl Deframer {
    /// Takes one level. At the end of a flag, calls `on_flag` with the frame that it closes, if
    /// that has a right FCS.
    #[inline]
    pub fn push(&mut self, level: bool, on_flag: impl FnOnce(Option<&[u8]>)) {
        let bit = u8::from(level == self.level);
        let follows_five_ones = self.recent >= 0xF8;
        (self.level, self.recent) = (level, self.recent >> 1 | bit << 7);
        if follows_five_ones {
            self.after_five_ones(self.recent, on_flag);
        } else {
            self.keep(bit.into(), 1);
        }
    }

    /// Takes 1 to 32 levels, the oldest in the lowest bit. `on_flag` also learns at which of them
    /// the flag ends.
    #[inline]
    pub(crate) fn push_word(
        &mut self,
        levels: u32,
        count: u32,
        mut on_flag: impl FnMut(u32, Option<&[u8]>),
    ) {
        let lowest = |count: u32| (1u64 << count) - 1;
        let bits = u64::from(!(levels ^ (levels << 1 | u32::from(self.level)))) & lowest(count);
        let all = bits << 8 | u64::from(self.recent);
        (self.level, self.recent) = (levels >> (count - 1) & 1 == 1, (all >> count) as u8);
        let mut after_five = all >> 3 & all >> 4 & all >> 5 & all >> 6 & all >> 7 & lowest(count);
        let mut taken = 0;
        while after_five != 0 {
            let place = after_five.trailing_zeros();
            self.keep((bits & lowest(place)) >> taken, place - taken);
            self.after_five_ones((all >> (place + 1)) as u8, |frame| on_flag(place, frame));
            (after_five, taken) = (after_five & (after_five - 1), place + 1);
        }
        self.keep(bits >> taken, count - taken);
    }

    #[inline]
    fn keep(&mut self, bits: u64, count: u32) {
        self.loose |= bits << self.loose_count;
        self.loose_count += count;
        if self.loose_count >= 32 {
            self.store::<4>();
        }
    }

    fn store<const BYTES: usize>(&mut self) {
        if self.is_in_frame {
            self.bytes.extend_from_slice(&self.loose.to_le_bytes()[..BYTES]);
            self.is_in_frame = self.bytes.len() <= MAX_FRAME_BYTES + 2;
        }
        self.loose >>= 8 * BYTES;
        self.loose_count -= 8 * BYTES as u32;
    }

    /// The newest bit of `recent` is no data: it was stuffed, or belongs to a flag or an abort.
    #[inline]
    fn after_five_ones(&mut self, recent: u8, on_flag: impl FnOnce(Option<&[u8]>)) {
        if recent == FLAG {
            on_flag(self.close());
            self.bytes.clear();
            (self.loose, self.loose_count, self.is_in_frame) = (0, 0, true);
        } else if recent >= 0xFE {
            self.is_in_frame = false;
        }
    }

    fn close(&mut self) -> Option<&[u8]> {
        // Six bits of the closing flag have been taken for data.
        self.is_in_frame &= self.loose_count % 8 == 6;
        while self.is_in_frame && self.loose_count >= 8 {
            self.store::<1>();
        }
        let (frame, fcs) = self.bytes.split_last_chunk()?;
        (self.is_in_frame && !frame.is_empty() && crc16_x25(frame) == u16::from_le_bytes(*fcs))
            .then_some(frame)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scrambler::Scrambler;

    #[test]
    fn words_of_any_length_give_what_single_levels_give() {
        let (mut rng, mut levels, mut sent) = (fastrand::Rng::with_seed(1), Vec::new(), Vec::new());
        for len in (1..60).chain(MAX_FRAME_BYTES - 4..MAX_FRAME_BYTES + 5) {
            let frame = Vec::from_iter((0..len).map(|_| rng.u8(..) | rng.u8(..)));
            levels.extend((0..rng.usize(..300)).map(|_| rng.bool()));
            levels.extend(encode(&frame, 2, 1));
            sent.extend((len <= MAX_FRAME_BYTES).then_some((levels.len() - 1, frame)));
        }
        let (mut deframer, mut heard) = (Deframer::default(), Vec::new());
        for (index, &level) in levels.iter().enumerate() {
            deframer.push(level, |frame| heard.extend(frame.map(|it| (index, it.to_vec()))));
        }
        assert_eq!(heard, sent);

        let mut on = Scrambler::default();
        levels.iter_mut().for_each(|level| *level = on.scramble(*level));
        for len in 1..=32 {
            let (mut deframer, mut off, mut heard) =
                (Deframer::default(), Scrambler::default(), Vec::new());
            for (index, part) in levels.chunks(len).enumerate() {
                let word = part.iter().rev().fold(0, |word, &level| word << 1 | u32::from(level));
                let count = part.len() as u32;
                deframer.push_word(off.descramble_word(word, count), count, |place, frame| {
                    heard.extend(frame.map(|it| (index * len + place as usize, it.to_vec())));
                });
            }
            assert_eq!(heard, sent, "{len}");
        }
    }
}

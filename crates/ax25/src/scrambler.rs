//! The self-synchronising G3RUH scrambler, 1 + x¹² + x¹⁷.

/// Holds the latest bits on the line, the newest on top. One instance serves one direction.
#[derive(Clone, Copy, Default)]
pub struct Scrambler(u32);

impl Scrambler {
    /// Returns the level to send.
    pub fn scramble(&mut self, bit: bool) -> bool {
        let line = bit ^ self.mask();
        self.0 = self.0 >> 1 | u32::from(line) << 31;
        line
    }

    /// Returns the bit that was sent.
    #[inline]
    pub fn descramble(&mut self, line: bool) -> bool {
        let bit = line ^ self.mask();
        self.0 = self.0 >> 1 | u32::from(line) << 31;
        bit
    }

    /// Descrambles up to 32 levels, the oldest in the lowest bit. Higher bits are left undefined.
    #[inline]
    pub(crate) fn descramble_word(&mut self, line: u32, count: u32) -> u32 {
        let all = u64::from(line) << 32 | u64::from(self.0);
        self.0 = (all >> count) as u32;
        (all >> 32 ^ all >> 20 ^ all >> 15) as u32
    }

    #[inline]
    fn mask(self) -> bool {
        (self.0 >> 20 ^ self.0 >> 15) & 1 == 1
    }
}

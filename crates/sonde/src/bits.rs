//! Bits, bytes and the small codes that several types share.

use crate::gfsk::KNOWN;

/// Bits in a character of a serial line: a start bit, eight from the lowest up, and a stop bit.
pub(crate) const CHARACTER_BITS: usize = 10;

/// The lowest `count` bits of `value`, the highest first.
pub(crate) fn high_first(value: u64, count: usize) -> impl Iterator<Item = bool> + Clone {
    (0..count).rev().map(move |bit| value >> bit & 1 == 1)
}

/// Eight soft bits to a byte, the highest first.
pub(crate) fn pack(soft: &[f32]) -> Vec<u8> {
    let byte = |bits: &[f32]| bits.iter().fold(0, |byte, &bit| byte << 1 | u8::from(bit > 0.0));
    soft.chunks(8).map(byte).collect()
}

/// A one is low then high.
pub(crate) fn manchester(bits: impl Iterator<Item = bool>) -> impl Iterator<Item = bool> {
    bits.flat_map(|bit| [!bit, bit])
}

/// Bytes as a serial line sends them.
pub(crate) fn characters(bytes: &[u8]) -> impl Iterator<Item = bool> {
    let character = |byte: u8| (u16::from(byte) | 0x100) << 1;
    bytes
        .iter()
        .flat_map(move |&byte| (0..CHARACTER_BITS).map(move |i| character(byte) >> i & 1 == 1))
}

/// The soft bits known of `count` characters before they are heard.
pub(crate) fn character_priors(count: usize) -> impl Iterator<Item = f32> {
    std::iter::repeat_n([-KNOWN, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, KNOWN], count).flatten()
}

/// How well soft bits agree with the given ones.
pub(crate) fn agreement(soft: &[f32], bits: impl Iterator<Item = bool>) -> f32 {
    soft.iter().zip(bits).map(|(&soft, bit)| if bit { soft } else { -soft }).sum()
}

/// How many of the soft bits are expected to be wrong.
pub(crate) fn expected_errors(soft: &[f32]) -> f32 {
    soft.iter().map(|bit| 1.0 / (1.0 + bit.abs().min(40.0).exp())).sum()
}

/// The `N` bytes at `start`.
pub(crate) fn field<const N: usize>(bytes: &[u8], start: usize) -> Option<[u8; N]> {
    bytes.get(start..)?.first_chunk().copied()
}

pub(crate) fn put(bytes: &mut [u8], start: usize, field: &[u8]) {
    bytes[start..][..field.len()].copy_from_slice(field);
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect()
}

/// The likeliest reading of one word of an extended Hamming (8, 4) code.
pub(crate) struct Nibble {
    pub value: u8,
    /// The sum of the soft bits that it overrules.
    pub cost: f32,
    /// The odds that another word was sent.
    pub doubt: f32,
}

impl Nibble {
    /// `code` has the word for each value, its first bit highest.
    pub fn read(soft: [f32; 8], code: &[u8; 16]) -> Self {
        let scores = code.map(|word| agreement(&soft, high_first(word.into(), 8)) / 2.0);
        let value = (0..16).max_by(|&a, &b| scores[a].total_cmp(&scores[b])).unwrap_or(0);
        let rivals = (0..16).filter(|&other| other != value);
        let unbound = agreement(&soft, soft.iter().map(|&bit| bit > 0.0)) / 2.0;
        Self {
            value: value as u8,
            cost: unbound - scores[value],
            doubt: rivals.map(|other| (scores[other] - scores[value]).exp()).sum(),
        }
    }
}

/// The words of the linear code in which the bits of a value, from the lowest up, add these rows.
pub(crate) const fn code_of(rows: [u8; 4]) -> [u8; 16] {
    let (mut code, mut value) = ([0; 16], 1usize);
    while value < 16 {
        code[value] = code[value & (value - 1)] ^ rows[value.trailing_zeros() as usize];
        value += 1;
    }
    code
}

//! The layout of a frame.
//!
//! A frame is a header, 48 parity bytes, a byte that gives its length, and a chain of blocks. A
//! block is an id, a length, data, and a CRC of the data. Numbers are little-endian.

use skyrelay_fec::crc16_ccitt;
use std::ops::Range;

pub(super) const HEADER: [u8; 8] = [0x86, 0x35, 0xF4, 0x40, 0x93, 0xDF, 0x1A, 0x60];
pub(super) const PARITY: Range<usize> = 8..56;
pub(super) const LENGTH_BYTE: usize = 56;
pub(super) const FIRST_BLOCK: usize = 57;
pub(super) const STANDARD_LEN: usize = 320;
pub(super) const EXTENDED_LEN: usize = 518;
/// The length byte of a standard frame. An extended frame has the opposite bits.
pub(super) const STANDARD_MARK: u8 = 0x0F;
/// The bytes of a block that are not data.
pub(super) const BLOCK_OVERHEAD: usize = 4;

/// Block ids.
pub(super) mod id {
    pub const PADDING: u8 = 0x76;
    pub const STATUS: u8 = 0x79;
    pub const SENSORS: u8 = 0x7A;
    pub const GPS_POSITION: u8 = 0x7B;
    pub const GPS_TIME: u8 = 0x7C;
    pub const GPS_RANGES: u8 = 0x7D;
    pub const XDATA: u8 = 0x7E;
    /// The sensors of an RS41-SGM, which has no pressure.
    pub const SHORT_SENSORS: u8 = 0x7F;
    pub const ENCRYPTED: u8 = 0x80;
    pub const GNSS_FIX: u8 = 0x82;
    pub const GNSS_SATELLITES: u8 = 0x83;
}

const WHITENING: [u8; 64] = [
    0x96, 0x83, 0x3E, 0x51, 0xB1, 0x49, 0x08, 0x98, 0x32, 0x05, 0x59, 0x0E, 0xF9, 0x44, 0xC6, 0x26,
    0x21, 0x60, 0xC2, 0xEA, 0x79, 0x5D, 0x6D, 0xA1, 0x54, 0x69, 0x47, 0x0C, 0xDC, 0xE8, 0x5C, 0xF1,
    0xF7, 0x76, 0x82, 0x7F, 0x07, 0x99, 0xA2, 0x2C, 0x93, 0x7C, 0x30, 0x63, 0xF5, 0x10, 0x2E, 0x61,
    0xD0, 0xBC, 0xB4, 0xB6, 0x06, 0xAA, 0xF4, 0x23, 0x78, 0x6E, 0x3B, 0xAE, 0xBF, 0x7B, 0x4C, 0xC1,
];

/// The frame's bits as they are sent: whitened, and the lowest of each byte first.
pub(super) fn bits_on_air(frame: &[u8]) -> impl Iterator<Item = bool> {
    let whitened = frame.iter().zip(WHITENING.iter().cycle()).map(|(byte, mask)| byte ^ mask);
    whitened.flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1 == 1))
}

/// The same bits as plus or minus one.
pub(super) fn symbols(frame: &[u8]) -> Vec<f32> {
    let mut symbols = vec![[0.0; 8]; frame.len()];
    for ((symbols, byte), mask) in symbols.iter_mut().zip(frame).zip(WHITENING.iter().cycle()) {
        *symbols = std::array::from_fn(|bit| f32::from((byte ^ mask) >> bit & 1) * 2.0 - 1.0);
    }
    symbols.into_flattened()
}

/// The frame that the signs of the soft bits spell.
pub(super) fn bytes_from(soft: &[f32]) -> Vec<u8> {
    let pack =
        |bits: &[f32; 8]| bits.iter().rev().fold(0, |byte, &bit| byte << 1 | u8::from(bit > 0.0));
    soft.as_chunks()
        .0
        .iter()
        .zip(WHITENING.iter().cycle())
        .map(|(bits, mask)| pack(bits) ^ mask)
        .collect()
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Block<'a> {
    /// Its place in the frame.
    pub start: usize,
    pub id: u8,
    pub data: &'a [u8],
    crc: u16,
}

impl<'a> Block<'a> {
    pub fn at(frame: &'a [u8], start: usize) -> Option<Self> {
        let (&[id, len], rest) = frame.get(start..)?.split_first_chunk()?;
        let (data, rest) = rest.split_at_checked(len.into())?;
        Some(Self { start, id, data, crc: u16::from_le_bytes(*rest.first_chunk()?) })
    }

    pub fn range(&self) -> Range<usize> {
        self.start..self.start + self.data.len() + BLOCK_OVERHEAD
    }

    pub fn is_intact(&self) -> bool {
        crc16_ccitt(self.data) == self.crc
    }
}

/// Follows the chain of blocks, intact or not.
pub(super) fn blocks(frame: &[u8]) -> impl Iterator<Item = Block<'_>> {
    std::iter::successors(Block::at(frame, FIRST_BLOCK), |block| {
        Block::at(frame, block.range().end)
    })
}

/// Whether intact blocks fill the frame.
pub(super) fn is_intact(frame: &[u8]) -> bool {
    let end =
        blocks(frame).take_while(Block::is_intact).last().map_or(0, |block| block.range().end);
    end + BLOCK_OVERHEAD > frame.len()
}

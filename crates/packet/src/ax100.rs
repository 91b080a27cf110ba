//! The two Reed-Solomon framings of the GomSpace AX100 radio.

use crate::framer::{Bit, Eye, Found};
use crate::{Framing, Link};
use skyrelay_ax25::parts::{QUORUM, Scrambler};
use skyrelay_fec::{ReedSolomon, golay, randomise};
use std::array::from_fn;
use std::sync::LazyLock;

const PARITY: usize = 32;
/// A CSP header.
pub const MIN_BYTES: usize = 4;
const SYNC_BITS: usize = 32;
const MAX_SYNC_ERRORS: u32 = 5;
/// In the sync word and the Golay word together.
const MAX_HEADER_ERRORS: u32 = 8;
/// Holds the longest frame with its header.
const RING_LEN: usize = 4096;
const MAX_WAITING: usize = 16;
/// Below this opening no word can be corrected, so none is tried.
const HOPELESS_EYE: f32 = 2.2;
/// A bit this far from the threshold is seldom wrong.
const FIRM_MARGIN: f32 = 0.7;
/// The highest chance that a random word would pass for the one decoded.
const MAX_RISK: f64 = 1e-10;
/// The flags beside the length that announce the randomiser and Reed-Solomon.
const GOLAY_FLAGS: u16 = 0x600;

static CODE: LazyLock<Option<ReedSolomon>> =
    LazyLock::new(|| ReedSolomon::new(0x187, 112, 11, PARITY).ok());

/// The longest frame. Without Golay, the length byte counts itself.
pub fn max_bytes(framing: Framing) -> usize {
    255 - PARITY - usize::from(framing != Framing::Ax100Golay)
}

/// The line levels of a frame of allowed length.
pub fn encode(link: &Link, frame: &[u8], lead_bytes: usize, tail_bytes: usize) -> Vec<bool> {
    let mut word = [frame, &[0; PARITY]].concat();
    let is_coded = CODE.as_ref().is_some_and(|code| code.encode(&mut word).is_ok());
    debug_assert!(is_coded);
    let has_golay = link.framing == Framing::Ax100Golay;
    let mut bytes = vec![0xAA; lead_bytes];
    bytes.extend(link.sync_word.to_be_bytes());
    if has_golay {
        bytes.extend(&golay::encode(GOLAY_FLAGS | word.len() as u16).to_be_bytes()[1..]);
        randomise(&mut word);
    } else {
        bytes.push(word.len() as u8 + 1);
    }
    bytes.extend(word);
    bytes.resize(bytes.len() + tail_bytes, 0xAA);
    let mut scrambler = Scrambler::default();
    let bits = bytes.iter().flat_map(|byte| (0..8).map(move |place| byte << place & 0x80 != 0));
    bits.map(|bit| if has_golay { bit } else { scrambler.scramble(bit) }).collect()
}

/// A sync word whose frame is still arriving.
#[derive(Clone, Copy)]
struct Waiting {
    /// The number of the first bit after the sync word, and when it began.
    first: u64,
    start: f64,
    sign: f32,
    errors: u32,
    /// The length of the Reed-Solomon word, once the header has been read.
    len: Option<usize>,
    due: u64,
}

#[derive(Clone)]
pub struct Receiver {
    sync_word: u32,
    has_golay: bool,
    scrambler: Scrambler,
    recent: u32,
    count: u64,
    /// The margins on the line, with the sign of the bit after any descrambling.
    ring: Box<[f32; RING_LEN]>,
    waiting: Vec<Waiting>,
    next_due: u64,
}

impl Receiver {
    pub fn new(framing: Framing, sync_word: u32) -> Self {
        Self {
            sync_word,
            has_golay: framing == Framing::Ax100Golay,
            scrambler: Scrambler::default(),
            recent: 0,
            count: RING_LEN as u64,
            ring: Box::new([0.0; RING_LEN]),
            waiting: Vec::new(),
            next_due: u64::MAX,
        }
    }

    #[inline]
    pub fn push(&mut self, bit: Bit, found: &mut Vec<Found>) {
        let level = if self.has_golay { bit.level } else { self.scrambler.descramble(bit.level) };
        let sign = f32::from(u8::from(level)) * 2.0 - 1.0;
        self.ring[self.count as usize % RING_LEN] = (bit.margin + 1e-6) * sign;
        self.count += 1;
        self.recent = self.recent << 1 | u32::from(level);
        let wrong = (self.recent ^ self.sync_word).count_ones();
        let errors = wrong.min(SYNC_BITS as u32 - wrong);
        if errors <= MAX_SYNC_ERRORS && self.waiting.len() < MAX_WAITING {
            let (first, due) = (self.count, self.count + self.header_bits());
            let sign = if wrong == errors { 1.0 } else { -1.0 };
            self.waiting.push(Waiting {
                first,
                start: bit.time + 0.5,
                sign,
                errors,
                len: None,
                due,
            });
            self.next_due = self.next_due.min(due);
        }
        if self.count >= self.next_due {
            self.serve(bit.time + 0.5, found);
        }
    }

    fn header_bits(&self) -> u64 {
        if self.has_golay { 24 } else { 8 }
    }

    /// Without Golay, the byte after the word helps to check the length.
    fn trailing_bits(&self) -> u64 {
        if self.has_golay { 0 } else { 8 }
    }

    fn line(&self, number: u64) -> f32 {
        self.ring[number as usize % RING_LEN]
    }

    /// A bit, positive for a one. One that was descrambled is as doubtful as the worst of its three.
    fn soft(&self, frame: &Waiting, place: u64) -> f32 {
        let number = frame.first + place;
        let taps: &[u64] = if self.has_golay { &[0] } else { &[0, 12, 17] };
        let margin =
            taps.iter().map(|back| self.line(number - back).abs()).fold(f32::MAX, f32::min);
        margin.copysign(self.line(number) * frame.sign)
    }

    #[cold]
    fn serve(&mut self, now: f64, found: &mut Vec<Found>) {
        let (end, last) = (now - self.trailing_bits() as f64, self.count - self.trailing_bits());
        while let Some(index) = self.waiting.iter().position(|it| it.due <= self.count) {
            let frame = self.waiting.swap_remove(index);
            let Some(len) = frame.len else {
                for len in self.lengths(&frame) {
                    let due = self.count + 8 * len as u64 + self.trailing_bits();
                    self.waiting.push(Waiting { len: Some(len), due, ..frame });
                }
                continue;
            };
            // Reed-Solomon needs no second opinion from another detector.
            if found.last().is_some_and(|it| it.end == end) {
                continue;
            }
            let mut eye = Eye::default();
            (frame.first..last).for_each(|number| eye.push(self.line(number).abs()));
            // The demodulator skips time when it loses the clock.
            let is_unbroken = end - frame.start < 1.1 * f64::from(eye.count);
            if is_unbroken && eye.opening() > HOPELESS_EYE && !self.may_be_longer(&frame, len) {
                let (start, eye) = (frame.start + self.header_bits() as f64, eye.opening());
                let framing =
                    if self.has_golay { Framing::Ax100Golay } else { Framing::Ax100ReedSolomon };
                let read = self.read(&frame, len);
                found.extend(read.map(|bytes| Found {
                    bytes,
                    start,
                    end,
                    eye,
                    framing,
                    votes: QUORUM,
                }));
            }
        }
        self.next_due = self.waiting.iter().map(|it| it.due).min().unwrap_or(u64::MAX);
    }

    /// The lengths of Reed-Solomon word that the header may stand for.
    fn lengths(&self, frame: &Waiting) -> Vec<usize> {
        let mut lengths = Vec::new();
        if self.has_golay {
            let soft = from_fn(|i| self.soft(frame, i as u64));
            let data = golay::decode(&soft);
            if frame.errors + (golay::encode(data) ^ pack(&soft)).count_ones() <= MAX_HEADER_ERRORS
            {
                // Senders set the flags carelessly, so they are ignored.
                lengths.push(usize::from(data & 0xFF));
            }
        } else {
            // Nothing protects this byte, so its doubtful bits are tried both ways.
            let soft: [f32; 8] = from_fn(|i| self.soft(frame, i as u64));
            let doubtful = (0..8).filter(|&i| frame.errors <= 3 && soft[i].abs() < 0.3).take(3);
            let flips = std::iter::once(0).chain(doubtful.map(|i| 0x80 >> i));
            lengths.extend(flips.map(|flip| (pack(&soft) as usize ^ flip).saturating_sub(1)));
        }
        lengths.retain(|&len| len >= PARITY + MIN_BYTES);
        lengths
    }

    /// A word that ends in a zero is still a word without it, so a length that is one too small
    /// can decode. That is suspected if the length is in doubt and something like a zero follows.
    fn may_be_longer(&self, frame: &Waiting, len: usize) -> bool {
        let byte = |first: usize| -> [f32; 8] { from_fn(|i| self.soft(frame, (first + i) as u64)) };
        let header = byte(0);
        let differing = pack(&header) as usize ^ (len + 2);
        let doubt = (0..8).filter(|i| differing & 0x80 >> i != 0).map(|i| header[i].abs());
        !self.has_golay
            && doubt.sum::<f32>() < FIRM_MARGIN
            && pack(&byte(8 + 8 * len)).count_ones() <= 2
    }

    fn read(&self, frame: &Waiting, len: usize) -> Option<Vec<u8>> {
        let byte = |index: usize| {
            let soft: [f32; 8] =
                from_fn(|i| self.soft(frame, self.header_bits() + (8 * index + i) as u64));
            (pack(&soft) as u8, soft.iter().map(|it| (-4.0 * it.abs()).exp()).sum::<f32>())
        };
        let (word, doubts): (Vec<u8>, Vec<f32>) = (0..len).map(byte).unzip();
        let mut worst_first: Vec<usize> = (0..len).collect();
        worst_first.sort_unstable_by(|&a, &b| doubts[b].total_cmp(&doubts[a]));
        if !self.has_golay {
            return correct(&word, &worst_first);
        }
        let mut plain = word.clone();
        randomise(&mut plain);
        // A few senders turn the randomiser off.
        correct(&plain, &worst_first).or_else(|| correct(&word, &[]))
    }
}

fn pack(soft: &[f32]) -> u32 {
    soft.iter().fold(0, |bits, &it| bits << 1 | u32::from(it > 0.0))
}

/// The message of a word, erasing more and more of its doubtful bytes until it can be corrected.
fn correct(received: &[u8], worst_first: &[usize]) -> Option<Vec<u8>> {
    let code = CODE.as_ref()?;
    [0, 6, 10, 14, 18, 22].into_iter().find_map(|count| {
        let erased = worst_first.get(..count)?;
        let mut word = received.to_vec();
        code.decode(&mut word, erased).ok()?;
        let errors = (0..word.len()).filter(|i| word[*i] != received[*i] && !erased.contains(i));
        let errors = errors.count();
        let patterns: f64 =
            (0..errors).map(|i| 255.0 * (word.len() - count - i) as f64 / (i + 1) as f64).product();
        let risk = patterns / 256f64.powi((PARITY - count) as i32);
        // A word followed by zeros is a word too, so a length that is too great decodes, as does
        // a dead line.
        let is_padded =
            word.ends_with(&[0, 0]) || word.ends_with(&[0]) && !received.ends_with(&[0]);
        let is_constant = word.iter().all(|&byte| byte == word[0]);
        word.truncate(word.len() - PARITY);
        (risk <= MAX_RISK && !is_padded && !is_constant).then_some(word)
    })
}

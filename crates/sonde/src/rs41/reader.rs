//! Turns one burst into a frame, with more effort the worse the burst is.

use super::correction::{Correction, correct, correct_plainly};
use super::frame::{
    self, Block, EXTENDED_LEN, HEADER, LENGTH_BYTE, STANDARD_LEN, STANDARD_MARK, id,
};
use super::predictor::Predictor;
use super::{FORMAT, TYPE, parser};
use crate::bits::expected_errors;
use crate::geodesy::Place;
use crate::gfsk::{
    BurstReader, FLUTTERING, Format, HEADER_BITS, Header, JUMPING, KNOWN, Lock, ROUGH, STEADY,
    Timing, USUAL, follow,
};
use crate::types::Decoded;
use crate::{Heard, Memory, Telemetry};

/// Enough of a frame to hold its length byte.
const LEAD_BITS: usize = 8 * (LENGTH_BYTE + 8);

/// How far the symbol clock may be off: in a sonde that has been measured, and in a new one.
const KNOWN_CLOCK: f64 = 10e-6;
const USUAL_CLOCK: f64 = 60e-6;

/// Above this SNR, bits that are read one at a time are nearly always good enough.
const GLANCE_SNR_DB: f32 = 12.0;

/// A block of a partial frame may be expected to hold this many wrong bits. Its CRC catches three.
const MAX_EXPECTED_ERRORS: f32 = 0.3;
/// A partial frame must follow a whole one within this time, and at no more than this speed.
const MAX_PARTIAL_GAP_S: f64 = 60.0;
const MAX_SPEED_M_S: f64 = 200.0;

/// The last whole frame on a channel.
struct Previous {
    heard: Heard,
    clock_error: f64,
    /// Whether its sample index can be compared with the present ones.
    is_timed: bool,
}

pub(super) struct Reader {
    memory: Memory,
    predictor: Predictor,
    previous: Option<Previous>,
}

/// Puts the header at the start of some soft bits.
fn with_header(mut priors: Vec<f32>) -> Vec<f32> {
    for (prior, symbol) in priors[..HEADER_BITS].iter_mut().zip(frame::symbols(&HEADER)) {
        *prior = KNOWN * symbol;
    }
    priors
}

impl BurstReader for Reader {
    const FORMAT: &'static Format = &FORMAT;
    const LEAD_BITS: usize = LEAD_BITS;

    fn header() -> Header {
        let symbols = frame::symbols(&HEADER);
        std::array::from_fn(|bit| symbols[bit])
    }

    fn expected_timing(&self, start: f64) -> Timing {
        let (clock_error, clock_doubt) = self
            .previous
            .as_ref()
            .map_or((0.0, USUAL_CLOCK), |last| (last.clock_error, KNOWN_CLOCK));
        Timing { start, clock_error, clock_doubt }
    }

    fn lose_time(&mut self) {
        if let Some(previous) = &mut self.previous {
            previous.is_timed = false;
        }
    }

    /// Reads the length byte. A fade over it is settled by the length of the last frame.
    fn bits<L: Lock>(&self, lock: &L, samples: &[L::Sample]) -> usize {
        if let Some(Previous { heard, .. }) = &self.previous
            && let Some(signs) = self.glance(lock, samples, LEAD_BITS)
            && frame::bytes_from(&signs)[LENGTH_BYTE] == heard.bytes[LENGTH_BYTE]
        {
            return 8 * heard.bytes.len();
        }
        let priors = with_header(vec![0.0; LEAD_BITS]);
        let stretches: &[usize] = if self.previous.is_some() { &[] } else { &[LEAD_BITS / 2] };
        let soft =
            follow(lock.loosened(), samples, &priors, stretches).detect(samples, &priors, ROUGH);
        let standard = frame::symbols(&[STANDARD_MARK; LENGTH_BYTE + 1]);
        let agreement: f32 =
            soft.iter().zip(standard).skip(8 * LENGTH_BYTE).map(|(a, b)| a * b).sum();
        let habit = match &self.previous {
            Some(previous) if previous.heard.bytes[LENGTH_BYTE] != STANDARD_MARK => -10.0,
            _ => 10.0,
        };
        8 * if agreement + habit < 0.0 { EXTENDED_LEN } else { STANDARD_LEN }
    }

    fn read<L: Lock>(
        &mut self,
        found: &L,
        samples: &[L::Sample],
        bits: usize,
        index: u64,
    ) -> Option<Decoded> {
        if let Some(mended) = self.glance(found, samples, bits).and_then(|it| correct_plainly(&it))
        {
            // The header's first measurement was taken before its timing was known.
            let mut lock = found.clone();
            lock.refine(samples, &Self::header());
            return self.accept(mended, lock, samples, index);
        }
        let unaided = with_header(vec![0.0; bits]);
        let mut lock = follow(found.clone(), samples, &unaided, &[LEAD_BITS]);
        let first_reading = lock.detect(samples, &unaided, USUAL);
        let mended = match correct(&first_reading) {
            Correction::Whole(bytes, changed) => (bytes, changed),
            Correction::Failed(bytes, _) => {
                lock.refine(samples, &first_reading);
                match self.retry(found, &mut lock, samples, bits / 8) {
                    Some(mended) => mended,
                    None => {
                        let telemetry = self.salvage(&bytes, &first_reading, index)?;
                        let heard = Heard { bytes, partial: true, telemetry, ..Heard::default() };
                        return Some(FORMAT.measured(heard, &lock, index));
                    }
                }
            }
        };
        self.accept(mended, lock, samples, index)
    }
}

impl Reader {
    pub fn new(memory: Memory) -> Self {
        Self { memory, predictor: Predictor::default(), previous: None }
    }

    /// The short cut, for a sonde whose clock is known and whose last frame was strong.
    fn glance<L: Lock>(&self, lock: &L, samples: &[L::Sample], bits: usize) -> Option<Vec<f32>> {
        self.previous.as_ref().filter(|previous| previous.heard.snr_db > GLANCE_SNR_DB)?;
        lock.glance(samples, bits)
    }

    /// Reads and measures a frame that Reed-Solomon has passed, and learns from it.
    fn accept<L: Lock>(
        &mut self,
        (bytes, corrected_bytes): (Vec<u8>, usize),
        mut lock: L,
        samples: &[L::Sample],
        index: u64,
    ) -> Option<Decoded> {
        let blocks: Vec<_> = frame::blocks(&bytes).filter(Block::is_intact).collect();
        let telemetry = parser::parse(&blocks, &self.memory, true)?;
        lock.refine(samples, &frame::symbols(&bytes));
        let last_serial = self.previous.as_ref().map(|last| &last.heard.telemetry.serial);
        self.predictor.learn(&bytes, last_serial == Some(&telemetry.serial));
        let frame = FORMAT.measured(
            Heard { bytes, corrected_bytes, telemetry, ..Heard::default() },
            &lock,
            index,
        );
        let clock_error = lock.timing().clock_error;
        self.previous = Some(Previous { heard: frame.heard.clone(), clock_error, is_timed: true });
        Some(frame)
    }

    /// Tries again with the predictor's help: as measured so far, then as if clock and
    /// carrier were poor.
    fn retry<L: Lock>(
        &self,
        found: &L,
        lock: &mut L,
        samples: &[L::Sample],
        len: usize,
    ) -> Option<(Vec<u8>, usize)> {
        let mut priors = with_header(self.predictor.priors(len));
        for (coherence, starts_afresh) in
            [(STEADY, false), (STEADY, false), (FLUTTERING, false), (JUMPING, false), (USUAL, true)]
        {
            let mut trial = lock.clone();
            if starts_afresh {
                trial = follow(found.loosened(), samples, &priors, &[192, 384, 768, 1536, 8 * len]);
            }
            let soft = trial.detect(samples, &priors, coherence);
            match correct(&soft) {
                Correction::Whole(bytes, changed) => {
                    // A copy of the last frame is just what guesses alone would lead to.
                    let is_new =
                        self.previous.as_ref().is_none_or(|last| last.heard.bytes != bytes);
                    *lock = trial;
                    return (is_new && frame::is_intact(&bytes)).then_some((bytes, changed));
                }
                Correction::Failed(bytes, settled) => {
                    // One codeword's bytes are pilots for the other's, which lie between them.
                    let symbols = frame::symbols(&bytes);
                    for bit in settled.into_iter().flat_map(|place| 8 * place..8 * place + 8) {
                        priors[bit] = KNOWN * symbols[bit];
                    }
                    if coherence == STEADY {
                        lock.refine(samples, &soft);
                    }
                }
            }
        }
        None
    }

    /// Takes what is safe from a frame that Reed-Solomon could not mend.
    ///
    /// Each block must lie where it did in the last whole frame, have been heard clearly with no
    /// help from guesses, and pass its CRC on this one attempt. Serial, frame number, time and
    /// position must all follow on from that frame.
    fn salvage(&self, bytes: &[u8], soft: &[f32], index: u64) -> Option<Telemetry> {
        let last = &self.previous.as_ref().filter(|previous| previous.is_timed)?.heard;
        let gap_s = (index.checked_sub(last.sample_index)? as f64 / TYPE.rate_hz).round();
        let is_clear = |block: &Block| {
            let bits = 8 * block.start..8 * block.range().end;
            expected_errors(&soft[bits]) < MAX_EXPECTED_ERRORS && block.is_intact()
        };
        let blocks: Vec<_> = frame::blocks(&last.bytes)
            .filter_map(|old| {
                Block::at(bytes, old.start)
                    .filter(|new| (new.id, new.range()) == (old.id, old.range()))
            })
            // With one instrument's block missing, the rest would pass for all of them.
            .filter(|block| block.id != id::XDATA && is_clear(block))
            .collect();
        let (new, old) = (parser::parse(&blocks, &self.memory, false)?, &last.telemetry);

        let is_near =
            |new: Place| old.place().is_some_and(|old| new.distance_m(old) < MAX_SPEED_M_S * gap_s);
        let is_due = |new: i64| {
            old.datetime_ms.is_some_and(|old| ((new - old) as f64 / 1e3 - gap_s).abs() < 1.5)
        };
        let follows = (1.0..=MAX_PARTIAL_GAP_S).contains(&gap_s)
            && new.serial == old.serial
            && new.frame == old.frame.map(|frame| frame + gap_s as u32)
            && new.encrypted == old.encrypted
            && new.place().is_none_or(is_near)
            && new.datetime_ms.is_none_or(is_due);
        follows.then_some(new)
    }
}

//! Turns one burst into a frame.

use super::{FORMAT, FRAME_START, frame, symbols};
use crate::Heard;
use crate::bits::pack;
use crate::gfsk::{BurstReader, Format, HEADER_BITS, Header, Lock, STEADY, Timing, USUAL};
use crate::gfsk::{FLUTTERING, ROUGH, follow, header_of, header_priors};
use crate::mend::mend;
use crate::types::Decoded;

const BYTE_SYMBOLS: usize = 16;
/// An M10 sends at 9616 or 9600 baud, and an M20 at 9600. These are clock errors and their doubts.
const NEW_M10_CLOCK: (f64, f64) = (-1.3e-3, 1e-3);
const NEW_M20_CLOCK: (f64, f64) = (0.0, 3e-4);
const KNOWN_CLOCK_DOUBT: f64 = 4e-5;
/// Any other frame that passes must be a million times less likely.
const MARGIN: f32 = 14.0;

pub(super) struct Reader {
    is_m20: bool,
    clock: (f64, f64),
}

impl Reader {
    pub fn new(is_m20: bool) -> Self {
        Self { is_m20, clock: if is_m20 { NEW_M20_CLOCK } else { NEW_M10_CLOCK } }
    }
}

/// One soft bit for each pair of symbols in the frame.
fn levels(symbols: &[f32]) -> Vec<f32> {
    symbols[FRAME_START..]
        .as_chunks()
        .0
        .iter()
        .map(|[first, second]| (second - first) / 2.0)
        .collect()
}

/// A bit is one where the level stays the same.
fn differences(levels: &[u8]) -> Vec<u8> {
    let before = std::iter::once(&1).chain(levels);
    levels.iter().zip(before).map(|(now, before)| !(now ^ (now >> 1 | before << 7))).collect()
}

impl BurstReader for Reader {
    const FORMAT: &'static Format = &FORMAT;
    const LEAD_BITS: usize = FRAME_START + 4 * BYTE_SYMBOLS;

    fn header() -> Header {
        let symbols: Vec<_> = symbols(&[frame::M10_LEN as u8]).collect();
        header_of(&symbols[..symbols.len() - BYTE_SYMBOLS + HEADER_BITS - FRAME_START])
    }

    fn expected_timing(&self, start: f64) -> Timing {
        Timing { start, clock_error: self.clock.0, clock_doubt: self.clock.1 }
    }

    /// The first byte counts those after it, and the second names the type.
    fn bits<L: Lock>(&self, lock: &L, samples: &[L::Sample]) -> usize {
        let soft = lock.detect(samples, &header_priors(&Self::header(), Self::LEAD_BITS), ROUGH);
        let start = differences(&pack(&levels(&soft)));
        let len = usize::from(start[0]) + 1;
        let is_wanted = frame::is_m20(start[1], len) == Some(self.is_m20);
        if is_wanted { FRAME_START + len * BYTE_SYMBOLS } else { Self::LEAD_BITS }
    }

    fn read<L: Lock>(
        &mut self,
        found: &L,
        samples: &[L::Sample],
        bits: usize,
        index: u64,
    ) -> Option<Decoded> {
        (bits > Self::LEAD_BITS).then_some(())?;
        let priors = header_priors(&Self::header(), bits);
        let attempts: [(L, &[f32]); 2] = [
            (found.clone(), &[STEADY, USUAL, FLUTTERING]),
            (found.loosened(), &[USUAL, FLUTTERING]),
        ];
        let (lock, (levels, corrected_bytes)) =
            attempts.into_iter().find_map(|(lock, coherences)| {
                let lock = follow(lock, samples, &priors, &[160, 384, 800, bits]);
                let mended = coherences.iter().find_map(|&coherence| {
                    let soft = levels(&lock.detect(samples, &priors, coherence));
                    mend(&soft, MARGIN, |levels| frame::syndrome(&differences(levels)))
                })?;
                Some((lock, mended))
            })?;
        let bytes = differences(&levels);
        (frame::is_m20(bytes[1], bytes.len()) == Some(self.is_m20)).then_some(())?;
        let telemetry = frame::parse(&bytes)?;
        self.clock = (lock.timing().clock_error, KNOWN_CLOCK_DOUBT);
        let heard = Heard { bytes, corrected_bytes, telemetry, ..Heard::default() };
        Some(FORMAT.measured(heard, &lock, index))
    }
}

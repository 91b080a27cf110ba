//! Finds bursts in a channel and holds their samples until they are complete.

use super::{
    Correlator, Format, HEADER_BITS, Header, Lock, MAX_CLOCK_ERROR, Match, SPS, STRIDE, Timing,
};
use crate::types::{Decoded, Demodulator};
use std::collections::VecDeque;

/// Samples kept before a burst's first bit and after its last, for the filters.
const MARGIN: usize = 8 * SPS;
/// Silence put before the first sample, so that even the earliest match has a header's length behind it.
const PADDING: usize = HEADER_BITS * SPS + MARGIN;
/// A feature is centred on the third of its five samples.
const FEATURE_REACH: usize = 2;
/// At most this many bursts that overlap are read, which bounds the work on a run of false headers.
const MAX_OVERLAPPING: usize = 8;

/// Turns one type's bursts into frames. Lengths are in symbols from the start of the header.
pub(crate) trait BurstReader: Send {
    const FORMAT: &'static Format;
    /// As much of a burst as it takes to tell its length.
    const LEAD_BITS: usize;

    fn header() -> Header;

    fn expected_timing(&self, start: f64) -> Timing;

    /// How much of a burst `read` needs.
    fn bits<L: Lock>(&self, _lock: &L, _samples: &[L::Sample]) -> usize {
        Self::LEAD_BITS
    }

    /// Reads a burst that begins at sample `index` of the channel.
    fn read<L: Lock>(
        &mut self,
        found: &L,
        samples: &[L::Sample],
        bits: usize,
        index: u64,
    ) -> Option<Decoded>;

    /// Notes that sample indices begin anew.
    fn lose_time(&mut self) {}
}

struct Pending<L> {
    /// The index of the sample that the lock counts from.
    origin: u64,
    lock: L,
    /// The burst's length in bits, once its start has been read.
    len: Option<usize>,
}

/// The search waits while a burst is pending, so it can leave out one that proves to be a frame.
/// Sample indices here include the padding.
pub(crate) struct Receiver<L: Lock, R> {
    header: Header,
    reader: R,
    correlator: Correlator,
    samples: Vec<L::Sample>,
    /// The index of `samples[0]`.
    first: u64,
    /// The index of the next sample to search.
    searched: u64,
    matches: Vec<Match>,
    pending: VecDeque<Pending<L>>,
    /// Where the latest bursts that gave no whole frame end.
    failed_ends: Vec<u64>,
}

/// The samples that a burst of `bits` may take up.
fn span(bits: usize) -> usize {
    ((bits * SPS) as f64 * (1.0 + MAX_CLOCK_ERROR)) as usize + 2 * MARGIN
}

impl<L: Lock, R: BurstReader> Receiver<L, R> {
    pub fn new(reader: R) -> Self {
        let header = R::header();
        Self {
            header,
            reader,
            correlator: Correlator::new(&header, L::THRESHOLD, R::FORMAT.header_radius),
            samples: vec![L::Sample::default(); PADDING],
            first: 0,
            searched: PADDING as u64,
            matches: Vec::new(),
            pending: VecDeque::new(),
            failed_ends: Vec::new(),
        }
    }

    /// The index after the last sample that has arrived.
    fn end(&self) -> u64 {
        self.first + self.samples.len() as u64
    }

    /// Searches one stride, and returns whether it held a header.
    fn search(&mut self) -> bool {
        let start = (self.searched - self.first) as usize - FEATURE_REACH;
        let samples = &self.samples[start..][..STRIDE + 2 * FEATURE_REACH];
        self.correlator.advance::<L>(samples, &mut self.matches);
        self.searched += STRIDE as u64;

        let mut met_header = false;
        for found in self.matches.drain(..) {
            let origin = found.end + (PADDING - (HEADER_BITS - 1) * SPS - MARGIN) as u64;
            let samples = &self.samples[(origin - self.first) as usize..][..span(HEADER_BITS)];
            let timing = self.reader.expected_timing(MARGIN as f64);
            self.failed_ends.retain(|&end| end > origin);
            if self.pending.len() + self.failed_ends.len() < MAX_OVERLAPPING
                && let Some(lock) =
                    L::acquire(samples, timing, found.correlation, &self.header, R::FORMAT)
            {
                self.pending.push_back(Pending { origin, lock, len: None });
                met_header = true;
            }
        }
        met_header
    }

    /// Reads the bursts that are complete, oldest first.
    fn read(&mut self, frames: &mut Vec<Decoded>) {
        let arrived = self.end();
        while let Some(burst) = self.pending.front_mut() {
            let needed = span(burst.len.unwrap_or(R::LEAD_BITS));
            if burst.origin + needed as u64 > arrived {
                return;
            }
            let samples = &self.samples[(burst.origin - self.first) as usize..][..needed];
            let Some(len) = burst.len else {
                burst.len = Some(self.reader.bits(&burst.lock, samples));
                continue;
            };
            let index = (burst.origin + MARGIN as u64).saturating_sub((PADDING + SPS / 2) as u64);
            let frame = self.reader.read(&burst.lock, samples, len, index);
            let end = burst.origin + ((len - 16) * SPS) as u64;
            self.pending.pop_front();
            if frame.as_ref().is_some_and(|frame| !frame.heard.partial) {
                // What looks like a header inside a good frame is only data.
                self.pending.retain(|other| other.origin > end);
                if end > self.searched {
                    self.correlator.skip(end - self.searched);
                    self.searched = end;
                }
            } else {
                self.failed_ends.push(end);
            }
            frames.extend(frame);
        }
    }
}

impl<L: Lock, R: BurstReader> Demodulator<L::Sample> for Receiver<L, R> {
    fn push(&mut self, samples: &[L::Sample], frames: &mut Vec<Decoded>) -> bool {
        self.samples.extend_from_slice(samples);
        let mut met_header = false;
        self.read(frames);
        while self.pending.is_empty() && self.searched + (STRIDE + 2 * MARGIN) as u64 <= self.end()
        {
            met_header |= self.search();
            self.read(frames);
        }
        // A match is reported only once nothing better can follow it.
        let unsettled = PADDING + MARGIN + R::FORMAT.header_radius * SPS;
        let for_search = self.searched.saturating_sub(unsettled as u64);
        let keep = self.pending.front().map_or(for_search, |burst| burst.origin.min(for_search));
        self.samples.drain(..(keep - self.first) as usize);
        self.first = keep;
        met_header
    }

    fn finish(&mut self, frames: &mut Vec<Decoded>) {
        while !self.pending.is_empty() {
            self.push(&[L::Sample::default(); STRIDE], frames);
        }
        self.correlator = Correlator::new(&self.header, L::THRESHOLD, R::FORMAT.header_radius);
        self.samples = vec![L::Sample::default(); PADDING];
        (self.first, self.searched) = (0, PADDING as u64);
        self.failed_ends.clear();
        self.reader.lose_time();
    }
}

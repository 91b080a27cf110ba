//! The one forward transform that everything else reads.

use crate::{RangeError, aligned::Aligned, history::History, sanitise};
use multiversion::multiversion;
use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};
use std::sync::Arc;

/// Successive blocks share one part in this many.
pub(crate) const OVERLAP: usize = 8;
const BIN_HZ: f64 = 50.0;
const HISTORY_S: f64 = 1.0;
const HISTORY_BYTES: usize = 20_000_000;
/// The receiver's DC offset is averaged over this many blocks.
const DC_BLOCKS: u32 = 64;

/// An overlap-save forward FFT of one receiver's samples, with a short history.
///
/// Bins are about 50 Hz wide, and a block advances by about 17.5 ms. The history holds one second
/// or 20 MB, whichever is less.
pub struct Channeliser {
    rate_hz: f64,
    fft: Arc<dyn Fft<f32>>,
    input: Aligned,
    filled: usize,
    scratch: Vec<Complex32>,
    dc_blocks: u32,
    /// Samples taken since the start or the last gap.
    unbroken: usize,
    /// The newest block, in FFT order.
    pub(crate) spectrum: Aligned,
    /// The long-term mean of bin 0.
    pub(crate) dc: Complex32,
    /// One more than the index of the newest block.
    pub(crate) blocks: u64,
    pub(crate) history: History,
}

impl Channeliser {
    /// Takes any rate from 8 kS/s to 25 MS/s.
    pub fn new(rate_hz: f64) -> Result<Self, RangeError> {
        RangeError::check("the IQ sample rate", rate_hz, 8e3, 25e6)?;
        let len = transform_len(rate_hz / BIN_HZ);
        let fft = FftPlanner::new().plan_fft_forward(len);
        let history_blocks = (HISTORY_S * rate_hz) as usize / (len - len / OVERLAP);
        Ok(Self {
            rate_hz,
            input: Aligned::new(len),
            filled: len / OVERLAP,
            scratch: vec![Complex32::ZERO; fft.get_outofplace_scratch_len() + len / OVERLAP],
            fft,
            dc_blocks: 0,
            unbroken: 0,
            spectrum: Aligned::new(len),
            dc: Complex32::ZERO,
            blocks: 0,
            history: History::new(history_blocks.min(HISTORY_BYTES / (4 * len))),
        })
    }

    /// The input's sample rate.
    pub fn rate_hz(&self) -> f64 {
        self.rate_hz
    }

    /// The width of one bin.
    pub fn bin_hz(&self) -> f64 {
        self.rate_hz / self.input.len() as f64
    }

    /// The number of input samples from one block to the next.
    pub fn block_len(&self) -> usize {
        self.input.len() - self.input.len() / OVERLAP
    }

    /// The index of the input sample that follows the newest block. Lost samples count.
    pub fn position(&self) -> u64 {
        self.blocks.saturating_mul(self.block_len() as u64)
    }

    /// Takes samples, and calls `on_block` after each block that they complete.
    ///
    /// NaN, infinite and absurdly large (a million or more) values count as zero.
    pub fn push(&mut self, mut samples: &[Complex32], mut on_block: impl FnMut(&Self)) {
        while !samples.is_empty() {
            let (now, later) = samples.split_at(samples.len().min(self.room()));
            copy_sanitised(now, &mut self.input[self.filled..]);
            self.unbroken = self.unbroken.saturating_add(now.len());
            self.advance(now.len(), &mut on_block);
            samples = later;
        }
    }

    /// Accounts for lost samples, so that later ones keep their index.
    ///
    /// A gap of any length costs at most two blocks of work: the blocks after those are left out.
    pub fn skip(&mut self, mut samples: u64, mut on_block: impl FnMut(&Self)) {
        let mut emitted = 0;
        while samples > 0 {
            if emitted == 2 {
                self.blocks = self.blocks.saturating_add(samples / self.block_len() as u64);
                samples %= self.block_len() as u64;
            }
            let count = samples.min(self.room() as u64) as usize;
            // The receiver's DC offset goes on through the gap, so that it makes no step.
            let level = self.dc / self.input.len() as f32;
            self.input[self.filled..][..count].fill(level);
            self.unbroken = 0;
            self.advance(count, &mut on_block);
            samples -= count as u64;
            emitted += 1;
        }
    }

    /// Pads the end of the input with silence, so that its last samples reach the channels.
    pub fn flush(&mut self, on_block: impl FnMut(&Self)) {
        self.skip((self.room() + self.block_len()) as u64, on_block);
    }

    fn room(&self) -> usize {
        self.input.len() - self.filled
    }

    fn advance(&mut self, count: usize, on_block: &mut impl FnMut(&Self)) {
        self.filled += count;
        if self.room() == 0 {
            self.transform();
            on_block(self);
        }
    }

    fn transform(&mut self) {
        let step = self.block_len();
        self.filled = self.input.len() - step;
        // The transform overwrites its input, so the overlap is set aside.
        let (overlap, scratch) = self.scratch.split_at_mut(self.filled);
        overlap.copy_from_slice(&self.input[step..]);
        self.fft.process_outofplace_with_scratch(&mut self.input, &mut self.spectrum, scratch);
        self.input[..self.filled].copy_from_slice(overlap);

        if self.unbroken >= self.input.len() {
            self.dc_blocks = (self.dc_blocks + 1).min(DC_BLOCKS);
            self.dc += (self.spectrum[0] - self.dc) / self.dc_blocks as f32;
        } else if self.dc_blocks == 0 {
            self.dc = self.spectrum[0];
        }
        self.history.store(self.blocks, &self.spectrum, self.dc);
        self.blocks = self.blocks.saturating_add(1);
    }
}

/// The first length from `bins` up that the overlap divides and that transforms quickly.
pub(crate) fn transform_len(bins: f64) -> usize {
    let mut parts = ((bins / OVERLAP as f64 - 1e-9).ceil() as usize).max(1);
    loop {
        let mut rest = parts;
        for prime in [2, 3, 5, 7] {
            while rest.is_multiple_of(prime) {
                rest /= prime;
            }
        }
        if rest == 1 {
            return parts * OVERLAP;
        }
        parts += 1;
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn copy_sanitised(from: &[Complex32], to: &mut [Complex32]) {
    for (to, from) in to.iter_mut().zip(from) {
        *to = Complex32::new(sanitise(from.re), sanitise(from.im));
    }
}

//! Averaged power spectra, for scanners and waterfalls.

use crate::{Channeliser, history::unpacked};
use multiversion::multiversion;

/// Sums the Hann-windowed power of a [`Channeliser`]'s blocks.
#[derive(Clone, Debug, Default)]
pub struct SpectrumAverage {
    /// In FFT order.
    sums: Vec<f32>,
    bin_hz: f64,
    blocks: u32,
}

/// Mean power in cells of equal width, from the lowest frequency to the highest.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Spectrum {
    /// The power in each cell. The cells add up to the mean of `|sample|²`.
    pub power: Vec<f32>,
    /// The middle of the first cell, relative to the receiver's centre.
    pub first_hz: f64,
    /// The width of a cell.
    pub cell_hz: f64,
}

impl SpectrumAverage {
    /// Adds the newest block. A waterfall may save time by adding only some of the blocks.
    pub fn add(&mut self, channeliser: &Channeliser) {
        // Packed bins are half the size, and their parts come apart with no shuffle.
        let bins = channeliser.history.newest();
        let Some(last) = bins.len().checked_sub(1) else { return };
        if self.sums.len() != bins.len() {
            (self.sums, self.blocks) = (vec![0.0; bins.len()], 0);
        }
        add_windowed(bins, &mut self.sums[1..last]);
        add_windowed(&[bins[last], bins[0], bins[1]], &mut self.sums[..1]);
        add_windowed(&[bins[last - 1], bins[last], bins[0]], &mut self.sums[last..]);
        self.bin_hz = channeliser.bin_hz();
        self.blocks = self.blocks.saturating_add(1);
    }

    /// The number of blocks added since the last [`take`](Self::take).
    pub fn blocks(&self) -> u32 {
        self.blocks
    }

    /// Returns the average, in cells of the whole number of bins nearest to `cell_hz`, and starts
    /// anew. Bins at the top that do not fill a cell are left out. Empty if nothing was added.
    pub fn take(&mut self, cell_hz: f64) -> Spectrum {
        if self.blocks == 0 {
            return Spectrum::default();
        }
        let len = self.sums.len();
        let group = ((cell_hz / self.bin_hz).round() as usize).clamp(1, len);
        // The window, as applied, has a power gain of 3/2.
        let scale = 1.0 / (1.5 * self.blocks as f32 * (len as f32).powi(2));
        let (upper, lower) = self.sums.split_at_mut(len / 2);
        upper.swap_with_slice(lower);
        let power =
            self.sums.chunks_exact(group).map(|cell| cell.iter().sum::<f32>() * scale).collect();
        self.sums.fill(0.0);
        self.blocks = 0;
        Spectrum {
            power,
            first_hz: (group as f64 - 1.0 - len as f64) / 2.0 * self.bin_hz,
            cell_hz: group as f64 * self.bin_hz,
        }
    }
}

/// A Hann window in time is a three-point filter across the bins.
#[multiversion(targets("x86_64+avx2+fma"))]
fn add_windowed(bins: &[u32], sums: &mut [f32]) {
    for (((sum, below), bin), above) in sums.iter_mut().zip(bins).zip(&bins[1..]).zip(&bins[2..]) {
        *sum += (unpacked(*bin) - (unpacked(*below) + unpacked(*above)) * 0.5).norm_sqr();
    }
}

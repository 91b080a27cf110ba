//! Finds the modulation, carrier and symbol clock from the spectral lines of the signal's powers.
//!
//! Squared, OQPSK has two lines, a symbol rate either side of twice the carrier. QPSK has one at
//! the symbol rate in its envelope, and one at four times the carrier in its fourth power.

use crate::{Link, Modulation, pulse};
use multiversion::multiversion;
use rustfft::{Fft, FftPlanner};
use skyrelay_dsp::{Complex32, phasor};
use std::f64::consts::TAU;
use std::ops::RangeInclusive;
use std::sync::Arc;

/// The rate at which the decoder works.
pub const RATE_HZ: f64 = 192_000.0;
pub const BLOCK: usize = 16_384;
/// Padding halves the bins, so that a line between two of them is not missed.
const BINS: usize = 2 * BLOCK;
pub const BIN_HZ: f64 = RATE_HZ / BINS as f64;
/// Recordings are often labelled with a sample rate that is some percent off.
const BAUD_TOLERANCE: f64 = 0.05;
/// The power of the weaker of two lines over the mean around it. Noise seldom passes.
const MIN_LINE: f32 = 14.0;
const FILTER_TAPS: usize = 9;

/// A signal as it is at the start of a block.
#[derive(Clone, Copy, Debug)]
pub struct Signal {
    pub modulation: Modulation,
    pub offset_hz: f64,
    pub baud: f64,
    pub phase_turns: f64,
    /// The time of the first in-phase symbol, in symbols.
    pub delay: f64,
}

pub struct Search {
    fft: Arc<dyn Fft<f32>>,
    scratch: Vec<Complex32>,
    spectrum: Vec<Complex32>,
    filtered: Vec<Complex32>,
    baud_hz: RangeInclusive<f64>,
    reach_hz: f64,
}

#[derive(Clone, Copy)]
struct Line {
    frequency_hz: f64,
    turns: f64,
    strength: f32,
}

impl Search {
    pub fn new(link: Option<Link>, reach_hz: f64) -> Self {
        let fft = FftPlanner::new().plan_fft_forward(BINS);
        let slowest = link.unwrap_or(Link::Plain72k).baud() * (1.0 - BAUD_TOLERANCE);
        let fastest = link.unwrap_or(Link::Interleaved80k).baud() * (1.0 + BAUD_TOLERANCE);
        Self {
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            fft,
            spectrum: Vec::new(),
            filtered: Vec::new(),
            baud_hz: slowest..=fastest,
            reach_hz,
        }
    }

    pub fn find(&mut self, block: &[Complex32]) -> Option<Signal> {
        self.filter(block);
        let (slowest, fastest) = (*self.baud_hz.start(), *self.baud_hz.end());
        let reach_hz = self.reach_hz;

        self.transform(|sample| sample * sample);
        let upper =
            self.line(slowest - 2.0 * reach_hz, (fastest + 2.0 * reach_hz).min(RATE_HZ / 2.0));
        // The lower line may have folded over, so it is sought only where its partner puts it.
        let lower =
            self.line(upper.frequency_hz - 2.0 * fastest, upper.frequency_hz - 2.0 * slowest);
        let staggered = Signal {
            modulation: Modulation::Oqpsk,
            offset_hz: (upper.frequency_hz + lower.frequency_hz) / 4.0,
            baud: (upper.frequency_hz - lower.frequency_hz) / 2.0,
            phase_turns: (upper.turns + lower.turns) / 4.0,
            delay: (lower.turns - upper.turns) / 2.0,
        };
        let in_reach = staggered.offset_hz.abs() <= reach_hz;
        let staggered_strength = if in_reach { upper.strength.min(lower.strength) } else { 0.0 };

        self.transform(|sample| sample.norm_sqr().into());
        let clock = self.line(slowest, fastest);
        if clock.strength > MIN_LINE.max(staggered_strength) {
            // Weighting by the clock favours the moments at which the eye is open.
            for (i, sample) in self.filtered.iter_mut().enumerate() {
                let open = 1.0 + phasor(clock.frequency_hz / RATE_HZ * i as f64 + clock.turns).re;
                *sample = sample.powu(4) * (open / (sample.norm_sqr() + 1e-20));
            }
            self.transform(|sample| -sample);
            let carrier = self.line(-4.0 * reach_hz, 4.0 * reach_hz);
            if carrier.strength > MIN_LINE {
                return Some(Signal {
                    modulation: Modulation::Qpsk,
                    offset_hz: carrier.frequency_hz / 4.0,
                    baud: clock.frequency_hz,
                    phase_turns: carrier.turns / 4.0,
                    delay: -clock.turns,
                });
            }
        }
        (staggered_strength > MIN_LINE).then_some(staggered)
    }

    /// Applies a rough matched filter, without delay, and scales to unit power.
    fn filter(&mut self, block: &[Complex32]) {
        let middle = FILTER_TAPS / 2;
        let taps: [f32; FILTER_TAPS] =
            std::array::from_fn(|i| pulse((i as f64 - middle as f64) * 80_000.0 / RATE_HZ) as f32);
        self.filtered.clear();
        self.filtered.resize(middle + block.len().saturating_sub(FILTER_TAPS - 1), Complex32::ZERO);
        let energy = convolve(block, &taps, &mut self.filtered[middle..]);
        let gain = (BLOCK as f32 / (energy + 1e-30)).sqrt();
        self.filtered.iter_mut().for_each(|sample| *sample *= gain);
    }

    fn transform(&mut self, power: impl Fn(Complex32) -> Complex32) {
        self.spectrum.clear();
        self.spectrum.extend(self.filtered.iter().map(|&sample| power(sample)));
        self.spectrum.resize(BINS, Complex32::ZERO);
        self.fft.process_with_scratch(&mut self.spectrum, &mut self.scratch);
    }

    /// The strongest line between two frequencies.
    fn line(&self, from_hz: f64, to_hz: f64) -> Line {
        let at = |bin: i32| self.spectrum[bin.rem_euclid(BINS as i32) as usize];
        let bins = (from_hz / BIN_HZ) as i32..=(to_hz / BIN_HZ) as i32;
        let (mut power, mut bin) = (0.0, *bins.start());
        for other in bins {
            if at(other).norm_sqr() > power {
                (power, bin) = (at(other).norm_sqr(), other);
            }
        }
        let around = (8..136).map(|gap| at(bin - gap).norm_sqr() + at(bin + gap).norm_sqr());
        let [before, peak, after] = [-1, 0, 1].map(|step| f64::from(at(bin + step).norm()));
        let bend = (2.0 * peak - before - after).max(1e-30);
        let fraction = (0.5 * (after - before) / bend).clamp(-0.5, 0.5);
        Line {
            frequency_hz: (f64::from(bin) + fraction) * BIN_HZ,
            // A bin's phase is right at the middle of the block, a quarter of the padded length.
            turns: f64::from(at(bin).arg()) / TAU - fraction / 4.0,
            strength: power / (around.sum::<f32>() / 256.0 + 1e-30),
        }
    }
}

/// Adds the filtered input to `output`, and returns the energy of that.
#[multiversion(targets("x86_64+avx2+fma"))]
fn convolve(input: &[Complex32], taps: &[f32; FILTER_TAPS], output: &mut [Complex32]) -> f32 {
    const LANES: usize = 8;
    let mut energies = [Complex32::ZERO; LANES];
    // Short stretches stay in the cache from one tap to the next.
    for (index, stretch) in output.chunks_mut(512).enumerate() {
        for (delay, tap) in taps.iter().enumerate() {
            let samples = &input[512 * index + delay..];
            stretch.iter_mut().zip(samples).for_each(|(sum, sample)| *sum += sample * tap);
        }
        for group in stretch.as_chunks::<LANES>().0 {
            for (energy, sample) in energies.iter_mut().zip(group) {
                *energy += Complex32::new(sample.re * sample.re, sample.im * sample.im);
            }
        }
    }
    energies.iter().map(|energy| energy.re + energy.im).sum()
}

//! Finds where the sync pattern shows in a slot's spectrogram.

use crate::code::sync_bit;
use crate::track::Track;
use crate::{BASEBAND_RATE_HZ, SEARCH_HZ, SYMBOL_LEN, SYMBOLS};
use multiversion::multiversion;
use rustfft::{Fft, FftPlanner};
use skyrelay_dsp::Complex32;
use std::ops::Range;
use std::sync::Arc;

const BINS_PER_TONE: usize = 4;
const BINS: usize = BINS_PER_TONE * SYMBOL_LEN;
const BIN_HZ: f64 = BASEBAND_RATE_HZ / BINS as f64;
/// The bin of the lowest tone of a signal in the middle of the band.
const CENTRE_BIN: usize = BINS / 2 - 3 * BINS_PER_TONE / 2;
const FRAMES_PER_SYMBOL: usize = 4;
const HOP: usize = SYMBOL_LEN / FRAMES_PER_SYMBOL;
const MAX_DT_S: f64 = 6.0;
const DRIFTS_HZ: [f64; 9] = [0.0, -1.0, 1.0, -2.0, 2.0, -3.0, 3.0, -4.0, 4.0];
/// The furthest that a drift moves a symbol.
const DRIFT_BINS: usize = 6;
/// Most stations hardly drift, so each hertz costs this much contrast.
const DRIFT_PENALTY: f32 = 0.12;
/// In standard deviations of noise.
const MIN_CONTRAST: f32 = 3.0;
/// The least power in the tones that the sync pattern allows, relative to noise.
const MIN_POWER: f32 = 1.27;
/// The noise of a frame counts as a burst when it is this much above the usual.
const BURST: f32 = 1.3;

/// The power at every frequency over one symbol, four times a symbol.
pub(crate) struct Spectrogram {
    fft: Arc<dyn Fft<f32>>,
    /// For each frame and bin, its power plus that of the bin two tones higher.
    pairs: Vec<f32>,
    /// For each frame, its noise relative to `noise`: 1 or more, and 0 where samples are missing.
    bursts: Vec<f32>,
    /// The power of noise in the sum of one symbol's samples.
    pub noise: f32,
}

/// The best start and drift for one frequency.
#[derive(Clone, Copy, Default)]
struct Peak {
    contrast: f32,
    power: f32,
    track: Track,
}

impl Spectrogram {
    pub fn new() -> Self {
        let fft = FftPlanner::new().plan_fft_forward(BINS);
        Self { fft, pairs: Vec::new(), bursts: Vec::new(), noise: 0.0 }
    }

    pub fn measure(&mut self, samples: &[Complex32]) {
        let mut bins = vec![Complex32::ZERO; BINS];
        let mut scratch = vec![Complex32::ZERO; self.fft.get_inplace_scratch_len()];
        // A receiver's own filter may be little wider than the band.
        let band = bins_within(100.0);
        self.pairs.clear();
        self.bursts.clear();
        for frame in samples.windows(SYMBOL_LEN).step_by(HOP) {
            bins[..SYMBOL_LEN].copy_from_slice(frame);
            bins[SYMBOL_LEN..].fill(Complex32::ZERO);
            self.fft.process_with_scratch(&mut bins, &mut scratch);
            bins.rotate_left(BINS / 2);
            self.pairs.extend(bins.iter().map(Complex32::norm_sqr));
            let powers = bins[band.clone()].iter().step_by(2).map(Complex32::norm_sqr);
            self.bursts.push(quantile(powers, 0.5));
        }
        let usual = quantile(self.bursts.iter().copied().filter(|level| *level > 0.0), 0.5);
        let (mut totals, mut frames) = (vec![0.0; BINS], 0);
        for (row, burst) in self.pairs.chunks_exact_mut(BINS).zip(&mut self.bursts) {
            if *burst <= 1e-4 * usual {
                *burst = 0.0;
                row.fill(0.0);
                continue;
            }
            *burst = (*burst / (BURST * usual)).max(1.0);
            frames += 1;
            let weight = burst.recip();
            for (power, total) in row.iter_mut().zip(&mut totals) {
                *power *= weight;
                *total += *power;
            }
            for bin in 0..BINS - 2 * BINS_PER_TONE {
                row[bin] += row[bin + 2 * BINS_PER_TONE];
            }
        }
        // In noise alone, this quantile of the averages is 0.965 of their mean.
        self.noise = quantile(totals[band].iter().copied(), 0.3) / (0.965 * frames.max(1) as f32);
    }

    /// The noise in each symbol of a transmission, relative to `noise`; 0 where it was not heard.
    pub fn bursts(&self, start: f64) -> [f32; SYMBOLS] {
        let first = (start / HOP as f64).round() as isize;
        std::array::from_fn(|symbol| {
            let frame = first.checked_add_unsigned(symbol * FRAMES_PER_SYMBOL);
            let frame = frame.and_then(|frame| usize::try_from(frame).ok());
            let Some(frame) = frame.filter(|at| self.bursts.get(*at).is_some_and(|x| *x > 0.0))
            else {
                return 0.0;
            };
            // The start is not exact, so a crash just outside the frame may be inside the symbol.
            self.bursts[frame.saturating_sub(1)..].iter().take(3).copied().fold(1.0, f32::max)
        })
    }

    /// Likely signals at the frequencies that are `wanted`, the clearest first.
    pub fn candidates(&self, wanted: impl Fn(f64) -> bool) -> Vec<Track> {
        let bins: Vec<usize> = bins_within(SEARCH_HZ).filter(|bin| wanted(to_hz(*bin))).collect();
        let mut peaks = vec![Peak::default(); BINS];
        for run in bins.chunk_by(|low, high| low + 1 == *high) {
            self.scan(run[0], &mut peaks[run[0]..][..run.len()]);
        }
        let is_summit = |near: &&[Peak]| {
            near[2].contrast > 0.0 && near.iter().all(|peak| peak.contrast <= near[2].contrast)
        };
        let mut found: Vec<Peak> = peaks.windows(5).filter(is_summit).map(|near| near[2]).collect();
        let strength = |peak: &Peak| peak.contrast * peak.power.sqrt();
        found.sort_by(|a, b| strength(b).total_cmp(&strength(a)));
        found.into_iter().map(|peak| peak.track).collect()
    }

    fn scan(&self, first_bin: usize, peaks: &mut [Peak]) {
        let frame_at = |dt_s: f64| ((1.0 + dt_s) * BASEBAND_RATE_HZ / HOP as f64).round() as isize;
        let shifts: [_; SYMBOLS] = std::array::from_fn(|symbol| {
            let from_middle = (symbol as f64 + 0.5) / SYMBOLS as f64 - 0.5;
            DRIFTS_HZ.map(|hz| (DRIFT_BINS as f64 + hz * from_middle / BIN_HZ + 0.5) as usize)
        });
        // The power in the tones that the sync pattern allows, and in those that it bars.
        let mut stretch = [(); 2].map(|()| vec![0.0; peaks.len() + 2 * DRIFT_BINS]);
        let mut totals = DRIFTS_HZ.map(|_| [(); 2].map(|()| vec![0.0; peaks.len()]));
        for first_frame in frame_at(-MAX_DT_S)..=frame_at(MAX_DT_S) {
            let start = first_frame as f64 * HOP as f64;
            let bursts = self.bursts(start);
            let heard = Vec::from_iter((0..SYMBOLS).filter(|symbol| bursts[*symbol] > 0.0));
            let count = heard.len() as f32;
            totals.as_flattened_mut().iter_mut().for_each(|sums| sums.fill(0.0));
            // Symbols between which no drift moves by a bin are summed once for all drifts.
            for symbols in heard.chunk_by(|early, late| shifts[*early] == shifts[*late]) {
                for (side, sums) in stretch.iter_mut().enumerate() {
                    sums.fill(0.0);
                    for &symbol in symbols {
                        let frame = (symbol * FRAMES_PER_SYMBOL).wrapping_add_signed(first_frame);
                        let bin =
                            first_bin - DRIFT_BINS + (sync_bit(symbol) ^ side) * BINS_PER_TONE;
                        accumulate(sums, &self.pairs[frame * BINS + bin..]);
                    }
                    for (total, shift) in totals.iter_mut().zip(shifts[symbols[0]]) {
                        accumulate(&mut total[side], &sums[shift..]);
                    }
                }
            }
            for (drift_hz, [allowed, barred]) in DRIFTS_HZ.into_iter().zip(&totals) {
                let penalty = DRIFT_PENALTY * drift_hz.abs() as f32;
                for (i, peak) in peaks.iter_mut().enumerate() {
                    let share = (allowed[i] - barred[i]) / (allowed[i] + barred[i]);
                    let contrast = share * (4.0 * count).sqrt() - penalty;
                    let power = allowed[i] / (2.0 * count * self.noise);
                    if contrast > peak.contrast.max(MIN_CONTRAST) && power > MIN_POWER {
                        let track = Track {
                            start,
                            offset_hz: to_hz(first_bin + i),
                            drift_hz,
                            stretch: 0.0,
                        };
                        *peak = Peak { contrast, power, track };
                    }
                }
            }
        }
    }
}

fn bins_within(reach_hz: f64) -> Range<usize> {
    let reach = (reach_hz / BIN_HZ).ceil() as usize;
    CENTRE_BIN - reach..CENTRE_BIN + reach + 1
}

fn to_hz(bin: usize) -> f64 {
    (bin as f64 - CENTRE_BIN as f64) * BIN_HZ
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn accumulate(sums: &mut [f32], values: &[f32]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
}

pub(crate) fn quantile(values: impl Iterator<Item = f32>, share: f32) -> f32 {
    // Powers are never negative, so their bits sort as they do, and faster.
    let mut values: Vec<u32> = values.map(f32::to_bits).collect();
    if values.is_empty() {
        return 0.0;
    }
    let rank = (share * values.len() as f32) as usize;
    f32::from_bits(*values.select_nth_unstable(rank).1)
}

//! Reads a burst from IQ samples.

use super::trellis::{self, Conditions, MAX_TRUSTED_SNR};
use super::waveforms::{FIT_LEN, FIT_SYMBOLS, Waveforms, correlate_all, measure_run, pair_of};
use super::{Format, HEADER_BITS, Header, Lock, Quality, ROUGH, SPS, Timing, header_errors};
use crate::least_squares::LeastSquares;
use multiversion::multiversion;

use skyrelay_dsp::{Complex32, phasor};
use std::f64::consts::{PI, TAU};

/// A measured modulation index may lie this far outside those that are sought.
const INDEX_MARGIN: f64 = 0.15;
const INDEX_STEPS: i32 = 10;
/// The header is sought this many steps to either side of the correlator's frequency.
const FREQUENCY_STEPS: i32 = 18;
const FREQUENCY_STEP: f64 = 0.5 / HEADER_BITS as f64;
/// How the header is sought: as a whole, and then in pieces for a carrier whose phase does not last.
const SEARCHES: [Search; 2] = [
    Search { piece_symbols: HEADER_BITS, min_share: 0.2, coherence: ROUGH, strictness: 1 },
    Search { piece_symbols: 8, min_share: 0.45, coherence: 2.0, strictness: 2 },
];
/// A wandering frequency is averaged over this many runs each way.
const WANDER_RUNS: usize = 6;
/// Above this SNR, one run in four is enough to measure a steady burst of this length.
const CLEAR_SNR: f32 = 18.0;
const LONG_SYMBOLS: usize = 2000;
/// The frequencies that are tried on a header.
const TRIALS: usize = 2 * FREQUENCY_STEPS as usize + 1;

struct Search {
    /// The phase is trusted for this long.
    piece_symbols: usize,
    /// The share of the power that the header must explain.
    min_share: f32,
    coherence: f32,
    /// Divides the errors allowed. Pieces more easily pass another type's preamble for the header.
    strictness: usize,
}

/// Times are in symbols from the middle of the first bit, and phases in turns.
#[derive(Clone, Debug)]
pub(crate) struct IqLock {
    format: &'static Format,
    timing: Timing,
    frequency: f64,
    /// The change of frequency per symbol.
    drift: f64,
    /// A further frequency for each run, the last of which goes on. Empty for a steady carrier.
    wander: Vec<f64>,
    /// The modulation index; negative when I and Q are swapped.
    index: f64,
    /// The size of one symbol's correlation, and the variance of its noise.
    amplitude: f32,
    noise: f32,
    /// The number of symbols that were last measured.
    span: usize,
}

impl IqLock {
    /// The first `count` intervals with the carrier taken off. Interval `k` ends mid-way in bit `k`.
    fn intervals(&self, samples: &[Complex32], count: usize) -> Vec<Complex32> {
        let mut grid = self.timing.resample(samples, 0.5 - SPS as f64, count * SPS);
        let mut ramp = [Complex32::ONE; FIT_LEN];
        let mut phase = 0.0;
        for (number, run) in grid.chunks_mut(FIT_LEN).enumerate() {
            let wander = self.wander.get(number).or(self.wander.last()).unwrap_or(&0.0);
            // Within a run, drift is too slight to need a new ramp.
            if number == 0 || number < self.wander.len() {
                let step = phasor(-(self.frequency + wander) / SPS as f64);
                for i in 1..FIT_LEN {
                    ramp[i] = ramp[i - 1] * step;
                }
            }
            turn(run, phasor(-phase), &ramp);
            let time = (number as f64 + 0.5) * FIT_SYMBOLS as f64;
            phase += (self.frequency + self.drift * time + wander) * FIT_SYMBOLS as f64;
        }
        grid
    }

    /// Takes, for each run, the pull on the frequency and the weight of that pull.
    fn follow_wander(&mut self, pulls: &[(f32, f32)]) {
        let last = self.wander.last().copied().unwrap_or(0.0);
        self.wander.resize(pulls.len().max(1), last);
        let wanted = |run: usize| {
            let near = run.saturating_sub(WANDER_RUNS)..pulls.len().min(run + WANDER_RUNS + 1);
            let (sum, weight) = near.fold((0.0, f64::MIN_POSITIVE), |(sum, total), i| {
                let (pull, weight) = (f64::from(pulls[i].0), f64::from(pulls[i].1));
                (sum + self.wander[i] * weight + pull / TAU, total + weight)
            });
            sum / weight
        };
        self.wander = (0..self.wander.len()).map(wanted).collect();
    }

    /// Tries every modulation index and frequency on the header, and keeps the best.
    /// Returns the share of the power that it explains.
    fn search(&mut self, samples: &[Complex32], header: &Header, piece_symbols: usize) -> f32 {
        let grid = self.intervals(samples, HEADER_BITS);
        let intervals = &grid.as_chunks::<SPS>().0[1..];
        let (polarity, centre) = (self.index.signum(), self.frequency);
        let shift = |trial: usize| (trial as f64 - f64::from(FREQUENCY_STEPS)) * FREQUENCY_STEP;
        let steps: [Complex32; TRIALS] = std::array::from_fn(|trial| phasor(shift(trial)));
        let (lowest, highest) = self.format.indices;
        let mut best = 0.0;
        for step in 0..=INDEX_STEPS {
            let size = lowest + (highest - lowest) * f64::from(step) / f64::from(INDEX_STEPS);
            let waveforms = Waveforms::new(polarity * size);
            let mut unwind = Complex32::ONE;
            let mut terms = [Complex32::ZERO; HEADER_BITS - 1];
            let pairs = header.windows(2).map(pair_of);
            for ((term, interval), pair) in terms.iter_mut().zip(intervals).zip(pairs) {
                *term = waveforms.correlate(interval, pair) * unwind;
                unwind *= waveforms.turns[pair].conj();
            }
            for (trial, power) in powers(&terms, piece_symbols, &steps).into_iter().enumerate() {
                if power > best {
                    (best, self.index, self.frequency) =
                        (power, polarity * size, centre + shift(trial));
                }
            }
        }
        let energy: f32 = intervals.as_flattened().iter().map(Complex32::norm_sqr).sum();
        let weight = (intervals.len() * piece_symbols.min(intervals.len())) as f32;
        self.amplitude = (best / weight).sqrt();
        self.noise = self.amplitude.powi(2);
        self.noise * intervals.len() as f32 / (energy * SPS as f32)
    }

    fn trusted_noise(&self) -> f32 {
        self.noise.max(self.amplitude.powi(2) / MAX_TRUSTED_SNR)
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn turn(samples: &mut [Complex32], start: Complex32, ramp: &[Complex32; FIT_LEN]) {
    for (sample, turn) in samples.iter_mut().zip(ramp) {
        *sample *= start * turn;
    }
}

/// The power of `terms` at each frequency, given as its turn from one term to the next, summed
/// over pieces of `piece_len`.
#[multiversion(targets("x86_64+avx2+fma"))]
fn powers(terms: &[Complex32], piece_len: usize, steps: &[Complex32; TRIALS]) -> [f32; TRIALS] {
    let (step_re, step_im) = (steps.map(|step| step.re), steps.map(|step| step.im));
    let mut powers = [0.0; TRIALS];
    for piece in terms.chunks(piece_len) {
        let [mut re, mut im] = [[0.0; TRIALS]; 2];
        for term in piece {
            for i in 0..TRIALS {
                (re[i], im[i]) = (
                    re[i] * step_re[i] - im[i] * step_im[i] + term.re,
                    re[i] * step_im[i] + im[i] * step_re[i] + term.im,
                );
            }
        }
        for i in 0..TRIALS {
            powers[i] += re[i] * re[i] + im[i] * im[i];
        }
    }
    powers
}

impl Lock for IqLock {
    type Sample = Complex32;
    const THRESHOLD: f32 = 0.2;

    /// The turn of phase over half a symbol. A frequency error only rotates it.
    #[inline(always)]
    fn feature([a, b, c, d, e]: &[Complex32; 5]) -> Complex32 {
        c * a.conj() + d * b.conj() + e * c.conj()
    }

    fn acquire(
        samples: &[Complex32],
        timing: Timing,
        found: Complex32,
        header: &Header,
        format: &'static Format,
    ) -> Option<Self> {
        // On frequency, the correlation points straight up, or straight down if I and Q are swapped.
        let polarity = found.im.signum();
        let frequency = f64::from((found * Complex32::new(0.0, -polarity)).arg()) / PI;
        let index = f64::from(polarity);
        let rough = Self {
            format,
            timing,
            frequency,
            drift: 0.0,
            wander: Vec::new(),
            index,
            amplitude: 0.0,
            noise: 0.0,
            span: 0,
        };
        let searches = if format.is_on_fm { &SEARCHES[..1] } else { &SEARCHES };
        searches.iter().find_map(|search| {
            let mut lock = rough.clone();
            let share = lock.search(samples, header, search.piece_symbols);
            (share > search.min_share).then_some(())?;
            lock.refine(samples, header);
            let bits = lock.detect(samples, &[0.0; HEADER_BITS], search.coherence);
            (header_errors(header, &bits) <= format.max_header_errors / search.strictness)
                .then_some(lock)
        })
    }

    fn timing(&self) -> Timing {
        self.timing
    }

    fn loosened(&self) -> Self {
        Self { timing: self.timing.loosened(), wander: vec![0.0], ..self.clone() }
    }

    fn detect(&self, samples: &[Complex32], priors: &[f32], coherence: f32) -> Vec<f32> {
        let waveforms = Waveforms::new(self.index);
        let grid = self.intervals(samples, priors.len() + 2);
        let intervals = correlate_all(&waveforms, &grid);
        let (amplitude, noise) = (self.amplitude, self.noise);
        let (turns, manchester_from) = (waveforms.turns, self.format.manchester_from);
        let conditions = Conditions { turns, amplitude, noise, coherence, manchester_from };
        let mut bits = trellis::detect(&intervals, priors, &conditions);
        bits.truncate(priors.len());
        bits
    }

    /// The turn of phase across the middle half of each bit.
    fn glance(&self, samples: &[Complex32], count: usize) -> Option<Vec<f32>> {
        let untune = phasor(-self.frequency / 2.0) * self.index.signum() as f32;
        let symbol_len = SPS as f64 * (1.0 + self.timing.clock_error);
        let first = self.timing.start + 0.5 - (SPS / 2) as f64;
        let mut turns = vec![0.0; count];
        for (bit, turn) in (0..).zip(&mut turns) {
            let place = (first + f64::from(bit) * symbol_len) as u32;
            let [a, b, c, d, e] = samples.get(place as usize..)?.first_chunk()?;
            *turn = ((c + d + e) * (a + b + c).conj() * untune).im;
        }
        Some(turns)
    }

    /// One Gauss-Newton step on the phase that is left when the modulation is taken off.
    fn refine(&mut self, samples: &[Complex32], bits: &[f32]) {
        let waveforms = Waveforms::new(self.index);
        let grid = self.intervals(samples, bits.len());
        // Frequency, drift, index, delay and clock error, with how far each may be off.
        let doubts = [0.02, 1.5e-6, 0.1, 0.2, self.timing.clock_doubt];
        let mut fit = LeastSquares::new(doubts.map(|doubt| doubt.powi(-2)));
        let trust = 2.0 * SPS as f64 / f64::from(self.trusted_noise());
        let (mut power, mut noise, mut frequency_pulls) = (0.0, 0.0, Vec::new());
        let is_clear = self.amplitude.powi(2) > CLEAR_SNR * self.noise && self.wander.is_empty();
        let stride = if is_clear && bits.len() >= LONG_SYMBOLS { 4 } else { 1 };
        for (number, run) in grid[SPS..].as_chunks().0.iter().enumerate().step_by(stride) {
            let run = measure_run(&waveforms, run, &bits[number * FIT_SYMBOLS..]);
            let time = (number as f64 + 0.5) * FIT_SYMBOLS as f64;
            let by_delay = -PI * self.index;
            let unknowns =
                [(0, TAU), (0, TAU * time), (1, PI), (2, by_delay), (2, by_delay * time)];
            for (row, &(a, scale)) in unknowns.iter().enumerate() {
                fit.vector[row] += trust * scale * f64::from(run.pulls[a]);
                for (entry, &(b, other)) in fit.matrix[row].iter_mut().zip(&unknowns) {
                    *entry += trust * scale * other * f64::from(run.weights[a][b]);
                }
            }
            frequency_pulls.push((run.pulls[0], run.weights[0][0]));
            power += run.power;
            noise += run.noise;
        }

        let Some([frequency, drift, index, delay, clock]) = fit.solve() else {
            return;
        };
        if self.wander.is_empty() {
            self.frequency += frequency;
            self.drift += drift;
        } else {
            self.follow_wander(&frequency_pulls);
        }
        let (lowest, highest) = self.format.indices;
        let size = (self.index + index).abs().clamp(lowest - INDEX_MARGIN, highest + INDEX_MARGIN);
        self.index = size.copysign(self.index);
        self.timing.delay(delay, clock);
        let runs = frequency_pulls.len() as f32;
        self.noise = noise.max(1e-5 * power).max(f32::MIN_POSITIVE) / runs;
        self.amplitude = (power / runs - self.noise).max(0.01 * self.noise).sqrt();
        self.span = bits.len();
    }

    fn quality(&self) -> Quality {
        let wander = self.wander.iter().sum::<f64>() / self.wander.len().max(1) as f64;
        let per_symbol = self.frequency + self.drift * self.span as f64 / 2.0 + wander;
        Quality {
            frequency: Some(per_symbol / (1.0 + self.timing.clock_error)),
            amplitude: self.amplitude,
            snr_db: 10.0 * (self.amplitude.powi(2) / self.noise).log10(),
        }
    }
}

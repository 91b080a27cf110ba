//! Finds the frames in a channel, and then stays in step with them.

use super::detector::{Detect, Tones};
use super::tracker::Tracker;
use super::{BIT_LEN, FRAME_BITS, FRAME_LEN, RATE_HZ, blocks};
use crate::Heard;
use crate::gfsk::{MAX_CLOCK_ERROR, Timing};
use crate::types::{Decoded, Demodulator};

/// Samples kept before a frame, and after it for a slow clock. As many zeros come before the first.
const MARGIN: usize = 2 * BIT_LEN;
const FRAME_SPAN: usize = FRAME_LEN + 3 * MARGIN;
/// A header is confirmed on this many bits, over which even a poor clock keeps step.
const TRIAL_BITS: usize = 64;
/// The search begins again after this many frames in a row were not there.
const MAX_MISSES: u32 = 4;
const CLOCK_STEPS: i32 = 8;
/// How far each side the fit is probed: in samples, and in hertz.
const TIME_PROBE: f64 = 1.5;
const TONE_PROBE_HZ: f64 = 400.0;
/// The share of a frame's error of timing that is put down to the clock.
const CLOCK_GAIN: f64 = 0.3;

/// `timing` has the index of a frame's first sample.
#[derive(Clone, Copy)]
struct Step {
    timing: Timing,
    tones: Tones,
}

impl Step {
    fn grid<S: Detect>(&self, samples: &[S], bits: usize) -> Vec<S> {
        self.timing.resample(samples, 0.0, bits * BIT_LEN)
    }

    fn fit<S: Detect>(&self, samples: &[S], bits: usize) -> (f32, f32) {
        S::fit(&self.grid(samples, bits), self.tones)
    }

    /// Moves the start and each tone towards the best fit.
    fn climb<S: Detect>(mut self, samples: &[S], bits: usize) -> Self {
        let fit_at = |by: f64| {
            let timing = Timing { start: self.timing.start + by * TIME_PROBE, ..self.timing };
            Self { timing, ..self }.fit(samples, bits).0
        };
        self.timing.start += TIME_PROBE * summit(fit_at);
        if S::HAS_TONES {
            let grid = self.grid(samples, bits);
            for tone in 0..2 {
                let fit_at = |by: f64| {
                    let mut tones = self.tones;
                    tones[tone] += by * TONE_PROBE_HZ;
                    S::fit(&grid, tones).0
                };
                self.tones[tone] += TONE_PROBE_HZ * summit(fit_at);
            }
        }
        self
    }

    /// Looks for a frame that begins within a frame's length of the margin.
    fn search<S: Detect>(samples: &[S]) -> Option<Self> {
        let (start, tones) = S::search(&samples[MARGIN..])?;
        let timing = Timing { start: (MARGIN + start) as f64, clock_error: 0.0, clock_doubt: 0.0 };
        let found = Self { timing, tones }.climb(samples, TRIAL_BITS);
        (found.fit(samples, TRIAL_BITS).1 > S::MIN_CONTRAST).then_some(())?;
        let clocks = (-CLOCK_STEPS..=CLOCK_STEPS).map(|step| {
            let clock_error = 0.75 * MAX_CLOCK_ERROR * f64::from(step) / f64::from(CLOCK_STEPS);
            let start = found.timing.start - clock_error * (TRIAL_BITS * BIT_LEN / 2) as f64;
            let trial = Self { timing: Timing { start, clock_error, ..timing }, ..found };
            (trial.fit(samples, FRAME_BITS).0, trial)
        });
        clocks.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, best)| best)
    }
}

/// Where from -1 to 1 a curve is highest, judged by the parabola through three of its points.
fn summit(curve: impl Fn(f64) -> f32) -> f64 {
    let [left, middle, right] = [-1.0, 0.0, 1.0].map(|at| f64::from(curve(at)));
    let bend = (2.0 * middle - left - right).max(f64::MIN_POSITIVE);
    let top = (right - left) / (2.0 * bend);
    if top.is_nan() { 0.0 } else { top.clamp(-1.0, 1.0) }
}

pub(super) struct Receiver<S> {
    samples: Vec<S>,
    /// How many samples went before `samples[0]`.
    dropped: u64,
    /// Where the next frame is expected, and how many have been missed.
    lock: Option<(Step, u32)>,
    /// That of the last frame while in step.
    polarity: Option<f32>,
    tracker: Tracker,
}

impl<S: Detect> Receiver<S> {
    pub fn new() -> Self {
        Self {
            samples: vec![S::default(); MARGIN],
            dropped: 0,
            lock: None,
            polarity: None,
            tracker: Tracker::default(),
        }
    }

    fn span(&self) -> usize {
        if self.lock.is_some() { FRAME_SPAN } else { FRAME_LEN + FRAME_SPAN }
    }

    /// Reads the frame that is expected, or one that the search finds. Returns its measured step.
    fn read(&mut self, frames: &mut Vec<Decoded>) -> Option<Step> {
        let samples = &self.samples[..self.span()];
        let expected = self.lock.map(|lock| lock.0).or_else(|| Step::search(samples))?;
        let mut step = expected.climb(samples, FRAME_BITS);
        let reading = S::read(&step.grid(samples, FRAME_BITS), step.tones);
        let blocks = blocks::decode(&reading.soft, &mut self.polarity)?;
        if self.lock.is_some() {
            let slip = (step.timing.start - expected.timing.start) / FRAME_LEN as f64;
            let clock_error = step.timing.clock_error + CLOCK_GAIN * slip;
            step.timing.clock_error = clock_error.clamp(-MAX_CLOCK_ERROR, MAX_CLOCK_ERROR);
        } else {
            // Other signals can look like a faint DFM, but not like a clear block of one.
            blocks[1].or(blocks[2])?;
            self.tracker.interrupt();
        }
        let heard = Heard {
            sample_index: (self.dropped + step.timing.start as u64).saturating_sub(MARGIN as u64),
            offset_hz: S::HAS_TONES.then(|| (step.tones[0] + step.tones[1]) / 2.0),
            snr_db: reading.snr_db,
            ..Heard::default()
        };
        self.tracker.take(blocks, Decoded { heard, amplitude: reading.amplitude }, frames);
        Some(step)
    }
}

impl<S: Detect> Demodulator<S> for Receiver<S> {
    fn push(&mut self, samples: &[S], frames: &mut Vec<Decoded>) -> bool {
        self.samples.extend_from_slice(samples);
        let mut met_frame = false;
        while self.samples.len() >= self.span() {
            let found = self.read(frames);
            met_frame |= found.is_some();
            let coasting = self.lock.map(|(step, misses)| (step, misses + 1));
            self.lock = found.map(|step| (step, 0)).or(coasting).filter(|lock| lock.1 < MAX_MISSES);
            self.polarity = self.lock.and(self.polarity);
            let mut used = FRAME_LEN;
            if let Some((Step { timing, .. }, _)) = &mut self.lock {
                let next = timing.start + FRAME_LEN as f64 * (1.0 + timing.clock_error);
                used = next as usize - MARGIN;
                timing.start = next - used as f64;
            }
            self.samples.drain(..used);
            self.dropped += used as u64;
        }
        met_frame
    }

    fn is_locked(&self) -> bool {
        self.lock.is_some()
    }

    /// Makes the samples in hand look as if they too had come after the change.
    fn retune(&mut self, by_hz: f64) {
        for (age, sample) in (1..).zip(self.samples.iter_mut().rev()) {
            *sample = sample.turned(by_hz / RATE_HZ * f64::from(age));
        }
        if let Some((step, _)) = &mut self.lock {
            step.tones = step.tones.map(|hz| hz - by_hz);
        }
    }

    fn finish(&mut self, frames: &mut Vec<Decoded>) {
        self.push(&[S::default(); FRAME_LEN], frames);
        *self = Self::new();
    }
}

//! Brings audio to the rate that a demodulator needs.

use crate::Modem;
use multiversion::multiversion;
use skyrelay_dsp::{RangeError, Resampler, Sample};
use std::array::from_fn;
use std::f32::consts::PI;

const TAPS: usize = 8;
const PHASES: usize = 64;
/// One input sample, in fixed point.
const UNIT: u64 = 1 << 32;
/// Up to this ratio of rates, what folds over lands where the matched filter of FSK stops it.
const MAX_FOLDING_RATIO: f64 = 1.3;

/// Output sample `n` stands for input index `n * from_hz / to_hz`.
pub(crate) enum Retimer {
    Filtering(Resampler),
    /// A third of the work, for a sound card's rates at 9600 baud.
    Interpolating(Box<Interpolator>),
}

pub(crate) struct Interpolator {
    table: [[f32; TAPS]; PHASES],
    pending: Vec<f32>,
    /// Where in `pending` the next output's taps begin, and how far they move on.
    place: u64,
    step: u64,
}

impl Retimer {
    pub fn new(modem: &Modem, from_hz: f64, to_hz: f64) -> Result<Self, RangeError> {
        let ratio = from_hz / to_hz;
        if modem.tones_hz.is_some() || !(ratio > 1.0 && ratio <= MAX_FOLDING_RATIO) {
            return Resampler::new(from_hz, to_hz).map(Self::Filtering);
        }
        let row = |phase: usize| {
            let taps: [f32; TAPS] = from_fn(|i| {
                let centre = (TAPS / 2 - 1) as f32 + (phase as f32 + 0.5) / PHASES as f32;
                let angle = PI * (i as f32 - centre);
                angle.sin() / angle * (angle / TAPS as f32).cos().powi(2)
            });
            taps.map(|tap| tap / taps.iter().sum::<f32>())
        };
        let (pending, step) = (vec![0.0; TAPS / 2 - 1], (ratio * UNIT as f64).round() as u64);
        Ok(Self::Interpolating(Box::new(Interpolator {
            table: from_fn(row),
            pending,
            place: 0,
            step,
        })))
    }

    /// Appends every sample that `input` completes.
    pub fn push(&mut self, input: &[f32], output: &mut Vec<f32>) {
        match self {
            Self::Filtering(resampler) => resampler.push(input, output),
            Self::Interpolating(interpolator) => interpolate(interpolator, input, output),
        }
    }

    /// Appends the samples that it still holds, and starts anew.
    pub fn flush(&mut self, output: &mut Vec<f32>) {
        match self {
            Self::Filtering(resampler) => resampler.flush(output),
            Self::Interpolating(interpolator) => {
                interpolate(interpolator, &[0.0; TAPS / 2], output);
                (interpolator.pending, interpolator.place) = (vec![0.0; TAPS / 2 - 1], 0);
            }
        }
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn interpolate(from: &mut Interpolator, input: &[f32], output: &mut Vec<f32>) {
    from.pending.extend(input.iter().map(|sample| sample.sanitised()));
    let end = from.pending.len().saturating_sub(TAPS - 1) as u64 * UNIT;
    let (first, step, pending) = (from.place, from.step, &from.pending[..]);
    let count = end.saturating_sub(first).div_ceil(step);
    let known = output.len();
    // Four at a time, so that the last additions share one vector. The spare ones are dropped.
    output.resize(known + (count as usize).next_multiple_of(4), 0.0);
    let mut place = first;
    for four in output[known..].as_chunks_mut::<4>().0 {
        let mut sums = [[0.0; 4]; 4];
        for sums in &mut sums {
            let taps = &from.table[(place / (UNIT / PHASES as u64)) as usize % PHASES];
            let window = pending.get((place / UNIT) as usize..).and_then(<[f32]>::first_chunk);
            let window: &[f32; TAPS] = window.unwrap_or(&[0.0; TAPS]);
            *sums = from_fn(|i| window[i] * taps[i] + window[i + 4] * taps[i + 4]);
            place += step;
        }
        *four = sums.map(|sums| (sums[0] + sums[2]) + (sums[1] + sums[3]));
    }
    output.truncate(known + count as usize);
    from.place = first + count * step - end;
    from.pending.drain(..(end / UNIT) as usize);
}

//! Soft sequence detection, with a phase reference for each survivor.
//!
//! Each survivor keeps the fading sum of the signal with its own modulation taken off. A branch
//! earns what it adds to the length of that sum. This works for any modulation index, needs no
//! phase-locked loop, and comes near to coherent detection when the sum fades slowly.

use super::pulse::PAIRS;
use multiversion::multiversion;
use skyrelay_dsp::Complex32;

/// A state is the last three bits, the newest lowest.
const STATES: usize = 8;
/// The signal's amplitude is followed over this many symbols.
const AMPLITUDE_SYMBOLS: f32 = 32.0;

/// Above this SNR the model's own errors outweigh the noise, so it brings no more certainty.
pub(super) const MAX_TRUSTED_SNR: f32 = 20.0;

/// What a path loses by breaking the Manchester code.
const BARRED: f32 = 200.0;

type Lanes = [f32; STATES];

/// The best path into each state.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Survivors {
    scores: Lanes,
    sum_re: Lanes,
    sum_im: Lanes,
    lengths: Lanes,
}

pub(super) struct Conditions {
    /// The phase that each pair gains.
    pub turns: [Complex32; PAIRS],
    /// The size of a correlation with the right pair, and the variance of its noise.
    pub amplitude: f32,
    pub noise: f32,
    /// The number of symbols over which the reference fades.
    pub coherence: f32,
    /// The bit from which all come in pairs that differ.
    pub manchester_from: Option<usize>,
}

/// Returns a soft bit for each interval. Interval `k` ends at the middle of bit `k`, and comes as
/// its correlation with each pair. Bits beyond the end of `priors` are taken to be unknown.
#[multiversion(targets("x86_64+avx2+fma"))]
pub(super) fn detect(
    intervals: &[[Complex32; PAIRS]],
    priors: &[f32],
    conditions: &Conditions,
) -> Vec<f32> {
    let fade = 1.0 - 1.0 / conditions.coherence;
    let turn_re: Lanes = lanes(|state| fade * conditions.turns[state % PAIRS].re);
    let turn_im: Lanes = lanes(|state| fade * conditions.turns[state % PAIRS].im);
    let newest: Lanes = lanes(|state| (state % 2) as f32);
    let repeats: Lanes = lanes(|state| [1.0, 0.0, 0.0, 1.0][state % PAIRS]);
    // Taking turns keeps these in memory as whole vectors. In registers they are torn apart.
    let mut generations = [Survivors::default(); 2];
    let (mut amplitude, per_amplitude) = (conditions.amplitude, 2.0 / conditions.noise);
    // By how much each state preferred the predecessor whose oldest bit is one.
    let mut margins = vec![[0.0; STATES]; intervals.len()];

    for (k, (interval, margin)) in intervals.iter().zip(&mut margins).enumerate() {
        let weight = lesser(amplitude * per_amplitude, 2.0 * MAX_TRUSTED_SNR / amplitude);
        let prior = priors.get(k).copied().unwrap_or(0.0);
        let heard_re = lanes(|state| interval[state % PAIRS].re);
        let heard_im = lanes(|state| interval[state % PAIRS].im);
        let old = &generations[k % 2];
        let zero = old.extended::<0>(&heard_re, &heard_im, weight);
        let one = old.extended::<{ STATES / 2 }>(&heard_re, &heard_im, weight);
        let is_second =
            conditions.manchester_from.is_some_and(|from| k > from && (k - from) % 2 == 1);
        let (baseline, penalty) = (old.scores[0], if is_second { BARRED } else { 0.0 });
        *margin = lanes(|state| one.scores[state] - zero.scores[state]);
        let survivor =
            |zero: Lanes, one: Lanes| lanes(|state| pick(margin[state], zero[state], one[state]));
        let (score, length) =
            (survivor(zero.scores, one.scores), survivor(zero.lengths, one.lengths));
        let (re, im) = (survivor(zero.sum_re, one.sum_re), survivor(zero.sum_im, one.sum_im));
        generations[1 - k % 2] = Survivors {
            scores: lanes(|state| {
                score[state] + (prior * newest[state] - penalty * repeats[state] - baseline)
            }),
            sum_re: lanes(|state| re[state] * turn_re[state] - im[state] * turn_im[state]),
            sum_im: lanes(|state| re[state] * turn_im[state] + im[state] * turn_re[state]),
            lengths: lanes(|state| fade * length[state]),
        };
        let longest = length.into_iter().fold(0.0, |a, b| if a > b { a } else { b });
        amplitude += (longest * (1.0 - fade) - amplitude) / AMPLITUDE_SYMBOLS;
    }

    // Walk back, finding how far the best path through each state falls short of the best of all.
    let scores = generations[intervals.len() % 2].scores;
    let best = scores.into_iter().fold(f32::MIN, f32::max);
    let mut losses = scores.map(|score| best - score);
    let mut bits = vec![0.0; intervals.len()];
    for (bit, margin) in bits.iter_mut().zip(&margins).rev() {
        let least = |value: usize| {
            (1..STATES / 2).fold(losses[value], |a, i| lesser(a, losses[2 * i + value]))
        };
        *bit = least(0) - least(1);
        let by_zero = lanes(|state| losses[state] - lesser(-margin[state], 0.0));
        let by_one = lanes(|state| losses[state] - lesser(margin[state], 0.0));
        losses = lanes(|state| {
            let by = if state < STATES / 2 { &by_zero } else { &by_one };
            lesser(by[2 * state % STATES], by[2 * state % STATES + 1])
        });
    }
    bits
}

impl Survivors {
    /// The branch into each state from the predecessors that begin at `FIRST`.
    #[inline(always)]
    fn extended<const FIRST: usize>(
        &self,
        heard_re: &Lanes,
        heard_im: &Lanes,
        weight: f32,
    ) -> Self {
        let from = |state: usize| state / 2 + FIRST;
        let sum_re = lanes(|state| self.sum_re[from(state)] + heard_re[state]);
        let sum_im = lanes(|state| self.sum_im[from(state)] + heard_im[state]);
        let lengths = lanes(|state| Complex32::new(sum_re[state], sum_im[state]).norm_sqr().sqrt());
        let gain = |state: usize| lengths[state] - self.lengths[from(state)];
        let scores = lanes(|state| self.scores[from(state)] + weight * gain(state));
        Self { scores, sum_re, sum_im, lengths }
    }
}

/// `one` if the margin is positive. An `if` here becomes a branch, which the data makes unpredictable.
#[inline(always)]
fn pick(margin: f32, zero: f32, one: f32) -> f32 {
    std::hint::select_unpredictable(margin > 0.0, one, zero)
}

/// Like `array::from_fn`, but always inlined, so that it takes the caller's vector instructions.
#[inline(always)]
fn lanes(value: impl Fn(usize) -> f32) -> Lanes {
    let mut lanes = [0.0; STATES];
    for (state, lane) in lanes.iter_mut().enumerate() {
        *lane = value(state);
    }
    lanes
}

#[inline(always)]
fn lesser(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

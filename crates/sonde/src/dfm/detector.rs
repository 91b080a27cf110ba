//! Soft bits from IQ or audio that is already in step with the symbols.
//!
//! Deviation differs widely from sonde to sonde, and an older transmitter's phase wanders within a
//! few bits. So each tone is measured apart, and how the phase carries over is learnt per frame.

use super::{BIT_LEN, FRAME_LEN, HEADER, HEADER_BITS, RATE_HZ, SYMBOL_LEN};
use crate::bits::high_first;
use multiversion::multiversion;
use skyrelay_dsp::{Complex32, Sample, phasor};

/// The search takes this many samples at a step.
const STEP: usize = 2;
const STEPS: usize = FRAME_LEN / STEP;
const SYMBOL_STEPS: usize = SYMBOL_LEN / STEP;
/// It tries tones this many to each side, and this many would span the sample rate.
const TONES: i32 = 8;
const TONES_PER_RATE: usize = 32;
/// Twice the deviation.
const SHIFT_HZ: std::ops::RangeInclusive<f64> = 2400.0..=8200.0;
/// The least variance of the phase from one symbol to the next that is assumed, in square radians.
const MIN_WANDER: f32 = 0.03;

/// The frequencies of the lower and the higher tone. Audio has no use for them.
pub(super) type Tones = [f64; 2];

pub(super) struct Reading {
    pub soft: Vec<f32>,
    pub amplitude: f32,
    pub snr_db: f32,
}

pub(super) trait Detect: Sample + Send {
    const HAS_TONES: bool;
    /// The contrast that noise seldom reaches over 64 bits.
    const MIN_CONTRAST: f32;

    /// The best match for a header that begins within a frame's length of the first sample.
    fn search(samples: &[Self]) -> Option<(usize, Tones)>;

    /// How much of the signal whole bits explain, and their contrast from zero to one.
    fn fit(grid: &[Self], tones: Tones) -> (f32, f32);

    fn read(grid: &[Self], tones: Tones) -> Reading;

    /// The sample as it would be with its phase advanced.
    fn turned(self, turns: f64) -> Self;
}

/// Correlates a value for each step with the header, once each is summed over a symbol and judged.
fn header_scores<S: Sample>(steps: &[S], judge: impl Fn(S) -> f32) -> Vec<f32> {
    let symbols: Vec<f32> = steps
        .array_windows()
        .map(|&[a, b, c, d]: &[S; SYMBOL_STEPS]| judge(a + b + c + d))
        .collect();
    correlate_header(&symbols)
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn correlate_header(symbols: &[f32]) -> Vec<f32> {
    let bits: Vec<f32> = symbols
        .iter()
        .zip(&symbols[SYMBOL_STEPS..])
        .map(|(first, second)| second - first)
        .collect();
    let mut scores = vec![0.0; STEPS];
    for (number, bit) in high_first(HEADER, HEADER_BITS).enumerate() {
        let sign = if bit { 1.0 } else { -1.0 };
        for (score, bit) in scores.iter_mut().zip(&bits[2 * SYMBOL_STEPS * number..]) {
            *score += sign * bit;
        }
    }
    scores
}

/// For each step, the highest score so far and the tone that had it.
struct Leaders {
    scores: Vec<f32>,
    tones: Vec<i32>,
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn challenge(leaders: &mut Leaders, scores: &[f32], sign: f32, tone: i32) {
    for ((best, best_tone), score) in leaders.scores.iter_mut().zip(&mut leaders.tones).zip(scores)
    {
        let wins = sign * score > *best;
        *best_tone = std::hint::select_unpredictable(wins, tone, *best_tone);
        *best = std::hint::select_unpredictable(wins, sign * score, *best);
    }
}

fn searched<S>(samples: &[S]) -> &[[S; STEP]] {
    samples[..FRAME_LEN + HEADER_BITS * BIT_LEN].as_chunks().0
}

/// For each bit and each of its symbols, the correlation with each tone.
fn correlate(grid: &[Complex32], tones: Tones) -> Vec<[[Complex32; 2]; 2]> {
    let models: [[Complex32; SYMBOL_LEN]; 2] =
        tones.map(|hz| std::array::from_fn(|n| phasor(-hz / RATE_HZ * n as f64)));
    let symbol = |samples: &[Complex32; SYMBOL_LEN]| {
        models.each_ref().map(|model| samples.iter().zip(model).map(|(a, b)| a * b).sum())
    };
    grid.as_chunks()
        .0
        .as_chunks()
        .0
        .iter()
        .map(|[first, second]| [symbol(first), symbol(second)])
        .collect()
}

/// The energy that speaks for a zero, and for a one.
fn energies([first, second]: &[[Complex32; 2]; 2]) -> [f32; 2] {
    [0, 1].map(|bit| first[1 - bit].norm_sqr() + second[bit].norm_sqr())
}

fn length(z: Complex32) -> f32 {
    z.norm_sqr().sqrt()
}

impl Detect for Complex32 {
    const HAS_TONES: bool = true;
    const MIN_CONTRAST: f32 = 0.47;

    fn search(samples: &[Self]) -> Option<(usize, Tones)> {
        // The tones that follow the header best, and its opposite best.
        let [mut with, mut against] =
            [(); 2].map(|()| Leaders { scores: vec![0.0; STEPS], tones: vec![0; STEPS] });
        for tone in -TONES..=TONES {
            let turns = f64::from(tone) / TONES_PER_RATE as f64;
            let model: [Self; TONES_PER_RATE] = std::array::from_fn(|n| phasor(-turns * n as f64));
            let mut mixed = vec![Self::ZERO; searched(samples).len()];
            let periods = searched(samples).chunks(TONES_PER_RATE / STEP);
            for (mixed, pairs) in mixed.chunks_mut(TONES_PER_RATE / STEP).zip(periods) {
                for ((mixed, [a, b]), [c, d]) in
                    mixed.iter_mut().zip(pairs).zip(model.as_chunks().0)
                {
                    *mixed = a * c + b * d;
                }
            }
            let scores = header_scores(&mixed, |sum| sum.norm_sqr());
            challenge(&mut with, &scores, 1.0, tone);
            challenge(&mut against, &scores, -1.0, tone);
        }
        // Without this, data at the crest of a fading signal would outscore the true header.
        let energy_before = |sum: &mut f64, [a, b]: &[Self; STEP]| {
            Some(std::mem::replace(sum, *sum + f64::from(a.norm_sqr() + b.norm_sqr())))
        };
        let energies = Vec::from_iter(searched(samples).iter().scan(0.0, energy_before));
        let pairs = (0..STEPS).map(|step| {
            let [one, other] = [&with, &against]
                .map(|leaders| f64::from(leaders.tones[step]) * RATE_HZ / TONES_PER_RATE as f64);
            let energy = energies[step + HEADER_BITS * BIT_LEN / STEP] - energies[step];
            let score = with.scores[step].min(against.scores[step]) / energy as f32;
            (score, STEP * step, [one.min(other), one.max(other)])
        });
        let likely = pairs
            .filter(|(score, _, [low, high])| *score > 0.0 && SHIFT_HZ.contains(&(high - low)));
        likely.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, start, tones)| (start, tones))
    }

    fn fit(grid: &[Self], tones: Tones) -> (f32, f32) {
        let (on, off) = correlate(grid, tones)
            .iter()
            .map(energies)
            .fold((0.0, 0.0), |(on, off), [zero, one]| (on + zero.max(one), off + zero.min(one)));
        (on, (on - off) / (on + off))
    }

    fn read(grid: &[Self], tones: Tones) -> Reading {
        let bits = correlate(grid, tones);
        // For each tone and the one after it: the mean turn of phase, from rough decisions.
        let (mut turns, mut on, mut off) = ([[Self::ZERO; 2]; 2], 0.0, 0.0);
        let mut previous = (0, Self::ZERO);
        for symbols in &bits {
            let [zero, one] = energies(symbols);
            (on, off) = (on + zero.max(one), off + zero.min(one));
            for (symbol, tone) in symbols.iter().zip([one <= zero, one > zero].map(usize::from)) {
                turns[previous.0][tone] += symbol[tone] * previous.1.conj();
                previous = (tone, symbol[tone]);
            }
        }
        let count = 2.0 * bits.len() as f32;
        let noise = (off / count).max(1e-3 * on / count).max(f32::MIN_POSITIVE);
        let power = (on / count - noise).max(0.01 * noise);
        let steadiness =
            turns.as_flattened().iter().map(|turn| turn.norm()).sum::<f32>() / (count * power);
        let wander = (-2.0 * steadiness.ln()).clamp(MIN_WANDER, 10.0);
        let turns = turns.map(|row| row.map(|turn| Self::cis(turn.arg())));
        Reading {
            soft: follow_phase(&bits, turns, 2.0 * power.sqrt() / noise, wander),
            amplitude: power.sqrt(),
            snr_db: 10.0 * (power / noise).log10(),
        }
    }

    fn turned(self, turns: f64) -> Self {
        self * phasor(turns)
    }
}

/// Sequence detection with a state for each value of the last bit. Each survivor has a belief about
/// the phase, as a vector that is longer the surer it is.
fn follow_phase(
    bits: &[[[Complex32; 2]; 2]],
    turns: [[Complex32; 2]; 2],
    weight: f32,
    wander: f32,
) -> Vec<f32> {
    let hear = |belief: Complex32, turn: Complex32, symbol: Complex32| {
        let expected = belief * turn / (1.0 + wander * length(belief));
        let belief = expected + symbol * weight;
        (belief, length(belief) - length(expected))
    };
    let (mut beliefs, mut scores) = ([Complex32::ZERO; 2], [0.0f32; 2]);
    let mut steps = Vec::with_capacity(bits.len());
    for [first, second] in bits {
        let branches = [0, 1].map(|bit| {
            [0, 1].map(|last| {
                let (belief, gain) = hear(beliefs[last], turns[last][1 - bit], first[1 - bit]);
                let (belief, more) = hear(belief, turns[1 - bit][bit], second[bit]);
                (belief, gain + more)
            })
        });
        let survivors = branches.map(|from| {
            let last = usize::from(scores[1] + from[1].1 > scores[0] + from[0].1);
            (from[last].0, scores[last] + from[last].1)
        });
        (beliefs, scores) = (survivors.map(|it| it.0), [0.0, survivors[1].1 - survivors[0].1]);
        steps.push((scores[1], branches.map(|from| from.map(|branch| branch.1))));
    }
    // What comes later speaks for a bit too.
    let (mut soft, mut later) = (vec![0.0; bits.len()], 0.0);
    for (soft, (earlier, gains)) in soft.iter_mut().zip(steps).rev() {
        *soft = earlier + later;
        let onward = |last: usize| gains[0][last].max(gains[1][last] + later);
        later = onward(1) - onward(0);
    }
    soft
}

/// The second symbol of each bit less the first, with the mean size and mean square of these.
fn swings(grid: &[f32]) -> (Vec<f32>, f32, f32) {
    let swing = |bit: &[f32; BIT_LEN]| (0..SYMBOL_LEN).map(|n| bit[SYMBOL_LEN + n] - bit[n]).sum();
    let swings: Vec<f32> = grid.as_chunks().0.iter().map(swing).collect();
    let mean =
        |of: fn(f32) -> f32| swings.iter().copied().map(of).sum::<f32>() / swings.len() as f32;
    let (size, square) = (mean(f32::abs), mean(|swing| swing * swing));
    (swings, size, square)
}

impl Detect for f32 {
    const HAS_TONES: bool = false;
    const MIN_CONTRAST: f32 = 0.72;

    fn search(samples: &[Self]) -> Option<(usize, Tones)> {
        let steps: Vec<f32> = searched(samples).iter().map(|[a, b]| a + b).collect();
        let scores = header_scores(&steps, |sum| sum).into_iter().map(f32::abs).enumerate();
        scores.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(step, _)| (STEP * step, [0.0; 2]))
    }

    fn fit(grid: &[Self], _: Tones) -> (f32, f32) {
        let (_, size, square) = swings(grid);
        (square, size * size / square)
    }

    fn read(grid: &[Self], _: Tones) -> Reading {
        let (swings, size, square) = swings(grid);
        let noise = (square - size * size).max(1e-3 * square).max(f32::MIN_POSITIVE);
        // A discriminator's clicks are large and wrong, so size beyond a clean bit proves nothing.
        let soft =
            swings.iter().map(|swing| 2.0 * size * swing.abs().min(size).copysign(*swing) / noise);
        let snr = (size * size / noise / 4.0).max(0.01);
        Reading { soft: soft.collect(), amplitude: size, snr_db: 10.0 * snr.log10() }
    }

    fn turned(self, _: f64) -> Self {
        self
    }
}

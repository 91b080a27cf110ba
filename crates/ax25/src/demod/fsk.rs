//! Two levels at baseband.

use super::clock::{Clock, LOOKAHEAD, TICKS};
use super::{STEP, Symbol, TINY, Undecided};
use multiversion::multiversion;
use std::array::from_fn;
use std::hint::select_unpredictable;

const STEP_LEN: usize = STEP * TICKS;
const KEPT_SYMBOLS: usize = LOOKAHEAD + 2 * STEP;
/// Matched to a symbol with rounded edges.
const FILTER: [f32; 5] = [0.125, 0.245, 0.26, 0.245, 0.125];
const FILTER_DELAY: f64 = (FILTER.len() / 2) as f64 / TICKS as f64;
/// The share of each neighbour in a symbol: after a wide radio, a narrow one and de-emphasis. With
/// none, the detector is a plain slicer.
const OVERLAPS: Lanes = [0.1, 0.25, 0.25, 0.0];
/// What emphasis with a low corner carries from one symbol into the next.
const EMPHASIS: f32 = 0.8;
/// An eye with this spread is too far closed to decode, so emphasis is tried for some steps.
const CLOSED_SPREAD: f32 = 0.33;
const EMPHASIS_STEPS: u32 = 16;
/// The most that one step can hold, with a fast clock that has just jumped back.
const MAX_SYMBOLS: usize = STEP + 3;
const FORWARD_TAPS: usize = 8;
const FEEDBACK_TAPS: usize = 4;

/// Four detectors run side by side: two on the audio as it is, then one that undoes de-emphasis,
/// and one that undoes pre-emphasis.
type Lanes = [f32; 4];

pub struct Fsk {
    input: [f32; STEP_LEN + FILTER.len() - 1],
    filtered: [f32; KEPT_SYMBOLS * TICKS],
    steps: u64,
    clock: Clock,
    eyes: Eyes,
    sequences: Overlapped,
    equaliser: Equaliser,
    emphasis_steps: u32,
    undecided: Undecided,
}

impl Fsk {
    pub fn new() -> Self {
        Self {
            input: [0.0; _],
            filtered: [0.0; _],
            steps: 0,
            clock: Clock::new(),
            eyes: Eyes::default(),
            sequences: Overlapped::default(),
            equaliser: Equaliser::default(),
            emphasis_steps: 0,
            undecided: Undecided::default(),
        }
    }

    pub fn step(&mut self, samples: &[f32], on_symbol: impl FnMut(Symbol)) {
        let mut symbols = [Symbol::default(); MAX_SYMBOLS];
        let count = demodulate(self, samples, &mut symbols);
        symbols[..count].iter().copied().for_each(on_symbol);
    }

    /// Runs the matched filter, and returns the timing signal.
    #[inline(always)]
    fn filter(&mut self, samples: &[f32]) -> [f32; STEP_LEN] {
        self.input.copy_within(STEP_LEN.., 0);
        self.input[FILTER.len() - 1..].copy_from_slice(samples);
        self.filtered.copy_within(STEP_LEN.., 0);
        let recent = &mut self.filtered[KEPT_SYMBOLS * TICKS - STEP_LEN - TICKS..];
        let mut timing = [0.0; STEP_LEN];
        for n in 0..STEP_LEN {
            let mut sum = 0.0;
            for (i, tap) in FILTER.iter().enumerate() {
                sum += self.input[n + i] * tap;
            }
            recent[TICKS + n] = sum;
        }
        // The change over one symbol is free of DC, and greatest from middle to middle.
        for (n, timing) in timing.iter_mut().enumerate() {
            *timing = (recent[TICKS + n] - recent[n]).powi(2);
        }
        timing
    }

    /// Starts the detectors afresh if they are far from the signal, as after much louder noise.
    fn catch_up(&mut self) {
        let recent: [f32; 2 * STEP] = from_fn(|i| self.filtered[i * TICKS]);
        let mean = recent.iter().sum::<f32>() / recent.len() as f32;
        let height = recent.iter().map(|it| (it - mean).abs()).sum::<f32>() / recent.len() as f32;
        if self.eyes.height[0].max((self.eyes.middle[0] - mean).abs()) > 4.0 * height {
            self.eyes = Eyes::around(mean, height);
            self.equaliser = Equaliser::default();
        }
    }

    /// Fills in all but the time of each symbol. It works on copies, which stay in registers.
    #[inline(always)]
    fn detect(&mut self, values: &[[f32; FORWARD_TAPS]], symbols: &mut [Symbol]) {
        let (mut eyes, mut sequences, mut equaliser) = (self.eyes, self.sequences, self.equaliser);
        for (around, symbol) in values.iter().zip(symbols) {
            // The eye as of the symbol before serves as well, so the equaliser need not wait.
            let (middle, scale) = (eyes.middle[0], larger(eyes.height[0], TINY).recip());
            let equalised = equaliser.push(around.map(|it| within((it - middle) * scale, 4.0)));
            let scaled = eyes.push(around[FORWARD_TAPS / 2]);
            let [wide, narrow, raised, lowered] = sequences.push(scaled);
            let (mut margin, mut paths) = (scaled[0], [wide, narrow, equalised, 0, 0]);
            if self.emphasis_steps > 0 {
                let [plain, _, of_raised, of_lowered] = eyes.spread;
                let other = select_unpredictable(of_lowered < of_raised, scaled[3], scaled[2]);
                margin = select_unpredictable(plain > of_raised.min(of_lowered), other, margin);
                (paths[3], paths[4]) = (raised, lowered);
            }
            *symbol = self.undecided.exchange(symbol.time, within(margin, 2.0).abs(), paths);
        }
        (self.eyes, self.sequences, self.equaliser) = (eyes, sequences, equaliser);
    }
}

/// Returns the number of symbols. The stages run one after another, so that none waits on another's
/// arithmetic.
#[multiversion(targets("x86_64+avx2+fma"))]
fn demodulate(fsk: &mut Fsk, samples: &[f32], symbols: &mut [Symbol; MAX_SYMBOLS]) -> usize {
    let timing = fsk.filter(samples);
    fsk.steps += 1;
    let kept_from = (fsk.steps * STEP as u64) as f64 - KEPT_SYMBOLS as f64;
    let mut values = [[0.0; FORWARD_TAPS]; MAX_SYMBOLS];
    let mut count = 0;
    for time in fsk.clock.step(&timing).take(MAX_SYMBOLS) {
        let place = ((time - kept_from) * TICKS as f64) as f32;
        let whole = place as u16;
        let first = usize::from(whole).saturating_sub(FORWARD_TAPS + 1);
        let Some(near) = fsk.filtered[first..].first_chunk() else { continue };
        values[count] = interpolate(near, place - f32::from(whole));
        symbols[count].time = time - FILTER_DELAY;
        count += 1;
    }
    if count > 0 {
        fsk.catch_up();
    }
    let is_closed = fsk.eyes.spread[0] > CLOSED_SPREAD;
    fsk.emphasis_steps =
        if is_closed { EMPHASIS_STEPS } else { fsk.emphasis_steps.saturating_sub(1) };
    fsk.detect(&values[..count], symbols);
    count
}

/// Values half a symbol apart, the first `blend` of a sample after `near[1]`, by cubic curves.
#[inline(always)]
fn interpolate(near: &[f32; 2 * FORWARD_TAPS + 2], blend: f32) -> [f32; FORWARD_TAPS] {
    let (a, b, c, d) = (blend + 1.0, blend, blend - 1.0, blend - 2.0);
    let weights =
        [b * c * d * (-1.0 / 6.0), a * c * d * 0.5, a * b * d * -0.5, a * b * c * (1.0 / 6.0)];
    from_fn(|tap| {
        let term = |i: usize| near[2 * tap + i] * weights[i];
        (term(0) + term(1)) + (term(2) + term(3))
    })
}

/// Follows the middle and the height of the two levels.
#[derive(Clone, Copy, Default)]
struct Eyes {
    /// What each lane carries into its next value.
    carried: Lanes,
    mean: Lanes,
    middle: Lanes,
    height: Lanes,
    /// The mean distance from the nearer level, over the height.
    spread: Lanes,
}

impl Eyes {
    fn around(mean: f32, height: f32) -> Self {
        let middle = [1.0, 1.0, 1.0 - EMPHASIS, 1.0 / (1.0 - EMPHASIS)].map(|gain| mean * gain);
        let carried = middle.map(|middle| middle - mean);
        Self { carried, mean: middle, middle, height: [height; _], spread: [0.5; _] }
    }

    /// Returns each lane's value, scaled so that the levels are at -1 and 1.
    #[inline(always)]
    fn push(&mut self, input: f32) -> Lanes {
        const OF_INPUT: Lanes = [0.0, 0.0, -EMPHASIS, 0.0];
        const OF_VALUE: Lanes = [0.0, 0.0, 0.0, EMPHASIS];
        let Self { carried, mean, middle, height, spread } = self;
        let mut scaled = Lanes::default();
        for i in 0..scaled.len() {
            let value = input + carried[i] + TINY;
            carried[i] = OF_INPUT[i] * input + OF_VALUE[i] * value;
            let centred = value - middle[i];
            height[i] = larger(height[i], centred.abs() / 4.0 + TINY);
            scaled[i] = centred / height[i];
            // Following the decisions is the steadier way, but alone it could settle beside the signal.
            mean[i] += (value - mean[i]) * (1.0 / 48.0);
            middle[i] += (centred - height[i].copysign(centred)) / 128.0;
            middle[i] = mean[i] + within(middle[i] - mean[i], height[i] / 2.0);
            height[i] += (centred.abs() - height[i]) * (1.0 / 48.0);
            spread[i] += ((scaled[i].abs() - 1.0).abs() + TINY - spread[i]) / 64.0;
        }
        scaled
    }
}

/// Two-state Viterbi detectors for symbols that reach into both neighbours.
#[derive(Clone, Copy, Default)]
struct Overlapped {
    /// By how much the path that ends high leads.
    lead: Lanes,
    /// The best paths that end low and high.
    low: [u32; 4],
    high: [u32; 4],
}

impl Overlapped {
    #[inline(always)]
    fn push(&mut self, values: Lanes) -> [u32; 4] {
        let Self { lead, low, high } = *self;
        self.low = from_fn(|i| select_unpredictable(lead[i] > -OVERLAPS[i], high[i], low[i]) << 1);
        self.high =
            from_fn(|i| select_unpredictable(lead[i] > OVERLAPS[i], high[i], low[i]) << 1 | 1);
        self.lead = from_fn(|i| values[i] - within(lead[i], OVERLAPS[i]));
        from_fn(|i| select_unpredictable(self.lead[i] > 0.0, self.high[i], self.low[i]))
    }
}

/// A decision-feedback equaliser, which learns what the two radios did to the pulses. With all
/// weights at zero it is a plain slicer, and they leak towards that.
#[derive(Clone, Copy, Default)]
struct Equaliser {
    forward: [f32; FORWARD_TAPS],
    feedback: [f32; FEEDBACK_TAPS],
    decided: [f32; FEEDBACK_TAPS],
    /// Follows the baseline of audio that went through a small capacitor.
    bias: f32,
    path: u32,
}

impl Equaliser {
    const GAIN: f32 = 0.006;
    const KEEP: f32 = 0.999;

    #[inline(always)]
    fn push(&mut self, around: [f32; FORWARD_TAPS]) -> u32 {
        let terms: [f32; FEEDBACK_TAPS] = from_fn(|i| {
            let ahead = self.forward[i] * around[i] + self.forward[i + 4] * around[i + 4];
            ahead + self.feedback[i] * self.decided[i]
        });
        let value = (around[FORWARD_TAPS / 2] + self.bias)
            + ((terms[0] + terms[2]) + (terms[1] + terms[3]));
        let decision = 1f32.copysign(value);
        let error = decision - value;
        let learn =
            |weight: f32, input: f32| weight * Self::KEEP + (Self::GAIN * error * input + TINY);
        self.forward = from_fn(|i| learn(self.forward[i], around[i]));
        self.feedback = from_fn(|i| learn(self.feedback[i], self.decided[i]));
        self.bias = self.bias * 0.97 + error * 0.06 + TINY;
        self.decided = [decision, self.decided[0], self.decided[1], self.decided[2]];
        self.path = self.path << 1 | u32::from(value > 0.0);
        self.path
    }
}

// Unlike `f32::max` and `f32::min`, these spend no time on NaN, which cannot come here.
fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

fn within(value: f32, limit: f32) -> f32 {
    larger(if value < limit { value } else { limit }, -limit)
}

//! Sequence detection of two tones whose phase runs on from symbol to symbol.
//!
//! Every surviving path keeps a fading sum of its own symbols, turned so that they line up. The
//! next symbol scores by how much it lengthens that sum, so no carrier has to be recovered.

use multiversion::multiversion;
use skyrelay_dsp::Complex32;
use std::array::from_fn;
use std::hint::select_unpredictable;

/// Detectors that run side by side.
pub const LANES: usize = 4;
/// A state is the last three tones.
const STATES: usize = 8;
const FIT_SYMBOLS: f32 = 128.0;
/// A short memory fits noise too, and so gains a few per cent more from any signal.
const GOOD_FIT: f32 = 0.88;

/// One symbol as the two tone filters saw it.
pub struct Observation {
    pub tones: [Complex32; 2],
    /// The expected magnitude of each tone.
    pub levels: [f32; 2],
    /// By earlier tone and later tone: how each lane's sum fades and turns between two symbols.
    pub carry: [[[Complex32; LANES]; 2]; 2],
}

/// One value for each lane of each state, laid out so that the loops below vectorise.
type Row<T> = [T; STATES * LANES];

#[derive(Clone, Copy, Default)]
struct Survivors {
    score: Row<f32>,
    re: Row<f32>,
    im: Row<f32>,
    path: Row<u32>,
}

#[derive(Default)]
pub struct Trellis {
    states: Survivors,
    /// What each lane's best path has lately gained in a symbol.
    fits: [f32; LANES],
}

impl Trellis {
    /// Returns the best path of each lane, the newest tone in the lowest bit.
    pub fn push(&mut self, seen: &Observation) -> [u32; LANES] {
        advance(&mut self.states, &mut self.fits, seen)
    }

    /// The first lane that fits the signal about as well as any.
    pub fn first_to_fit(&self) -> usize {
        let best = self.fits.into_iter().fold(0.0, f32::max);
        self.fits.iter().position(|fit| *fit >= GOOD_FIT * best).unwrap_or(0)
    }
}

/// The newest tone is the top bit of a state, and the oldest the lowest.
#[multiversion(targets("x86_64+avx2+fma"))]
fn advance(states: &mut Survivors, fits: &mut [f32; LANES], seen: &Observation) -> [u32; LANES] {
    let longer = [extend(states, 0, seen), extend(states, 1, seen)];
    for state in 0..STATES {
        let from = &longer[state / (STATES / 2)];
        for lane in 0..LANES {
            let (to, first) = (state * LANES + lane, 2 * state % STATES * LANES + lane);
            let second = first + LANES;
            let wins = from.score[second] > from.score[first];
            states.score[to] = select_unpredictable(wins, from.score[second], from.score[first]);
            states.re[to] = select_unpredictable(wins, from.re[second], from.re[first]);
            states.im[to] = select_unpredictable(wins, from.im[second], from.im[first]);
            states.path[to] = select_unpredictable(wins, from.path[second], from.path[first]);
        }
    }
    let (mut top, mut best) = ([f32::MIN; LANES], [0; LANES]);
    for (i, (&score, &path)) in states.score.iter().zip(&states.path).enumerate() {
        let wins = score > top[i % LANES];
        best[i % LANES] = select_unpredictable(wins, path, best[i % LANES]);
        top[i % LANES] = select_unpredictable(wins, score, top[i % LANES]);
    }
    for scores in states.score.as_chunks_mut::<LANES>().0 {
        *scores = from_fn(|lane| scores[lane] - top[lane]);
    }
    *fits = from_fn(|lane| fits[lane] + (top[lane] - fits[lane]) / FIT_SYMBOLS);
    best
}

/// Adds `tone` to every path.
#[inline(always)]
fn extend(from: &Survivors, tone: usize, seen: &Observation) -> Survivors {
    let level = seen.levels[tone];
    let (mut carry_re, mut carry_im) = (Row::<f32>::default(), Row::<f32>::default());
    for i in 0..STATES * LANES {
        let carry = seen.carry[i / (STATES / 2 * LANES)][tone][i % LANES];
        (carry_re[i], carry_im[i]) = (carry.re, carry.im);
    }
    let mut to = *from;
    for i in 0..STATES * LANES {
        let expected =
            Complex32::new(from.re[i], from.im[i]) * Complex32::new(carry_re[i], carry_im[i]);
        let sum = expected + seen.tones[tone] * level;
        to.score[i] += sum.norm_sqr().sqrt() - expected.norm_sqr().sqrt() - level * level / 2.0;
        (to.re[i], to.im[i]) = (sum.re, sum.im);
        to.path[i] = from.path[i] << 1 | tone as u32;
    }
    to
}

//! Detects narrow FSK by its phase, which hears more than a discriminator does.
//!
//! The discriminator's modem supplies the clock, and its decisions teach the deviation and the
//! carrier. Every path of a trellis then keeps a fading sum of the samples, turned by its own bits
//! so that they line up, and scores by how much the next sample lengthens that sum.

use super::{DETECTORS, Symbol};
use crate::discriminator::angle;
use multiversion::multiversion;
use skyrelay_dsp::Complex32;
use std::array::from_fn;
use std::hint::select_unpredictable;

/// Holds 128 symbols that were loaded ahead, and the delay of the modem.
const RING_LEN: usize = 1024;
/// The trellis runs this many symbols behind the fit, so no preamble is spent on learning.
const LOOKAHEAD: usize = 64;
/// A symbol is decided this many symbols later still.
const DEPTH: usize = 16;
const QUEUE_LEN: usize = 128;
/// The symbols from one fit to the next, and the share of its sums that lives on.
const FIT_SYMBOLS: usize = 16;
const FIT_MEMORY: f32 = 0.82;
/// The share of a symbol's turn that shaping and the filter move into each neighbour.
const SPILL: f32 = 0.13;
/// A symbol's turn in radians, midway between those of the usual deviations.
const USUAL_TURN: f32 = 1.8;
/// The share of a path's sum that outlives a symbol. More would need a better fit than a short
/// preamble allows.
const MEMORY: f32 = 0.4;
/// Three bits in a row, the newest lowest. Paths that end in the same two compete.
const PATTERNS: usize = 8;

type Row<T> = [T; PATTERNS];

/// The turn of the middle bit of a pattern, where a long run of ones has 1.
fn shape(pattern: usize) -> f32 {
    let sign = |place: usize| (pattern >> place & 1) as f32 * 2.0 - 1.0;
    sign(1) * (1.0 - 2.0 * SPILL) + (sign(0) + sign(2)) * SPILL
}

/// Decides FSK anew from the IQ behind the audio of a [`Demodulator`](super::Demodulator).
pub struct Coherent {
    ring: Box<[Complex32; RING_LEN]>,
    written: usize,
    /// The modem's decisions, each with the sample at its end.
    queue: [(Symbol, Complex32); QUEUE_LEN],
    count: usize,
    pattern: usize,
    /// For each pattern, the fading sum of the turns seen.
    seen: Row<Complex32>,
    trellis: Trellis,
}

impl Default for Coherent {
    fn default() -> Self {
        Self {
            ring: Box::new([Complex32::ZERO; RING_LEN]),
            written: 0,
            queue: [Default::default(); QUEUE_LEN],
            count: QUEUE_LEN,
            pattern: 0,
            seen: Row::default(),
            trellis: Trellis::default(),
        }
    }
}

impl Coherent {
    /// The rate of the IQ, over the baud rate.
    pub const PER_SYMBOL: usize = 4;
    /// How many symbols late its decisions come.
    pub const DELAY: usize = LOOKAHEAD + DEPTH;

    /// Takes the sample from which the next one of the audio measures the turn.
    #[inline]
    pub fn load(&mut self, sample: Complex32) {
        self.ring[self.written % RING_LEN] = sample;
        self.written = self.written.wrapping_add(1);
    }

    /// Takes the modem's view of one symbol, and returns an earlier one with a better decision.
    #[inline]
    pub fn push(&mut self, symbol: Symbol) -> Symbol {
        let place = (symbol.time + 0.5) * Self::PER_SYMBOL as f64 + 0.5;
        let whole = place as i64;
        let blend = (place - whole as f64) as f32;
        let at = |step: i64| self.ring[(whole + step) as usize % RING_LEN];
        self.count += 1;
        self.queue[self.count % QUEUE_LEN] = (symbol, at(0) + (at(1) - at(0)) * blend);
        let aged = |age: usize| self.queue[(self.count - age) % QUEUE_LEN];

        self.pattern = (self.pattern << 1 | usize::from(symbol.levels[0])) % PATTERNS;
        self.seen[self.pattern] += aged(1).1 * aged(2).1.conj();
        let (sample, decided) = (aged(LOOKAHEAD).1, aged(LOOKAHEAD + DEPTH - 1).0);
        if self.count.is_multiple_of(FIT_SYMBOLS) {
            self.fit();
        }
        let level = advance(&mut self.trellis, sample) >> DEPTH & 1 == 1;
        Symbol { levels: [level; DETECTORS], ..decided }
    }

    /// Fits a straight line, carrier and deviation, through the turns of the patterns.
    fn fit(&mut self) {
        let mut sums = [1e-25; 5];
        for (pattern, seen) in self.seen.iter_mut().enumerate() {
            let (x, weight) = (shape(pattern), seen.norm_sqr().sqrt());
            let y = angle(*seen) - USUAL_TURN * x;
            let y = y - std::f32::consts::TAU * (y / std::f32::consts::TAU).round();
            let terms = [1.0, x, y, x * x, x * y];
            sums = from_fn(|i| sums[i] + weight * terms[i]);
            *seen = *seen * FIT_MEMORY + 1e-18;
        }
        let [_, x, y, xx, xy] = sums.map(|sum| sum / sums[0]);
        let slope = (xy - x * y) / (xx - x * x).max(0.01);
        let carrier = Complex32::from_polar(MEMORY, y - slope * x);
        for pattern in 0..PATTERNS / 2 {
            // The opposite pattern turns the other way.
            let turn = Complex32::cis((USUAL_TURN + slope) * shape(pattern));
            for (index, turn) in [(pattern, turn), (PATTERNS - 1 - pattern, turn.conj())] {
                let carry = carrier * turn;
                (self.trellis.carry_re[index], self.trellis.carry_im[index]) = (carry.re, carry.im);
            }
        }
    }
}

/// Each pattern holds the best path that ends in its older two bits.
#[derive(Default)]
struct Trellis {
    /// How a sum fades and turns in one symbol.
    carry_re: Row<f32>,
    carry_im: Row<f32>,
    re: Row<f32>,
    im: Row<f32>,
    score: Row<f32>,
    path: Row<u32>,
}

/// Returns the best path. Its lowest bit is the symbol after the one that `sample` ends.
#[multiversion(targets("x86_64+avx2+fma"))]
fn advance(trellis: &mut Trellis, sample: Complex32) -> u32 {
    let Trellis { mut re, mut im, mut score, mut path, .. } = *trellis;
    for i in 0..PATTERNS {
        let carry = Complex32::new(trellis.carry_re[i], trellis.carry_im[i]);
        let expected = Complex32::new(re[i], im[i]) * carry;
        let sum = expected + sample + 1e-12;
        score[i] += sum.norm_sqr().sqrt() - expected.norm_sqr().sqrt();
        (re[i], im[i], path[i]) = (sum.re, sum.im, path[i] << 1 | i as u32 & 1);
    }
    let mut best = (f32::MIN, 0);
    for state in 0..PATTERNS / 2 {
        let rival = state + PATTERNS / 2;
        let from = select_unpredictable(score[rival] > score[state], rival, state);
        for to in [2 * state, 2 * state + 1] {
            (trellis.re[to], trellis.im[to]) = (re[from], im[from]);
            (trellis.score[to], trellis.path[to]) = (score[from], path[from]);
        }
        best = select_unpredictable(score[from] > best.0, (score[from], path[from]), best);
    }
    trellis.score = trellis.score.map(|score| score - best.0);
    best.1
}

//! Follows a carrier whose frequency wanders, as that of a transmitter in a draught does.

use crate::SYMBOLS;
use crate::track::PerSymbol;
use skyrelay_dsp::{Complex32, phasor};
use std::array::from_fn;

/// The frequencies that are tried, over one symbol rate.
const BINS: usize = 64;
/// The carrier is taken to be steady over about this many symbols on each side.
const REACH: usize = 8;
/// What a move of one bin from symbol to symbol costs, in units of a window's mean power.
const MOVE_COST: f32 = 1.5;

/// The carrier's frequency in each symbol, in turns a symbol.
pub(crate) fn follow(carrier: &PerSymbol) -> [f64; SYMBOLS] {
    let circle: [Complex32; BINS] = from_fn(|step| phasor(-(step as f64) / BINS as f64));
    let near = |symbol: usize| symbol.saturating_sub(REACH)..SYMBOLS.min(symbol + REACH + 1);
    let weight = |a: usize, b: usize| (REACH + 1 - a.abs_diff(b)) as f32;
    let powers: [[f32; BINS]; SYMBOLS] = from_fn(|symbol| {
        from_fn(|bin| {
            let term = |at: usize| carrier[at] * circle[at * bin % BINS] * weight(at, symbol);
            near(symbol).map(term).sum::<Complex32>().norm_sqr()
        })
    });
    let cost = MOVE_COST * powers.as_flattened().iter().sum::<f32>() / (BINS * SYMBOLS) as f32;

    // The Viterbi algorithm finds the ridge.
    let (mut scores, mut moves) = ([0.0; BINS], [[0; BINS]; SYMBOLS]);
    for (powers, moves) in powers.iter().zip(&mut moves) {
        scores = from_fn(|bin| {
            let from = |step: isize| {
                scores[bin.wrapping_add_signed(-step) % BINS] - cost * step.abs() as f32
            };
            let better = |best, step| if from(step) > from(best) { step } else { best };
            moves[bin] = [-1, 1].into_iter().fold(0, better);
            from(moves[bin]) + powers[bin]
        });
    }
    let last = (0..BINS).max_by(|a, b| scores[*a].total_cmp(&scores[*b])).unwrap_or(0);
    let (mut bin, mut ridge) = (last as isize, [0.0; SYMBOLS]);
    for (turns, moves) in ridge.iter_mut().zip(&moves).rev() {
        *turns = bin as f64 / BINS as f64;
        bin -= moves[bin as usize % BINS];
    }
    // One value a symbol cannot tell frequencies a symbol rate apart, so the nearest is taken.
    let whole_turns = (ridge.iter().sum::<f64>() / SYMBOLS as f64).round();
    from_fn(|symbol| {
        let weights = near(symbol).map(|at| f64::from(weight(at, symbol)));
        let sum: f64 = weights.clone().zip(&ridge[near(symbol)]).map(|(a, b)| a * b).sum();
        sum / weights.sum::<f64>() - whole_turns
    })
}

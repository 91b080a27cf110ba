//! Turns tone sums into the odds of each bit, by following the path's gain from symbol to symbol.

use crate::SYMBOLS;
use crate::code::sync_bit;
use crate::demodulator::Tones;
use crate::gain::{Belief, Change, Reading};
use crate::phase::Phase;
use skyrelay_dsp::{Complex32, phasor};
use std::f32::consts::LN_2;

/// No bit is trusted beyond these log odds, since interference is not Gaussian.
const MAX_LOG_ODDS: f32 = 9.0;
/// Keeps chance from raising an estimate of noise above the floor.
const DISCOUNT: f32 = 0.88;
/// Noise and signal power are followed over about ten symbols on each side.
const NOISE_DECAY: f32 = 0.9;
const POWER_DECAY: f32 = 0.92;

/// The noise at each tone of each symbol, relative to the slot's; infinite where nothing was heard.
///
/// A tone is measured while the sync bit bars it, which shows a neighbour or a carrier on it.
pub(crate) fn tone_noise(
    tones: &Tones,
    bursts: &[f32; SYMBOLS],
    floor: f32,
) -> [[f32; 4]; SYMBOLS] {
    let levels: [f32; 4] = std::array::from_fn(|tone| {
        let barred = (0..SYMBOLS).filter(|at| bursts[*at] > 0.0 && sync_bit(*at) != tone % 2);
        let total: f32 = barred.clone().map(|at| tones[at][tone].norm_sqr() / bursts[at]).sum();
        (DISCOUNT * total / (floor * barred.count() as f32)).max(1.0)
    });
    bursts.map(|burst| levels.map(|level| if burst > 0.0 { level * burst } else { f32::INFINITY }))
}

/// What was measured along one track. A model with a [`Change::tilt`] needs the tilts.
pub(crate) struct Measured {
    pub tones: Tones,
    pub tilts: Option<Tones>,
}

/// A transmission as heard along one track.
pub(crate) struct Reception {
    /// The tones for a zero and a one, for each symbol that was heard.
    readings: [Option<[Reading; 2]>; SYMBOLS],
    /// What the same tones say of the gain's rate, if the path is that quick.
    tilts: Option<[[Reading; 2]; SYMBOLS]>,
    change: Change,
    /// If the tones are wrongly spaced, how each turns the phase in half a symbol.
    turns: Option<[Complex32; 4]>,
}

impl Reception {
    /// Takes the mean power of the signal and of the noise to be the same throughout.
    pub fn new(
        measured: &Measured,
        noise: &[[f32; 4]; SYMBOLS],
        floor: f32,
        change: Change,
    ) -> Self {
        let readings = read(&measured.tones, noise, floor);
        let (mut excess, mut weight) = (0.0, 0.0);
        for Reading { value, noise } in readings.iter().flatten().flatten() {
            excess += (value.norm_sqr() - noise) / noise;
            weight += 0.5 / noise;
        }
        Self::scaled(readings, measured, floor, [f32::max(excess / weight, 0.5); SYMBOLS], change)
    }

    /// Lets the power of the signal and of the noise change in the course of the transmission.
    /// Real paths fade for tens of seconds, and a poor transmitter makes noise of its own.
    pub fn uneven(
        measured: &Measured,
        noise: &[[f32; 4]; SYMBOLS],
        floor: f32,
        change: Change,
    ) -> Self {
        let tones = &measured.tones;
        let mut readings = read(tones, noise, floor);
        let barred = local_mean(NOISE_DECAY, |symbol| {
            let level = |tone: usize| tones[symbol][tone].norm_sqr() / noise[symbol][tone];
            let low = 1 - sync_bit(symbol);
            readings[symbol].map(|_| (level(low) + level(low + 2)) / (2.0 * floor))
        });
        for (pair, barred) in readings.iter_mut().zip(barred) {
            for reading in pair.iter_mut().flatten() {
                reading.noise = (reading.noise * barred * DISCOUNT).max(1.0);
            }
        }
        let excess = |Reading { value, noise }| value.norm_sqr() - noise;
        let powers =
            local_mean(POWER_DECAY, |at| readings[at].map(|pair| pair.map(excess).iter().sum()));
        Self::scaled(readings, measured, floor, powers.map(|power| power.max(0.7)), change)
    }

    fn scaled(
        mut readings: [Option<[Reading; 2]>; SYMBOLS],
        measured: &Measured,
        floor: f32,
        powers: [f32; SYMBOLS],
        change: Change,
    ) -> Self {
        for (pair, power) in readings.iter_mut().zip(powers) {
            for reading in pair.iter_mut().flatten() {
                *reading =
                    Reading { value: reading.value / power.sqrt(), noise: reading.noise / power };
            }
        }
        let turn = |tone: usize| phasor(change.spacing_error * (tone as f64 - 1.5) / 2.0);
        let turns = (change.spacing_error != 0.0).then(|| std::array::from_fn(turn));
        let tilts = measured.tilts.as_ref().zip(change.tilt).map(|(tilts, size)| {
            std::array::from_fn(|at| {
                [0, 1].map(|bit| Reading {
                    value: tilts[at][2 * bit + sync_bit(at)] / (size * (floor * powers[at]).sqrt()),
                    noise: readings[at].map_or(1.0, |pair| pair[bit].noise) / (size * size),
                })
            })
        });
        Self { readings, tilts, change, turns }
    }

    /// The log likelihood of a transmission with any bits, against noise alone.
    pub fn evidence(&self) -> f32 {
        match self.change.phase_variance {
            Some(variance) => self.follow_phase(variance, false).1,
            None => self.follow(false).1,
        }
    }

    /// For each symbol, the log odds of a one.
    pub fn log_odds(&self) -> [f32; SYMBOLS] {
        if let Some(variance) = self.change.phase_variance {
            let [earlier, later] = [false, true].map(|back| self.follow_phase(variance, back).0);
            return std::array::from_fn(|at| self.odds_at_phase(at, earlier[at].joined(later[at])));
        }
        let (earlier, later) = (self.follow(false).0, self.follow(true).0);
        std::array::from_fn(|symbol| self.odds_between(symbol, earlier[symbol], later[symbol]))
    }

    /// How many times likelier than a random word these tones are, as a power of two.
    ///
    /// Each bit's probability depends on the earlier bits alone, so those of all 2¹⁶² words add up
    /// to one. A word unrelated to the signal thus scores `s` with a chance of at most 2⁻ˢ, however
    /// badly the model fits.
    pub fn score_bits(&self, tones: &[u8; SYMBOLS]) -> f32 {
        let odds = match self.change.phase_variance {
            Some(variance) => self.phase_odds_along(variance, tones),
            None => self.odds_along(tones),
        };
        let bits = |at: usize| {
            1.0 - (if tones[at] >= 2 { -odds[at] } else { odds[at] }).exp().ln_1p() / LN_2
        };
        (0..SYMBOLS).map(bits).sum()
    }

    /// For each symbol, the log odds of a one if the earlier symbols were these tones.
    fn odds_along(&self, tones: &[u8; SYMBOLS]) -> [f32; SYMBOLS] {
        let (later, mut belief) = (self.follow(true).0, Belief::PRIOR);
        std::array::from_fn(|symbol| {
            let (for_one, tone) = (self.odds_between(symbol, belief, later[symbol]), tones[symbol]);
            if let Some(pair) = self.readings[symbol] {
                let turn = self.turns.map_or(Complex32::ONE, |turns| turns[usize::from(tone)]);
                let bit = usize::from(tone / 2);
                belief = match &self.tilts {
                    Some(tilts) => belief.given_tilted(pair[bit], tilts[symbol][bit]).0,
                    None => belief.turned(turn).given(pair[bit]).turned(turn),
                };
            }
            belief = belief.step(self.change);
            for_one
        })
    }

    /// As [`Self::odds_along`], at a steady level.
    fn phase_odds_along(&self, variance: f32, tones: &[u8; SYMBOLS]) -> [f32; SYMBOLS] {
        let (later, mut phase) = (self.follow_phase(variance, true).0, Phase::default());
        std::array::from_fn(|symbol| {
            let for_one = self.odds_at_phase(symbol, phase.joined(later[symbol]));
            let sent = self.readings[symbol].map(|pair| pair[usize::from(tones[symbol] / 2)]);
            phase = sent.map_or(phase, |reading| phase.given(reading)).step(variance);
            for_one
        })
    }

    /// As [`Self::follow`], at a steady level.
    fn follow_phase(&self, variance: f32, is_backwards: bool) -> ([Phase; SYMBOLS], f32) {
        let (mut phases, mut phase, mut evidence) =
            ([Phase::default(); SYMBOLS], Phase::default(), 0.0);
        for symbol in in_order(is_backwards) {
            phases[symbol] = phase;
            let (after, support) =
                self.readings[symbol].map_or((phase, 0.0), |pair| phase.given_either(pair));
            (phase, evidence) = (after.step(variance), evidence + support);
        }
        (phases, evidence)
    }

    fn odds_at_phase(&self, symbol: usize, phase: Phase) -> f32 {
        self.readings[symbol]
            .map_or(0.0, |[zero, one]| limited(phase.support(one) - phase.support(zero)))
    }

    /// What the earlier or the later symbols say of each symbol's gain, and the log likelihood.
    fn follow(&self, is_backwards: bool) -> ([Belief; SYMBOLS], f32) {
        let (mut beliefs, mut belief, mut evidence) =
            ([Belief::PRIOR; SYMBOLS], Belief::PRIOR, 0.0);
        for symbol in in_order(is_backwards) {
            beliefs[symbol] = belief;
            if let Some(pair) = self.readings[symbol] {
                let support;
                (belief, support) = match (&self.tilts, self.turns_in(symbol)) {
                    (Some(tilts), _) => Belief::merged([0, 1].map(|bit| {
                        let Reading { value, noise } = tilts[symbol][bit];
                        let value = if is_backwards { -value } else { value };
                        belief.given_tilted(pair[bit], Reading { value, noise })
                    })),
                    (None, None) => belief.given_either(pair),
                    (None, Some(turns)) if is_backwards => {
                        belief.given_either_turning(pair, turns.map(|it| it.conj()))
                    }
                    (None, Some(turns)) => belief.given_either_turning(pair, turns),
                };
                evidence += support;
            }
            belief = belief.step(self.change);
        }
        (beliefs, evidence)
    }

    fn turns_in(&self, symbol: usize) -> Option<[Complex32; 2]> {
        self.turns.map(|turns| [0, 2].map(|data| turns[data + sync_bit(symbol)]))
    }

    fn odds_between(&self, symbol: usize, earlier: Belief, later: Belief) -> f32 {
        let Some([zero, one]) = self.readings[symbol] else { return 0.0 };
        let for_one = if let Some(turns) = self.turns_in(symbol) {
            let support = |reading, turn: Complex32| {
                let belief = earlier.turned(turn).joined(later.turned(turn.conj()));
                belief.support(reading) + belief.agreement()
            };
            support(one, turns[1]) - support(zero, turns[0])
        } else if let Some(tilts) = &self.tilts {
            let belief = earlier.joined(later);
            belief.given_tilted(one, tilts[symbol][1]).1
                - belief.given_tilted(zero, tilts[symbol][0]).1
        } else {
            let belief = earlier.joined(later);
            belief.support(one) - belief.support(zero)
        };
        limited(for_one)
    }
}

fn limited(log_odds: f32) -> f32 {
    if log_odds.is_nan() { 0.0 } else { log_odds.clamp(-MAX_LOG_ODDS, MAX_LOG_ODDS) }
}

fn in_order(is_backwards: bool) -> impl Iterator<Item = usize> {
    (0..SYMBOLS).map(move |i| if is_backwards { SYMBOLS - 1 - i } else { i })
}

/// The two allowed tones of each symbol that was heard, in units of the slot's noise.
fn read(tones: &Tones, noise: &[[f32; 4]; SYMBOLS], floor: f32) -> [Option<[Reading; 2]>; SYMBOLS] {
    let scale = floor.sqrt().recip();
    std::array::from_fn(|symbol| {
        let read =
            |tone| Reading { value: tones[symbol][tone] * scale, noise: noise[symbol][tone] };
        noise[symbol][0].is_finite().then(|| [0, 2].map(|data| read(data + sync_bit(symbol))))
    })
}

/// The mean of the values around each symbol, weighted by `decay` to the power of the distance.
fn local_mean(decay: f32, value: impl Fn(usize) -> Option<f32>) -> [f32; SYMBOLS] {
    let own: [_; SYMBOLS] = std::array::from_fn(|at| value(at).map_or((0.0, 0.0), |x| (x, 1.0)));
    let mut sums = own;
    let (mut before, mut after) = ((0.0, 0.0), (0.0, 0.0));
    for early in 1..SYMBOLS {
        let late = SYMBOLS - 1 - early;
        for (carried, from, to) in [(&mut before, early - 1, early), (&mut after, late + 1, late)] {
            *carried = (decay * (carried.0 + own[from].0), decay * (carried.1 + own[from].1));
            sums[to] = (sums[to].0 + carried.0, sums[to].1 + carried.1);
        }
    }
    sums.map(|(total, weight)| total / f32::max(weight, f32::MIN_POSITIVE))
}

/// The information that bits with these log odds should carry.
pub(crate) fn information_bits(log_odds: &[f32; SYMBOLS]) -> f32 {
    let of_one_bit = |log_odds: &f32| {
        let odds = (-log_odds.abs()).exp();
        1.0 - (odds.ln_1p() + log_odds.abs() * odds / (1.0 + odds)) / LN_2
    };
    log_odds.iter().map(of_one_bit).sum()
}

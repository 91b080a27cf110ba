//! A Kalman filter for a path's complex gain, from one symbol to the next.
//!
//! Its state is the gain and the gain's rate of change, each scaled to a variance of one.

use skyrelay_dsp::Complex32;

/// How a path changes in one symbol. The three must not make the state grow.
#[derive(Clone, Copy)]
pub(crate) struct Change {
    /// The correlation of the gain with that of the next symbol.
    pub correlation: f32,
    /// How much the rate moves the gain, and the gain pulls the rate back.
    pub coupling: f32,
    /// How much of the rate lasts.
    pub inertia: f32,
    /// How much too wide the sender's tones are spaced, which turns the phase with the data. It
    /// needs a `coupling` of zero.
    pub spacing_error: f64,
    /// If the level is steady and the phase alone moves, the variance of its steps.
    pub phase_variance: Option<f32>,
    /// If the gain moves within a symbol, the mean size of a tone's tilt over that of its sum.
    /// The tilt is the second half of the symbol less the first. `spacing_error` must be zero.
    pub tilt: Option<f32>,
}

impl Change {
    /// A gain that moves in independent steps.
    pub const fn random(correlation: f32) -> Self {
        Self {
            correlation,
            coupling: 0.0,
            inertia: 0.0,
            spacing_error: 0.0,
            phase_variance: None,
            tilt: None,
        }
    }

    /// A gain that moves smoothly, and fast enough to show within one symbol.
    pub const fn swinging(correlation: f32, coupling: f32, inertia: f32, tilt: f32) -> Self {
        Self { coupling, inertia, tilt: Some(tilt), ..Self::random(correlation) }
    }
}

/// One tone of one symbol, in units of the signal's mean amplitude.
#[derive(Clone, Copy)]
pub(crate) struct Reading {
    pub value: Complex32,
    pub noise: f32,
}

/// What is known of the gain and its rate at one symbol.
#[derive(Clone, Copy)]
pub(crate) struct Belief {
    gain: Complex32,
    rate: Complex32,
    gain_variance: f32,
    covariance: f32,
    rate_variance: f32,
}

impl Belief {
    pub const PRIOR: Self = Self {
        gain: Complex32::ZERO,
        rate: Complex32::ZERO,
        gain_variance: 1.0,
        covariance: 0.0,
        rate_variance: 1.0,
    };

    /// The log likelihood that the tone holds the signal, against noise alone.
    pub fn support(self, Reading { value, noise }: Reading) -> f32 {
        let spread = self.gain_variance + noise;
        value.norm_sqr() / noise - (value - self.gain).norm_sqr() / spread - (spread / noise).ln()
    }

    /// The belief after a tone that is known to hold the signal.
    pub fn given(self, reading: Reading) -> Self {
        let (pull, weight) = self.surprise(reading);
        self.corrected(pull, weight)
    }

    /// The belief after a symbol whose bit is unknown, with the two outcomes merged into one, and
    /// that symbol's log likelihood.
    pub fn given_either(self, [zero, one]: [Reading; 2]) -> (Self, f32) {
        let (for_zero, for_one) = (self.support(zero), self.support(one));
        let (likelier, other) = if for_zero > for_one { (zero, one) } else { (one, zero) };
        let odds = (-(for_zero - for_one).abs().min(30.0)).exp();
        let share = odds / (1.0 + odds);
        let ((pull, weight), (other_pull, other_weight)) =
            (self.surprise(likelier), self.surprise(other));
        let apart = other_pull - pull;
        // Doubt about the bit takes away from what was learnt, down to the prior.
        let weight = (1.0 - share) * (weight - share * apart.norm_sqr()) + share * other_weight;
        let floor = (self.gain_variance - 1.0) / self.gain_variance.powi(2);
        let belief = self.corrected(pull + apart * share, weight.max(floor));
        (belief, for_zero.max(for_one) + (0.5 + odds / 2.0).ln())
    }

    /// As [`Self::given_either`], where each tone turns the gain in either half of the symbol.
    pub fn given_either_turning(self, pair: [Reading; 2], turns: [Complex32; 2]) -> (Self, f32) {
        Self::merged([0, 1].map(|bit| {
            let middle = self.turned(turns[bit]);
            (middle.given(pair[bit]).turned(turns[bit]), middle.support(pair[bit]))
        }))
    }

    /// The belief after a tone whose sum and tilt read the gain and the rate, and its log likelihood.
    pub fn given_tilted(self, sum: Reading, tilt: Reading) -> (Self, f32) {
        let of_rate = self.given(sum).swapped();
        (of_rate.given(tilt).swapped(), self.support(sum) + of_rate.support(tilt))
    }

    /// One belief for both values of a bit, from each one's belief and log likelihood.
    pub fn merged([(zero, for_zero), (one, for_one)]: [(Self, f32); 2]) -> (Self, f32) {
        let odds = (-(for_zero - for_one).abs().min(30.0)).exp();
        let share = if for_one > for_zero { 1.0 } else { odds } / (1.0 + odds);
        let (gain_apart, rate_apart) = (one.gain - zero.gain, one.rate - zero.rate);
        let mix = |of_zero: f32, of_one: f32, apart: f32| {
            (1.0 - share) * (of_zero + share * apart) + share * of_one
        };
        let merged = Self {
            gain: zero.gain + gain_apart * share,
            rate: zero.rate + rate_apart * share,
            gain_variance: mix(zero.gain_variance, one.gain_variance, gain_apart.norm_sqr())
                .min(1.0),
            covariance: mix(zero.covariance, one.covariance, 0.0),
            rate_variance: mix(zero.rate_variance, one.rate_variance, rate_apart.norm_sqr())
                .min(1.0),
        };
        (merged, for_zero.max(for_one) + (0.5 + odds / 2.0).ln())
    }

    /// With the rate in the place of the gain.
    fn swapped(self) -> Self {
        Self {
            gain: self.rate,
            rate: self.gain,
            gain_variance: self.rate_variance,
            rate_variance: self.gain_variance,
            ..self
        }
    }

    pub fn turned(self, turn: Complex32) -> Self {
        Self { gain: self.gain * turn, ..self }
    }

    /// Of a joined belief: the log likelihood of the angle between its two halves, and a constant.
    pub fn agreement(self) -> f32 {
        self.gain.norm_sqr() / self.gain_variance
    }

    /// The belief one symbol later.
    pub fn step(self, Change { correlation: a, coupling: b, inertia: c, .. }: Change) -> Self {
        // What is known is how far the covariance lies below the prior's, and that fades.
        let (p, q, r) = (1.0 - self.gain_variance, -self.covariance, 1.0 - self.rate_variance);
        Self {
            gain: self.gain * a + self.rate * b,
            rate: self.rate * c - self.gain * b,
            gain_variance: (1.0 - (a * a * p + 2.0 * a * b * q + b * b * r)).max(1e-6),
            covariance: a * b * p - (a * c - b * b) * q - b * c * r,
            rate_variance: 1.0 - (b * b * p - 2.0 * b * c * q + c * c * r),
        }
    }

    /// Joins this belief with one that was formed backwards in time from the later symbols.
    pub fn joined(self, later: Self) -> Self {
        let later = Self { rate: -later.rate, covariance: -later.covariance, ..later };
        let (a, b) = (self.inverted(), later.inverted());
        // Both include the prior, which must count once.
        let sum = Self {
            gain: a.gain + b.gain,
            rate: a.rate + b.rate,
            gain_variance: a.gain_variance + b.gain_variance - 1.0,
            covariance: a.covariance + b.covariance,
            rate_variance: a.rate_variance + b.rate_variance - 1.0,
        };
        sum.inverted()
    }

    /// From means and covariance to the information form, or back.
    fn inverted(self) -> Self {
        let scale =
            (self.gain_variance * self.rate_variance - self.covariance.powi(2)).max(1e-9).recip();
        let (p, q, r) =
            (self.rate_variance * scale, -self.covariance * scale, self.gain_variance * scale);
        Self {
            gain: self.gain * p + self.rate * q,
            rate: self.gain * q + self.rate * r,
            gain_variance: p,
            covariance: q,
            rate_variance: r,
        }
    }

    /// How far a reading is from the gain, times the weight that it deserves; and that weight.
    fn surprise(self, Reading { value, noise }: Reading) -> (Complex32, f32) {
        let weight = (self.gain_variance + noise).recip();
        ((value - self.gain) * weight, weight)
    }

    fn corrected(self, pull: Complex32, weight: f32) -> Self {
        let (p, q) = (self.gain_variance, self.covariance);
        Self {
            gain: self.gain + pull * p,
            rate: self.rate + pull * q,
            gain_variance: p - weight * p * p,
            covariance: q - weight * p * q,
            rate_variance: self.rate_variance - weight * q * q,
        }
    }
}

//! Follows a signal whose level is steady while its phase takes a random walk, as a noisy
//! oscillator makes it. A filter for the whole gain would waste what the steady level tells.

use crate::gain::Reading;
use skyrelay_dsp::Complex32;

/// What is known of the phase: a von Mises distribution, whose concentration is the magnitude.
#[derive(Clone, Copy, Default)]
pub(crate) struct Phase(Complex32);

impl Phase {
    /// The log likelihood that the tone holds the signal, against noise alone.
    pub fn support(self, reading: Reading) -> f32 {
        self.given(reading).log_mass() - self.log_mass() - reading.noise.recip()
    }

    /// The belief after a tone that is known to hold the signal.
    pub fn given(self, Reading { value, noise }: Reading) -> Self {
        Self(self.0 + value * (2.0 / noise))
    }

    /// The belief after a symbol whose bit is unknown, and that symbol's log likelihood.
    pub fn given_either(self, [zero, one]: [Reading; 2]) -> (Self, f32) {
        let (for_zero, for_one) = (self.support(zero), self.support(one));
        let odds = (-(for_zero - for_one).abs().min(30.0)).exp();
        let share = if for_one > for_zero { 1.0 } else { odds } / (1.0 + odds);
        let merged = self.given(zero).0 * (1.0 - share) + self.given(one).0 * share;
        (Self(merged), for_zero.max(for_one) + (0.5 + odds / 2.0).ln())
    }

    /// The belief after a step of this variance, in square radians.
    pub fn step(self, variance: f32) -> Self {
        Self(self.0 / (1.0 + variance * self.0.norm_sqr().sqrt()))
    }

    pub fn joined(self, later: Self) -> Self {
        Self(self.0 + later.0)
    }

    /// The logarithm of the Bessel function I₀ of the concentration, to within 0.02.
    fn log_mass(self) -> f32 {
        let square = self.0.norm_sqr();
        if square < 9.0 {
            let quarter = square / 4.0;
            (1..6).rev().fold(1.0, |sum, k: u8| 1.0 + sum * quarter / f32::from(k * k)).ln()
        } else {
            let size = square.sqrt();
            size - 0.5 * (std::f32::consts::TAU * size).ln() + 0.15 / size
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mass_is_that_of_the_tables() {
        for (size, mass) in
            [(0.0, 1.0), (1.0, 1.2661), (2.9, 4.5027), (3.1, 5.2945), (10.0, 2815.7)]
        {
            let found = Phase(Complex32::new(0.0, size)).log_mass();
            assert!((found - f32::ln(mass)).abs() < 0.02, "{size}: {found}");
        }
    }
}

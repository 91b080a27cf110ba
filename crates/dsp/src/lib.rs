//! Signal processing shared by every mode.
//!
//! A receiver's samples go through one [`Channeliser`]. After each block, any number of
//! [`Channel`]s and [`SpectrumAverage`]s read from it. Nothing here reads a clock or starts a
//! thread, and no output depends on how the input was cut into chunks.

mod aligned;
mod channel;
mod channeliser;
mod filter;
mod history;
mod noise;
mod oscillator;
mod resampler;
mod spectrum;

pub use channel::Channel;
pub use channeliser::Channeliser;
pub use noise::Noise;
pub use num_complex::Complex32;
pub use oscillator::{Downconverter, Oscillator};
pub use resampler::{Resampler, Sample};
pub use spectrum::{Spectrum, SpectrumAverage};

/// A rate or frequency that cannot be used.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{name} is {value_hz} Hz, but must be between {min_hz} and {max_hz} Hz")]
pub struct RangeError {
    name: &'static str,
    value_hz: f64,
    min_hz: f64,
    max_hz: f64,
}

impl RangeError {
    /// Fails unless `value_hz` lies between the limits. `name` begins the message.
    pub fn check(name: &'static str, value_hz: f64, min_hz: f64, max_hz: f64) -> Result<(), Self> {
        if (min_hz..=max_hz).contains(&value_hz) {
            return Ok(());
        }
        Err(Self { name, value_hz, min_hz, max_hz })
    }
}

/// The point of the unit circle at an angle given in turns.
pub fn phasor(turns: f64) -> Complex32 {
    Complex32::cis((std::f64::consts::TAU * (turns - turns.round())) as f32)
}

/// Replaces NaN, and values so large that their powers would overflow, with silence.
#[inline(always)]
fn sanitise(value: f32) -> f32 {
    if value.abs() < 1e6 { value } else { 0.0 }
}

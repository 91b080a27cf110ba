//! AX.25 packet radio: AFSK and G3RUH modems, frames and APRS positions.
//!
//! An [`AudioReceiver`] takes FM audio, and an [`IqReceiver`] one frequency of a shared
//! channeliser. Both put out [`Heard`] frames as bytes, which [`Frame`] reads. Nothing here reads a
//! clock or starts a thread, and no output depends on how the input was cut into chunks.

mod audio;
mod burst;
mod carrier;
mod demod;
mod discriminator;
mod frame;
mod hdlc;
mod iq;
mod link;
mod modem;
mod modulator;
mod position;
mod retimer;
mod scrambler;

pub use audio::AudioReceiver;
pub use burst::Burst;
pub use frame::{Address, Frame, FrameError};
pub use iq::IqReceiver;
pub use link::Heard;
pub use modem::{Check, Modem};
pub use modulator::Transmission;
pub use position::Position;

/// The stages of the modems, for other links that share them.
pub mod parts {
    pub use crate::demod::{
        Coherent, DETECTORS, Demodulator, FLUSH_STEPS, QUORUM, STEP, SURE_EYE, Symbol,
    };
    pub use crate::discriminator::angle;
    pub use crate::hdlc::{Deframer, encode};
    pub use crate::scrambler::Scrambler;
}

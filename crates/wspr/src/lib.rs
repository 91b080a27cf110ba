//! WSPR decoder and modulator.
//!
//! A front end turns a stream into [`Baseband`], a [`SlotCutter`] cuts that into [`Slot`]s, and
//! [`decode`] finds the [`Spot`]s in one. Nothing here reads a clock or starts a thread.
//!
//! ```
//! use skyrelay_dsp::{Complex32, Noise};
//! use skyrelay_wspr::{CallsignTable, IqFrontEnd, Message, Modulator, SlotCutter, decode};
//!
//! let rate_hz = 1000.0;
//! let mut iq = vec![Complex32::ZERO; 120_000];
//! Noise::new(1).add_to(&mut iq, 1.0);
//! let message: Message = "K1ABC FN42 37".parse()?;
//! Modulator::new(&message, rate_hz, 20.0, 0.1).add_to(&mut iq, -1.0);
//!
//! let mut front_end = IqFrontEnd::new(rate_hz, 0.0)?;
//! let mut cutter = SlotCutter::new(rate_hz)?;
//! cutter.set_time(0, 1_800_000_000_000_000_000);
//! let slots = cutter.push(front_end.push(&iq));
//! let spots = decode(&slots[0], &mut CallsignTable::default());
//! assert_eq!(spots[0].call.as_deref(), Some("K1ABC"));
//! assert_eq!(spots[0].offset_hz.round(), 1520.0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod callsigns;
mod candidate;
mod clock;
mod code;
mod decoder;
mod demodulator;
mod fading;
mod front_end;
mod gain;
mod list;
mod message;
mod modulator;
mod oscillator;
mod phase;
mod search;
mod slot;
mod subtract;
mod track;
mod wander;

pub use callsigns::{CallsignTable, TableError};
pub use clock::ClockWatch;
pub use decoder::{Spot, decode};
pub use front_end::{AudioFrontEnd, Baseband, ChannelFrontEnd, IqFrontEnd};
pub use message::{Message, MessageError};
pub use modulator::Modulator;
pub use slot::{Slot, SlotCutter};

/// The sample rate of [`Baseband`] and [`Slot`].
pub const BASEBAND_RATE_HZ: f64 = 375.0;
/// How far above the dial frequency the middle of the WSPR band lies.
pub const CENTRE_HZ: f64 = 1500.0;
/// Signals are searched for this far on each side of the middle of the band.
pub const SEARCH_HZ: f64 = 150.0;
/// The number of symbols in a transmission.
pub const SYMBOLS: usize = 162;
/// The length of a transmission. It is meant to begin one second into its slot.
pub const TRANSMISSION_S: f64 = SYMBOLS as f64 / TONE_HZ;

/// Baseband samples in one symbol.
const SYMBOL_LEN: usize = 256;
/// The spacing of the four tones, which is also the symbol rate.
const TONE_HZ: f64 = BASEBAND_RATE_HZ / SYMBOL_LEN as f64;

//! The Vaisala RS41: 4800 baud GFSK, one frame a second.
//!
//! [`Band`](crate::Band) and [`AudioDecoder`](crate::AudioDecoder) decode it. The public part of
//! this module is the transmitter, for simulations and tests.
//!
//! ```
//! use skyrelay_dsp::Complex32;
//! use skyrelay_sonde::rs41;
//!
//! let mut content = rs41::Content::default();
//! content.alt_m = 12_000.0;
//! let mut burst = rs41::burst(&content.to_frame(), 48_000.0, 1500.0, 0.1);
//! let mut second = vec![Complex32::ZERO; 48_000];
//! assert!(burst.add_to(&mut second) < second.len());
//! ```

mod builder;
mod calibration;
mod correction;
mod frame;
mod parser;
mod predictor;
mod reader;

pub use builder::Content;

use crate::gfsk::{AudioLock, Format, IqLock, Receiver, SPS};
use crate::identity::Naming;
use crate::{Burst, SondeType};
use reader::Reader;

const BAUD: f64 = 4800.0;
const PREAMBLE_BITS: usize = 320;

const FORMAT: Format = Format {
    baud: BAUD,
    indices: (0.55, 1.25),
    max_header_errors: 8,
    header_radius: 2,
    is_on_fm: false,
    manchester_from: None,
};

pub(crate) static TYPE: SondeType = SondeType {
    mode: "rs41",
    names: ("Vaisala", "RS41"),
    rate_hz: BAUD * SPS as f64,
    bandwidth_hz: 10_400.0,
    is_narrow: true,
    naming: Naming::Certain,
    new_iq: |memory| Box::new(Receiver::<IqLock, _>::new(Reader::new(memory))),
    new_audio: |memory| Box::new(Receiver::<AudioLock, _>::new(Reader::new(memory))),
};

/// Modulates a frame, behind its 67 ms of preamble, `offset_hz` from the centre of IQ at `rate_hz`.
///
/// A standard frame lasts 0.6 s in all, and an extended one 0.93 s.
pub fn burst(frame: &[u8], rate_hz: f64, offset_hz: f64, amplitude: f32) -> Burst {
    let alternating = |count| (0..count).map(|i| i % 2 == 1);
    let bits = alternating(PREAMBLE_BITS).chain(frame::bits_on_air(frame)).chain(alternating(4));
    Burst::new(bits.collect(), BAUD, rate_hz, offset_hz, amplitude)
}

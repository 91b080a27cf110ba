//! The Meteomodem M10 and M20: 9600 baud FSK, differential Manchester code, one burst a second.

mod builder;
mod frame;
mod reader;
mod sensors;

pub(crate) use builder::{m10_frame, m20_frame};

use crate::bits::{high_first, manchester};
use crate::gfsk::{AudioLock, Format, HEADER_BITS, IqLock, Receiver, SPS};
use crate::identity::Naming;
use crate::{Burst, SondeType};
use reader::Reader;

const BAUD: f64 = 9600.0;
const SYNC: u64 = 0b0100_1100_1001_1001;
/// Every frame's first two bits are the same, so the header takes them in.
const FRAME_START: usize = HEADER_BITS - 4;

const FORMAT: Format = Format {
    baud: BAUD,
    indices: (0.6, 1.4),
    // The preamble alone differs from the header in seven.
    max_header_errors: 5,
    header_radius: 12,
    is_on_fm: false,
    manchester_from: Some(FRAME_START),
};

pub(crate) static M10: SondeType = sonde_type::<false>("m10");
pub(crate) static M20: SondeType = sonde_type::<true>("m20");

const fn sonde_type<const IS_M20: bool>(mode: &'static str) -> SondeType {
    SondeType {
        mode,
        names: ("Meteomodem", if IS_M20 { "M20" } else { "M10" }),
        rate_hz: BAUD * SPS as f64,
        bandwidth_hz: 21_000.0,
        is_narrow: false,
        naming: Naming::Repeated,
        new_iq: |_| Box::new(Receiver::<IqLock, _>::new(Reader::new(IS_M20))),
        new_audio: |_| Box::new(Receiver::<AudioLock, _>::new(Reader::new(IS_M20))),
    }
}

/// The preamble, the sync word and then `bytes`, in which a one repeats the symbols before it.
fn symbols(bytes: &[u8]) -> impl Iterator<Item = bool> {
    let preamble = (0..100).flat_map(|_| high_first(0b1001, 4));
    let bits = bytes.iter().flat_map(|&byte| high_first(byte.into(), 8));
    let levels = bits.scan(true, |level, bit| {
        *level ^= !bit;
        Some(*level)
    });
    preamble.chain(high_first(SYNC, 16)).chain(manchester(levels))
}

pub(crate) fn burst(
    frame: &[u8],
    baud: f64,
    rate_hz: f64,
    offset_hz: f64,
    amplitude: f32,
) -> Burst {
    Burst::sharp(symbols(&[frame, &[0]].concat()), (baud, 0.9, 3), rate_hz, offset_hz, amplitude)
}

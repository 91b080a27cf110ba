//! AX.25 frames, and what besides the FCS makes one believable.

use crate::Framing;
use crate::framer::{Bit, Eye, Found};
use crate::header::addresses;
use skyrelay_ax25::parts::{Deframer, QUORUM, SURE_EYE, Scrambler};

pub const MIN_BYTES: usize = 4;
pub const MAX_BYTES: usize = 1024;
/// The least opening for a frame that begins with addresses, and for one that does not.
const PLAUSIBLE_EYE: f32 = 2.2;
const CLEAR_EYE: f32 = 4.0;

#[derive(Clone, Default)]
pub struct Receiver {
    scrambler: Option<Scrambler>,
    deframer: Deframer,
    /// The symbols since the last flag, and when it ended.
    eye: Eye,
    start: f64,
    /// Whether that flag came straight after another flag, a good frame or an idle line.
    is_announced: bool,
    /// The latest levels, the newest in the lowest bit.
    recent: u64,
}

impl Receiver {
    pub fn new(framing: Framing) -> Self {
        let scrambler = (framing == Framing::Ax25G3ruh).then(Scrambler::default);
        Self { scrambler, ..Self::default() }
    }

    #[inline]
    pub fn push(&mut self, bit: Bit, found: &mut Vec<Found>) {
        self.eye.push(bit.margin);
        let level = self.scrambler.as_mut().map_or(bit.level, |it| it.descramble(bit.level));
        self.recent = self.recent << 1 | u64::from(level);
        self.deframer.push(level, |frame| {
            let (eye, end) = (self.eye.opening(), bit.time + 0.5);
            let frame = frame.filter(|bytes| match addresses(bytes) {
                Some(_) => eye >= PLAUSIBLE_EYE,
                None => eye >= CLEAR_EYE && self.is_announced && bytes.len() >= MIN_BYTES,
            });
            found.extend(frame.map(|it| Found {
                bytes: it.to_vec(),
                start: self.start,
                end,
                eye,
                framing: if self.scrambler.is_some() { Framing::Ax25G3ruh } else { Framing::Ax25 },
                votes: if eye >= SURE_EYE { QUORUM } else { bit.votes },
            }));
            self.is_announced =
                frame.is_some() || self.eye.count <= 8.0 || is_idle(self.recent >> 8);
            (self.eye, self.start) = (Eye::default(), end);
        });
    }
}

/// Whether the levels end with three bytes that are the same.
fn is_idle(levels: u64) -> bool {
    let bits = levels ^ levels >> 1;
    (bits ^ bits >> 8) as u16 == 0
}

//! From FM audio to line levels. Nothing here knows of frames.
//!
//! A demodulator has one or more branches, each with its own filter and symbol clock, and every
//! branch has several detectors that suit different radios.

mod afsk;
mod clock;
mod coherent;
mod fsk;
mod sequence;

use crate::Modem;
use afsk::Afsk;
pub use coherent::Coherent;
use fsk::Fsk;

/// A demodulator takes this many nominal symbols at a time.
pub const STEP: usize = 16;
/// The detectors of one branch.
pub const DETECTORS: usize = 5;
/// Sequence detectors decide this many symbols late.
const DEPTH: usize = 16;
/// The steps of silence that bring out the last symbol.
pub const FLUSH_STEPS: usize = (clock::LOOKAHEAD + DEPTH) / STEP + 2;

/// The votes that a frame needs. Each further detector is one more chance for a damaged frame to
/// pass its FCS, so those that err most must agree with others.
pub const QUORUM: u8 = 3;
/// With an eye this open errors are rare, and any detector is believed alone.
pub const SURE_EYE: f32 = 9.0;

/// One symbol, as every detector of a branch saw it.
#[derive(Clone, Copy, Default)]
#[non_exhaustive]
pub struct Symbol {
    /// The symbol's middle, in nominal symbols from the first sample.
    pub time: f64,
    /// The distance from the threshold, near one for a clean signal.
    pub margin: f32,
    /// Each detector's decision.
    pub levels: [bool; DETECTORS],
    /// What each detector counts towards the [`QUORUM`], for a frame that ends here.
    pub votes: [u8; DETECTORS],
}

/// Turns FM audio into symbols.
pub struct Demodulator(Kind);

enum Kind {
    Afsk(Box<Afsk>),
    Fsk(Box<Fsk>),
}

impl Demodulator {
    /// The modem must have passed [`Modem::validate`].
    pub fn new(modem: &Modem) -> Self {
        Self(match modem.tones_hz {
            Some(tones_hz) => Kind::Afsk(Box::new(Afsk::new(tones_hz.map(|hz| hz / modem.baud)))),
            None => Kind::Fsk(Box::new(Fsk::new())),
        })
    }

    /// The audio rate that it needs, over the baud rate.
    pub fn samples_per_symbol(&self) -> usize {
        match &self.0 {
            Kind::Afsk(afsk) => afsk.samples_per_symbol,
            Kind::Fsk(_) => clock::TICKS,
        }
    }

    /// How many streams of symbols it puts out.
    pub fn branches(&self) -> usize {
        match self.0 {
            Kind::Afsk(_) => afsk::TILTS.len(),
            Kind::Fsk(_) => 1,
        }
    }

    /// Takes the samples of one [`STEP`], and passes on symbols with the number of their branch.
    /// A branch that finds no symbol clock passes on nothing.
    pub fn step(&mut self, samples: &[f32], mut on_symbol: impl FnMut(usize, Symbol)) {
        match &mut self.0 {
            Kind::Afsk(afsk) => afsk.step(samples, on_symbol),
            Kind::Fsk(fsk) => fsk.step(samples, |symbol| on_symbol(0, symbol)),
        }
    }
}

/// Keeps each symbol's time and margin until the detectors have decided it.
#[derive(Default)]
struct Undecided {
    waiting: [(f64, f32); DEPTH],
    oldest: usize,
}

impl Undecided {
    /// Each path holds a detector's decisions, the newest in the lowest bit.
    fn exchange(&mut self, time: f64, margin: f32, paths: [u32; DETECTORS]) -> Symbol {
        let (time, margin) = std::mem::replace(&mut self.waiting[self.oldest], (time, margin));
        self.oldest = (self.oldest + 1) % DEPTH;
        Symbol {
            time,
            margin,
            levels: paths.map(|path| path >> DEPTH & 1 == 1),
            votes: [QUORUM; _],
        }
    }
}

/// Far below any signal. It keeps decaying filters out of the slow subnormal range.
const TINY: f32 = 1e-15;

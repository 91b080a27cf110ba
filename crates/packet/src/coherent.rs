//! Joins the tuner's hops into one stream of unbroken phase, for the coherent detector.

use crate::framer::Bit;
use skyrelay_ax25::parts::{Coherent, Symbol};
use skyrelay_dsp::{Complex32, phasor};

pub const PER_SYMBOL: usize = Coherent::PER_SYMBOL;
/// In bauds. Smaller moves of the filter are undone, and a greater one is taken for a new signal.
const MAX_CREEP: f64 = 0.2;

pub struct Detector {
    coherent: Coherent,
    /// The sample that the next hop begins with.
    seam: Complex32,
    /// How far the filter has moved with this signal, in bauds.
    crept: f64,
}

impl Detector {
    pub fn new() -> Self {
        Self { coherent: Coherent::default(), seam: Complex32::ONE, crept: 0.0 }
    }

    /// Takes a hop and the first sample of the next. Each hop has its own phase, tuning and gain:
    /// the filter has `moved` by some bauds, and the samples were divided by `size`.
    pub fn load(&mut self, samples: &[Complex32], moved: f64, size: f32) {
        let [first, .., last] = samples else { return };
        self.crept = Some(self.crept + moved).filter(|it| it.abs() < MAX_CREEP).unwrap_or(0.0);
        let step = phasor(self.crept / PER_SYMBOL as f64);
        let mut turn = Complex32::from_polar(size.max(1e-7), self.seam.arg() - first.arg());
        for sample in &samples[..samples.len() - 1] {
            self.coherent.load(sample * turn);
            turn *= step;
        }
        self.seam = last * turn;
    }

    /// Takes the modem's view of one symbol, and returns a better decision of an earlier one.
    #[inline]
    pub fn push(&mut self, symbol: Symbol) -> Bit {
        let Symbol { time, margin, levels, votes, .. } = self.coherent.push(symbol);
        Bit { time, level: levels[0], margin, votes: votes[0] }
    }
}

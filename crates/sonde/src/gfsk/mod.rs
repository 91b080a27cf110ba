//! Binary Gaussian FSK in bursts that begin with a known header.
//!
//! A soft bit is the natural logarithm of the odds that the bit is one.

mod audio_lock;
mod correlator;
mod iq_lock;
mod modulator;
mod pulse;
mod receiver;
mod trellis;
mod waveforms;

pub(crate) use audio_lock::AudioLock;
pub(crate) use correlator::{Correlator, Match, STRIDE};
pub(crate) use iq_lock::IqLock;
pub use modulator::Burst;
pub(crate) use receiver::{BurstReader, Receiver};

use crate::Heard;
use crate::types::Decoded;
use multiversion::multiversion;
use skyrelay_dsp::{Complex32, Sample};

/// Samples per symbol.
pub(crate) const SPS: usize = 4;
pub(crate) const HEADER_BITS: usize = 64;
/// The largest error of the symbol clock that is followed.
pub(crate) const MAX_CLOCK_ERROR: f64 = 4e-3;

/// How far the clock of a poor sound card may be off.
const POOR_CLOCK: f64 = 2e-3;

/// The header's symbols, as plus or minus one.
pub(crate) type Header = [f32; HEADER_BITS];

/// The soft bit for what is certain.
pub(crate) const KNOWN: f32 = 40.0;
/// Symbols for which the carrier's phase is trusted: before the burst has been measured, as a rule,
/// for a steady weak signal, for one that flutters, and for one whose phase is all but random.
pub(crate) const ROUGH: f32 = 5.0;
pub(crate) const USUAL: f32 = 8.0;
pub(crate) const STEADY: f32 = 16.0;
pub(crate) const FLUTTERING: f32 = 3.0;
pub(crate) const JUMPING: f32 = 1.5;

/// How one type modulates its bursts.
#[derive(Debug)]
pub(crate) struct Format {
    pub baud: f64,
    /// The lowest and highest modulation index that is sought.
    pub indices: (f64, f64),
    /// The bits that a header may have wrong in IQ. Audio allows half, being trained on them.
    pub max_header_errors: usize,
    /// A header must be the best match within this many symbols.
    pub header_radius: usize,
    /// The symbols are tones on FM, which the carrier's phase noise does not reach.
    pub is_on_fm: bool,
    /// The symbol from which all come in pairs that differ.
    pub manchester_from: Option<usize>,
}

/// Where a burst's symbols lie among its samples.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timing {
    /// The index of the middle of the first bit.
    pub start: f64,
    /// The share by which symbols are longer than they should be.
    pub clock_error: f64,
    /// How far `clock_error` may be from the truth.
    pub clock_doubt: f64,
}

impl Timing {
    /// The burst at exactly `SPS` samples per symbol: `len` samples, from `first` samples after the
    /// middle of the first bit. What lies outside `samples` is silence.
    pub fn resample<S: Sample>(&self, samples: &[S], first: f64, len: usize) -> Vec<S> {
        resample(self, samples, first, len)
    }

    fn loosened(self) -> Self {
        Self { clock_doubt: POOR_CLOCK, ..self }
    }

    /// Moves the first bit later by `symbols`, and each later bit by `per_symbol` more.
    fn delay(&mut self, symbols: f64, per_symbol: f64) {
        self.start += symbols.clamp(-0.5, 0.5) * SPS as f64;
        self.clock_error = (self.clock_error + per_symbol).clamp(-MAX_CLOCK_ERROR, MAX_CLOCK_ERROR);
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn resample<S: Sample>(timing: &Timing, samples: &[S], first: f64, len: usize) -> Vec<S> {
    // The fraction of a sample hardly moves within a run, so one set of weights serves it.
    const RUN: usize = 32;
    const MIDDLE: f64 = (RUN - 1) as f64 / 2.0;
    let mut grid = vec![S::default(); len];
    for (number, run) in grid.chunks_mut(RUN).enumerate() {
        let middle = first + (number * RUN) as f64 + MIDDLE;
        let place = timing.start + middle * (1.0 + timing.clock_error) - MIDDLE;
        let whole = place as usize;
        let Some(source) = samples.get(whole.wrapping_sub(1)..) else {
            continue;
        };
        // Cubic Lagrange interpolation.
        let t = (place - whole as f64) as f32;
        let (outer, inner) = (t * (t - 1.0) / 6.0, (t + 1.0) * (t - 2.0) / 2.0);
        let weights = [outer * (2.0 - t), inner * (t - 1.0), -inner * t, outer * (t + 1.0)];
        let blend = |a: S, b: S, c: S, d: S| {
            a * weights[0] + b * weights[1] + c * weights[2] + d * weights[3]
        };
        // A fixed length vectorises far better.
        if let (Some(run), Some(source)) =
            (run.first_chunk_mut::<RUN>(), source.first_chunk::<{ RUN + 3 }>())
        {
            let source = *source;
            for i in 0..RUN {
                run[i] = blend(source[i], source[i + 1], source[i + 2], source[i + 3]);
            }
        } else {
            for (sample, &[a, b, c, d]) in run.iter_mut().zip(source.array_windows()) {
                *sample = blend(a, b, c, d);
            }
        }
    }
    grid
}

/// What was measured of a burst.
pub(crate) struct Quality {
    /// In turns per symbol.
    pub frequency: Option<f64>,
    pub amplitude: f32,
    pub snr_db: f32,
}

/// The parameters of one burst, and the means to read it with them.
pub(crate) trait Lock: Clone + Send {
    type Sample: Sample + Send;
    /// The share of the correlator's input that the header must explain.
    const THRESHOLD: f32;

    /// The correlator's input for the symbol centred on the middle sample.
    fn feature(samples: &[Self::Sample; 5]) -> Complex32;

    /// Measures the header that the correlator found. Returns `None` if it is no header.
    fn acquire(
        samples: &[Self::Sample],
        timing: Timing,
        found: Complex32,
        header: &Header,
        format: &'static Format,
    ) -> Option<Self>;

    fn timing(&self) -> Timing;

    /// Prepares for a poor symbol clock and a carrier that wanders, at some cost in sensitivity.
    fn loosened(&self) -> Self;

    /// Returns one soft bit for each of the soft bits that are believed beforehand.
    ///
    /// The carrier's phase is trusted to hold for about `coherence` symbols.
    fn detect(&self, samples: &[Self::Sample], priors: &[f32], coherence: f32) -> Vec<f32>;

    /// Values whose signs are the first `count` bits, for a fraction of the work of `detect`.
    /// It takes a strong signal. `None` if this lock has no such short cut.
    fn glance(&self, _samples: &[Self::Sample], _count: usize) -> Option<Vec<f32>> {
        None
    }

    /// Improves the parameters, taking the signs of `bits` for what was sent.
    fn refine(&mut self, samples: &[Self::Sample], bits: &[f32]);

    fn quality(&self) -> Quality;
}

/// How many of the header's bits `bits` has wrong.
fn header_errors(header: &Header, bits: &[f32]) -> usize {
    header.iter().zip(bits).filter(|&(sent, heard)| sent * heard <= 0.0).count()
}

/// Follows a burst through ever longer stretches, each measured on the bits of the one before.
pub(crate) fn follow<L: Lock>(
    mut lock: L,
    samples: &[L::Sample],
    priors: &[f32],
    stretches: &[usize],
) -> L {
    for &bits in stretches {
        let soft = lock.detect(samples, &priors[..bits.min(priors.len())], ROUGH);
        lock.refine(samples, &soft);
    }
    lock
}

/// Soft bits for a burst of which only the header is known.
pub(crate) fn header_priors(header: &Header, len: usize) -> Vec<f32> {
    (0..len).map(|bit| header.get(bit).map_or(0.0, |symbol| KNOWN * symbol)).collect()
}

/// The last bits of a preamble and sync word, as a header.
pub(crate) fn header_of(bits: &[bool]) -> Header {
    std::array::from_fn(|i| if bits[bits.len() - HEADER_BITS + i] { 1.0 } else { -1.0 })
}

impl Format {
    /// Adds to a frame what its lock measured.
    pub fn measured(&self, heard: Heard, lock: &impl Lock, sample_index: u64) -> Decoded {
        let quality = lock.quality();
        let offset_hz = quality.frequency.map(|per_symbol| per_symbol * self.baud);
        let heard = Heard { sample_index, offset_hz, snr_db: quality.snr_db, ..heard };
        Decoded { heard, amplitude: quality.amplitude }
    }
}

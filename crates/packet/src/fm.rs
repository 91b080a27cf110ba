//! FSK and AFSK, through a discriminator and the modems of packet radio.

use crate::coherent::{self, Detector};
use crate::framer::{Bit, Found, Framer};
use crate::tuner::{Filter, HOP, MARGIN, Measurement, Tuner, WINDOW, quick_size};
use crate::{Link, Modulation};
use multiversion::multiversion;
use skyrelay_ax25::Modem;
use skyrelay_ax25::parts::{DETECTORS, Demodulator, QUORUM, STEP, Symbol, angle};
use skyrelay_dsp::{Complex32, RangeError, Resampler};
use std::f64::consts::TAU;

const ROLL_OFF: f64 = 0.4;
/// A sample weaker than this share of the mean power counts for less, since clicks come in dips.
const FADE: f32 = 0.6;
/// In bauds. Only the narrowest filter suits the coherent detector.
const MAX_COHERENT_WIDTH: f64 = 1.3;

/// One modem that listens to FM audio.
pub struct Listener {
    resampler: Option<Resampler>,
    pending: Vec<f32>,
    demodulator: Demodulator,
    framers: Vec<[Framer; DETECTORS]>,
    max_votes: u8,
    /// Only where the IQ behind the audio is at hand.
    coherent: Option<Box<(Detector, Framer)>>,
}

impl Listener {
    /// One for each modem that the link may be using. No detector counts for more than `max_votes`.
    pub fn all(
        link: &Link,
        baud: f64,
        rate_hz: f64,
        max_votes: u8,
    ) -> Result<Vec<Self>, RangeError> {
        let modems = match link.modulation {
            Modulation::Afsk => link
                .tones_hz(baud)
                .iter()
                .map(|&[low, high]| Modem::afsk(baud, low, high))
                .collect(),
            _ => vec![Modem::fsk(baud)],
        };
        let listener = |(rank, modem): (usize, &Modem)| {
            modem.validate()?;
            let demodulator = Demodulator::new(modem);
            let to_hz = baud * demodulator.samples_per_symbol() as f64;
            // Less likely tones half fit the likeliest, and make damaged frames of them.
            let max_votes = if rank == 0 { max_votes } else { QUORUM - 1 };
            Ok(Self {
                resampler: (rate_hz != to_hz)
                    .then(|| Resampler::new(rate_hz, to_hz))
                    .transpose()?,
                pending: Vec::new(),
                framers: vec![std::array::from_fn(|_| Framer::new(link)); demodulator.branches()],
                demodulator,
                max_votes,
                coherent: None,
            })
        };
        modems.iter().enumerate().map(listener).collect()
    }

    pub fn push(&mut self, audio: &[f32], found: &mut Vec<Found>) {
        match &mut self.resampler {
            Some(resampler) => resampler.push(audio, &mut self.pending),
            None => self.pending.extend_from_slice(audio),
        }
        let step_len = STEP * self.demodulator.samples_per_symbol();
        for samples in self.pending.chunks_exact(step_len) {
            self.demodulator.step(samples, |branch, symbol| {
                let Symbol { time, margin, levels, votes, .. } = symbol;
                for (i, framer) in self.framers[branch].iter_mut().enumerate() {
                    let votes = votes[i].min(self.max_votes);
                    framer.push(Bit { time, level: levels[i], margin, votes }, found);
                }
                if let Some((detector, framer)) = self.coherent.as_deref_mut() {
                    framer.push(detector.push(symbol), found);
                }
            });
        }
        self.pending.drain(..self.pending.len() / step_len * step_len);
    }
}

/// An FM receiver with one width of filter.
pub struct Receiver {
    filter: Filter,
    /// In bauds: the filter's width, where it last was, and how far it has crept with this signal.
    width: f64,
    offset: f64,
    crept: f64,
    audio: Vec<f32>,
    listeners: Vec<Listener>,
}

impl Receiver {
    /// The tuner counts in symbols of `tuner_baud`, which for AFSK need only be near `baud`.
    pub fn new(
        link: &Link,
        [baud, tuner_baud]: [f64; 2],
        width_hz: f64,
    ) -> Result<Self, RangeError> {
        let width = width_hz / tuner_baud;
        let per_symbol = quick_size((width * 1.8).max(coherent::PER_SYMBOL as f64));
        // FSK has several filters, and a discriminator errs far more than the coherent detector.
        let max_votes = if link.modulation == Modulation::Fsk { QUORUM - 1 } else { QUORUM };
        let mut listeners = Listener::all(link, baud, tuner_baud * per_symbol as f64, max_votes)?;
        if link.modulation == Modulation::Fsk && width < MAX_COHERENT_WIDTH {
            listeners[0].coherent = Some(Box::new((Detector::new(), Framer::new(link))));
        }
        Ok(Self {
            filter: Filter::new(width, ROLL_OFF, per_symbol),
            width,
            offset: 0.0,
            crept: 0.0,
            audio: vec![0.0; HOP * per_symbol],
            listeners,
        })
    }

    pub fn run(&mut self, tuner: &Tuner, found: &mut Vec<Found>) -> Measurement {
        let (offset, window, power) = self.filter.run(tuner);
        let per_symbol = window.len() / WINDOW;
        // A small move of the filter must not show as a step in the audio.
        let step = offset - std::mem::replace(&mut self.offset, offset);
        self.crept = if step.abs() < self.width / 4.0 { self.crept + step } else { 0.0 };
        let kept = &window[MARGIN * per_symbol..][..=self.audio.len()];
        let bias = (TAU * self.crept / per_symbol as f64) as f32;
        let [second, fourth] = discriminate(kept, bias, &mut self.audio);
        for listener in &mut self.listeners {
            if let Some((detector, _)) = listener.coherent.as_deref_mut() {
                detector.load(kept, step, power.sqrt());
            }
            listener.push(&self.audio, found);
        }
        // The envelope of FM is constant, so its moments tell signal from noise.
        let signal = (2.0 * second * second - fourth).max(0.0).sqrt();
        let noise = (second - signal) / self.width as f32;
        Measurement { offset, signal: signal * power, noise: noise * power }
    }
}

/// Fills `audio` with radians a sample, and returns the mean power and the mean of its square.
#[multiversion(targets("x86_64+avx2+fma"))]
fn discriminate(samples: &[Complex32], bias: f32, audio: &mut [f32]) -> [f32; 2] {
    let mut sums = [[0.0; 8]; 2];
    for group in samples.as_chunks::<8>().0 {
        for (i, sample) in group.iter().enumerate() {
            sums[0][i] += sample.norm_sqr();
            sums[1][i] += sample.norm_sqr() * sample.norm_sqr();
        }
    }
    let moments = sums.map(|sums| sums.iter().sum::<f32>() / audio.len() as f32);
    let scale = (FADE * moments[0] + 1e-9).recip();
    for ((audio, early), late) in audio.iter_mut().zip(samples).zip(&samples[1..]) {
        let turn = late * early.conj() * scale;
        *audio = angle(turn) * turn.norm_sqr().sqrt().min(1.0) + bias;
    }
    moments
}

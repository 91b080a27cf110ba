//! The decoders for IQ and for audio.

use crate::chain::{Chain, FLAT_SHARE, span_hz};
use crate::election::Election;
use crate::fm::Listener;
use crate::tuner::WINDOW;
use crate::{Error, Frame, Link, Modulation};
use skyrelay_ax25::parts::QUORUM;
use skyrelay_dsp::{Complex32, Downconverter, RangeError, Sample};

const MAX_RATE_HZ: f64 = 25e6;
const MAX_UNCERTAINTY_HZ: f64 = 50e3;
/// The top of the search in SSB audio.
const MAX_PITCH_HZ: f64 = 24e3;
/// The input is worked on in turns of this length, whatever chunks it comes in.
const TURN_LEN: usize = 2048;
/// Every detector has decided a symbol this many symbols later.
const LATENCY: f64 = 1.5 * WINDOW as f64;

/// What to listen for, and where.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// What the satellite sends.
    pub link: Link,
    /// Where the signal is: its distance from the centre of IQ, or its pitch in SSB audio. If
    /// unknown, it is looked for around the centre of IQ, and anywhere in audio.
    pub offset_hz: Option<f64>,
    /// How far from there it may be, up to 50 kHz.
    pub uncertainty_hz: f64,
}

impl Settings {
    /// Looks within 5 kHz of the centre of IQ, or anywhere in audio.
    pub fn new(link: Link) -> Self {
        Self { link, offset_hz: None, uncertainty_hz: 5000.0 }
    }

    /// Looks within `uncertainty_hz` of `offset_hz`.
    #[must_use]
    pub fn at(self, offset_hz: f64, uncertainty_hz: f64) -> Self {
        Self { offset_hz: Some(offset_hz), uncertainty_hz, ..self }
    }

    /// The link's baud rates that need no more than `rate_hz`. Fails if there is none.
    fn bauds(&self, rate_hz: f64, least_hz: impl Fn(f64) -> f64) -> Result<Vec<f64>, Error> {
        self.link.validate()?;
        RangeError::check("the uncertainty", self.uncertainty_hz, 0.0, MAX_UNCERTAINTY_HZ)?;
        let bauds = self.link.tried_bauds().iter().copied();
        let lowest_hz = bauds.clone().map(&least_hz).fold(MAX_RATE_HZ, f64::min);
        RangeError::check("the sample rate", rate_hz, lowest_hz, MAX_RATE_HZ)?;
        Ok(bauds.filter(|&baud| least_hz(baud) <= rate_hz).collect())
    }
}

enum Stages {
    /// The converter cuts a wide input down once for all the chains.
    Iq { converter: Downconverter, narrowed: Vec<Complex32>, chains: Vec<Chain> },
    /// Each listener with its baud rate.
    Fm { audio: Vec<f32>, listeners: Vec<(f64, Listener)> },
}

/// Decodes complex baseband at any rate that holds the signal.
pub struct Decoder {
    stages: Stages,
    turn: Vec<Complex32>,
    taken: u64,
    latency_len: u64,
    election: Election,
    is_finished: bool,
}

impl Decoder {
    /// Listens at those of the link's baud rates that `rate_hz` can carry, and fails if there is
    /// none.
    pub fn new(rate_hz: f64, settings: &Settings) -> Result<Self, Error> {
        let bauds = settings.bauds(rate_hz, |baud| 1.2 * baud)?;
        let centre_hz = settings.offset_hz.unwrap_or(0.0) + settings.link.centre_hz();
        Self::tuned(rate_hz, &settings.link, &bauds, centre_hz, settings.uncertainty_hz)
    }

    fn tuned(
        rate_hz: f64,
        link: &Link,
        bauds: &[f64],
        centre_hz: f64,
        uncertainty_hz: f64,
    ) -> Result<Self, Error> {
        RangeError::check("the offset", centre_hz, -rate_hz / 2.0, rate_hz / 2.0)?;
        let uncertainty_hz = uncertainty_hz.min(rate_hz / 2.0);
        let spans = bauds.iter().map(|&baud| span_hz(link, baud, uncertainty_hz));
        let needed_hz = (spans.fold(0.0, f64::max) / FLAT_SHARE).max(rate_hz / 256.0);
        let is_shared =
            rate_hz > 2.0 * needed_hz && (bauds.len() > 1 || rate_hz > 100.0 * needed_hz);
        let (shift_hz, narrow_hz) = if is_shared {
            (centre_hz, rate_hz / (rate_hz / needed_hz).floor())
        } else {
            (0.0, rate_hz)
        };
        let place_hz = [centre_hz - shift_hz, centre_hz];
        let chain = |&baud: &f64| Chain::new(link, baud, narrow_hz, place_hz, uncertainty_hz);
        let stages = Stages::Iq {
            converter: Downconverter::new(rate_hz, shift_hz, narrow_hz)?,
            narrowed: Vec::new(),
            chains: bauds.iter().map(chain).collect::<Result<_, _>>()?,
        };
        Ok(Self::with_stages(stages, rate_hz, bauds))
    }

    fn with_stages(stages: Stages, rate_hz: f64, bauds: &[f64]) -> Self {
        let slowest = bauds.iter().copied().fold(f64::MAX, f64::min);
        Self {
            stages,
            turn: Vec::with_capacity(TURN_LEN),
            taken: 0,
            latency_len: (LATENCY * rate_hz / slowest) as u64,
            election: Election::new(rate_hz),
            is_finished: false,
        }
    }

    /// Takes samples, and appends frames in order, each some 400 symbols after its end.
    pub fn push(&mut self, mut samples: &[Complex32], frames: &mut Vec<Frame>) {
        while !samples.is_empty() && !self.is_finished {
            let (now, later) = samples.split_at(samples.len().min(TURN_LEN - self.turn.len()));
            self.turn.extend_from_slice(now);
            if self.turn.len() == TURN_LEN {
                self.take_turn(frames);
            }
            samples = later;
        }
    }

    /// Appends the frames that the end of the input still holds. Later samples are ignored.
    pub fn finish(&mut self, frames: &mut Vec<Frame>) {
        let end = self.taken + self.turn.len() as u64;
        while !self.is_finished {
            self.turn.resize(TURN_LEN, Complex32::ZERO);
            self.take_turn(frames);
            self.is_finished = self.taken > end + self.latency_len;
        }
        self.election.close(u64::MAX, frames);
    }

    fn take_turn(&mut self, frames: &mut Vec<Frame>) {
        match &mut self.stages {
            Stages::Iq { converter, narrowed, chains } => {
                narrowed.clear();
                converter.push(&self.turn, narrowed);
                chains.iter_mut().for_each(|chain| chain.push(narrowed, &mut self.election));
            }
            Stages::Fm { audio, listeners } => {
                audio.clear();
                audio.extend(self.turn.iter().map(|sample| sample.re.sanitised()));
                let mut found = Vec::new();
                for (baud, listener) in listeners {
                    listener.push(audio, &mut found);
                    found.drain(..).for_each(|frame| self.election.enter(frame, *baud, None, None));
                }
            }
        }
        self.turn.clear();
        self.taken += TURN_LEN as u64;
        self.election.close(self.taken.saturating_sub(self.latency_len), frames);
    }
}

/// The kind of receiver that audio came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Audio {
    /// A discriminator's output. BPSK in it is taken to be on a subcarrier.
    Fm,
    /// The signal itself, moved down to audio. AFSK in it is taken to be the bare tones.
    Ssb,
}

/// Decodes a receiver's audio, at any level.
pub struct AudioDecoder {
    decoder: Decoder,
    widened: Vec<Complex32>,
}

impl AudioDecoder {
    /// Listens at those of the link's baud rates that `rate_hz` can carry, and fails if there is
    /// none.
    pub fn new(rate_hz: f64, audio: Audio, settings: &Settings) -> Result<Self, Error> {
        let link = &settings.link;
        let is_baseband = match link.modulation {
            Modulation::Fsk => audio == Audio::Fm,
            Modulation::Afsk => true,
            Modulation::Bpsk => false,
        };
        let bauds = settings.bauds(rate_hz, |baud| match link.modulation {
            Modulation::Afsk => 2.0 * link.tones_hz(baud)[0].into_iter().fold(0.0, f64::max),
            _ => baud * if is_baseband { 1.2 } else { 2.4 },
        })?;
        let decoder = if is_baseband {
            let mut listeners = Vec::new();
            for &baud in &bauds {
                listeners.extend(
                    Listener::all(link, baud, rate_hz, QUORUM)?.into_iter().map(|it| (baud, it)),
                );
            }
            Decoder::with_stages(Stages::Fm { audio: Vec::new(), listeners }, rate_hz, &bauds)
        } else {
            let (mut low_hz, mut high_hz) = (0.0, MAX_PITCH_HZ);
            if let Some(pitch_hz) = settings.offset_hz {
                RangeError::check("the offset in audio", pitch_hz, 0.0, rate_hz / 2.0)?;
                (low_hz, high_hz) =
                    (pitch_hz - settings.uncertainty_hz, pitch_hz + settings.uncertainty_hz);
            }
            // Beyond these limits lie the signal's mirror images.
            let (low_hz, high_hz) = (low_hz.max(0.0), high_hz.min(rate_hz / 2.0));
            Decoder::tuned(
                rate_hz,
                link,
                &bauds,
                low_hz.midpoint(high_hz),
                (high_hz - low_hz) / 2.0,
            )?
        };
        Ok(Self { decoder, widened: Vec::with_capacity(TURN_LEN) })
    }

    /// As [`Decoder::push`].
    pub fn push(&mut self, audio: &[f32], frames: &mut Vec<Frame>) {
        for part in audio.chunks(TURN_LEN) {
            self.widened.clear();
            self.widened.extend(part.iter().map(Complex32::from));
            self.decoder.push(&self.widened, frames);
        }
    }

    /// As [`Decoder::finish`].
    pub fn finish(&mut self, frames: &mut Vec<Frame>) {
        self.decoder.finish(frames);
    }
}

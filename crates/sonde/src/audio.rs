//! Decoding from the audio of an FM receiver.

use crate::identity::{Registrar, Station};
use crate::types::{Decoded, Demodulator};
use crate::{Heard, Memory, SondeType};
use skyrelay_dsp::{RangeError, Resampler};

/// Decodes FM-discriminator audio of either polarity, at any level, with or without a DC offset,
/// AC coupling or de-emphasis.
pub struct AudioDecoder {
    /// One for each rate that a lane takes.
    feeds: Vec<Feed>,
    lanes: Vec<Lane>,
    station: Station,
    frames: Vec<Decoded>,
}

struct Feed {
    rate_hz: f64,
    resampler: Resampler,
    samples: Vec<f32>,
}

struct Lane {
    feed: usize,
    demodulator: Box<dyn Demodulator<f32>>,
    registrar: Registrar,
    input_per_output: f64,
}

impl AudioDecoder {
    /// Takes any rate from 6 kS/s to 25 MS/s.
    pub fn new(rate_hz: f64, types: &[&SondeType], memory: &Memory) -> Result<Self, RangeError> {
        RangeError::check("the audio sample rate", rate_hz, 6e3, 25e6)?;
        let (mut feeds, mut lanes) = (Vec::<Feed>::new(), Vec::new());
        for kind in types {
            let feed = feeds.iter().take_while(|feed| feed.rate_hz != kind.rate_hz).count();
            if feed == feeds.len() {
                let resampler = Resampler::new(rate_hz, kind.rate_hz)?;
                feeds.push(Feed { rate_hz: kind.rate_hz, resampler, samples: Vec::new() });
            }
            lanes.push(Lane {
                feed,
                demodulator: (kind.new_audio)(memory.clone()),
                registrar: Registrar::new(kind.naming, rate_hz),
                input_per_output: rate_hz / kind.rate_hz,
            });
        }
        let station = Station { memory: memory.clone(), centre_hz: None, start_unix_ms: None };
        Ok(Self { feeds, lanes, station, frames: Vec::new() })
    }

    /// Tells the frequency that the receiver is tuned to, which goes into an iMet-4's serial.
    pub fn set_frequency(&mut self, frequency_hz: Option<f64>) {
        self.station.centre_hz = frequency_hz;
    }

    /// Tells when the first sample was taken. An iMet sends no date, so it is heard only after this.
    pub fn set_start(&mut self, unix_ms: i64) {
        self.station.start_unix_ms = Some(unix_ms);
    }

    /// Appends the frames that `samples` complete to `heard`.
    pub fn push(&mut self, samples: &[f32], heard: &mut Vec<Heard>) {
        for part in samples.chunks(8192) {
            for feed in &mut self.feeds {
                feed.samples.clear();
                feed.resampler.push(part, &mut feed.samples);
            }
            for lane in &mut self.lanes {
                lane.demodulator.push(&self.feeds[lane.feed].samples, &mut self.frames);
                lane.report(&mut self.frames, &self.station, heard);
            }
        }
    }

    /// Appends the last frame at the end of the input. Later samples count from zero again.
    pub fn finish(&mut self, heard: &mut Vec<Heard>) {
        for feed in &mut self.feeds {
            feed.samples.clear();
            feed.resampler.flush(&mut feed.samples);
        }
        for lane in &mut self.lanes {
            lane.demodulator.push(&self.feeds[lane.feed].samples, &mut self.frames);
            lane.demodulator.finish(&mut self.frames);
            lane.report(&mut self.frames, &self.station, heard);
        }
    }
}

impl Lane {
    fn report(&mut self, frames: &mut Vec<Decoded>, station: &Station, heard: &mut Vec<Heard>) {
        let mut named = Vec::new();
        for mut frame in frames.drain(..) {
            let index = frame.heard.sample_index as f64 * self.input_per_output;
            frame.heard.sample_index = index as u64;
            self.registrar.admit(frame, station, &mut named);
        }
        heard.extend(named.into_iter().map(|frame| frame.heard));
    }
}

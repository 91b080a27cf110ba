//! From audio or IQ to the 375 Hz around the WSPR band.

use crate::oscillator::add_tone;
use crate::{BASEBAND_RATE_HZ, CENTRE_HZ, SEARCH_HZ};
use skyrelay_dsp::{Channel, Channeliser, Complex32, RangeError, Resampler};
use std::ops::Mul;

const MIXER_LEN: usize = 1024;
/// A longer gap restarts the filter instead of being filled with zeros.
const MAX_FILLED_GAP_S: f64 = 1.0;

/// Samples at [`BASEBAND_RATE_HZ`], centred [`CENTRE_HZ`] above the dial.
#[derive(Clone, Copy, Debug)]
pub struct Baseband<'a> {
    /// The index of the input sample that the first of these stands for. Lost samples count.
    pub input_index: f64,
    /// Evenly spaced samples.
    pub samples: &'a [Complex32],
}

/// Takes one band from a shared [`Channeliser`]. Any number of these may read the same one.
pub struct ChannelFrontEnd {
    channel: Channel,
    output: Vec<Complex32>,
}

impl ChannelFrontEnd {
    /// `offset_hz` is from the receiver's centre to the middle of the band (dial + 1500 Hz).
    pub fn new(channeliser: &Channeliser, offset_hz: f64) -> Result<Self, RangeError> {
        check_in_view(channeliser.rate_hz(), offset_hz)?;
        let channel = Channel::new(channeliser, offset_hz, BASEBAND_RATE_HZ, BASEBAND_RATE_HZ)?;
        Ok(Self { channel: channel.without_dc(), output: Vec::new() })
    }

    /// The samples not yet read. Call it after each of the channeliser's blocks.
    pub fn read(&mut self, channeliser: &Channeliser) -> Baseband<'_> {
        let input_index = self.channel.read(channeliser, &mut self.output);
        Baseband { input_index, samples: &self.output }
    }
}

/// Takes one band from IQ that is too slow for a [`Channeliser`], such as a `.c2` file.
pub struct IqFrontEnd {
    rate_hz: f64,
    step_turns: f64,
    /// For I and for Q, which are filtered much faster apart.
    resamplers: [Resampler; 2],
    /// The oscillator for one aligned run of input, so that chunking cannot change it.
    oscillator: Vec<Complex32>,
    oscillator_run: Option<u64>,
    mixed: [Vec<f32>; 2],
    filtered: [Vec<f32>; 2],
    output: Vec<Complex32>,
    next_input: u64,
    /// The input index at which the filter last started, and the samples put out since.
    origin: u64,
    produced: u64,
}

impl IqFrontEnd {
    /// Takes 300 S/s to 1.5 MS/s. `offset_hz` is from the centre of the IQ to the middle of the
    /// band (dial + 1500 Hz).
    pub fn new(rate_hz: f64, offset_hz: f64) -> Result<Self, RangeError> {
        RangeError::check("the IQ sample rate for WSPR", rate_hz, 2.0 * SEARCH_HZ, 1.5e6)?;
        check_in_view(rate_hz, offset_hz)?;
        let resampler = Resampler::new(rate_hz, BASEBAND_RATE_HZ)?;
        Ok(Self {
            rate_hz,
            step_turns: -offset_hz / rate_hz,
            resamplers: [resampler.clone(), resampler],
            oscillator: vec![Complex32::ZERO; MIXER_LEN],
            oscillator_run: None,
            mixed: Default::default(),
            filtered: Default::default(),
            output: Vec::new(),
            next_input: 0,
            origin: 0,
            produced: 0,
        })
    }

    /// Takes samples and returns the baseband that they complete.
    pub fn push(&mut self, samples: &[Complex32]) -> Baseband<'_> {
        self.mix(samples)
    }

    /// Accounts for lost samples, so that later ones keep their index.
    pub fn skip(&mut self, samples: u64) -> Baseband<'_> {
        if samples as f64 <= MAX_FILLED_GAP_S * self.rate_hz {
            return self.mix(&vec![0f32; samples as usize]);
        }
        let input_index = self.begin_output();
        for (resampler, filtered) in self.resamplers.iter_mut().zip(&mut self.filtered) {
            resampler.flush(filtered);
        }
        self.join();
        self.next_input = self.next_input.saturating_add(samples);
        (self.origin, self.produced) = (self.next_input, 0);
        Baseband { input_index, samples: &self.output }
    }

    fn begin_output(&mut self) -> f64 {
        self.output.clear();
        self.origin as f64 + self.produced as f64 * self.rate_hz / BASEBAND_RATE_HZ
    }

    fn join(&mut self) {
        let [re, im] = &mut self.filtered;
        self.output.extend(re.drain(..).zip(im.drain(..)).map(|(re, im)| Complex32::new(re, im)));
    }

    fn mix<T: Copy>(&mut self, mut samples: &[T]) -> Baseband<'_>
    where
        Complex32: Mul<T, Output = Complex32>,
    {
        let input_index = self.begin_output();
        while !samples.is_empty() {
            let within = self.next_input % MIXER_LEN as u64;
            let run = self.next_input - within;
            if self.oscillator_run.replace(run) != Some(run) {
                self.oscillator.fill(Complex32::ZERO);
                add_tone(&mut self.oscillator, 1.0, run as f64 * self.step_turns, self.step_turns);
            }
            let turns = &self.oscillator[within as usize..];
            let (now, later) = samples.split_at(samples.len().min(turns.len()));
            let products = turns.iter().zip(now).map(|(turn, sample)| *turn * *sample);
            self.mixed.iter_mut().for_each(Vec::clear);
            self.mixed[0].extend(products.clone().map(|product| product.re));
            self.mixed[1].extend(products.map(|product| product.im));
            for part in 0..2 {
                self.resamplers[part].push(&self.mixed[part], &mut self.filtered[part]);
            }
            (self.next_input, samples) = (self.next_input.saturating_add(now.len() as u64), later);
        }
        self.join();
        self.produced += self.output.len() as u64;
        Baseband { input_index, samples: &self.output }
    }
}

/// Takes the band from the audio of an upper-sideband receiver tuned to the dial frequency.
pub struct AudioFrontEnd(IqFrontEnd);

impl AudioFrontEnd {
    /// Takes 3.4 kS/s to 1.5 MS/s.
    pub fn new(rate_hz: f64) -> Result<Self, RangeError> {
        RangeError::check("the audio sample rate for WSPR", rate_hz, 3400.0, 1.5e6)?;
        IqFrontEnd::new(rate_hz, CENTRE_HZ).map(Self)
    }

    /// Takes samples and returns the baseband that they complete.
    pub fn push(&mut self, samples: &[f32]) -> Baseband<'_> {
        self.0.mix(samples)
    }

    /// Accounts for lost samples, so that later ones keep their index.
    pub fn skip(&mut self, samples: u64) -> Baseband<'_> {
        self.0.skip(samples)
    }
}

/// Stations keep within 100 Hz of the middle of the band.
fn check_in_view(rate_hz: f64, offset_hz: f64) -> Result<(), RangeError> {
    let reach_hz = rate_hz / 2.0 - 100.0;
    RangeError::check("the WSPR band's offset from the centre", offset_hz, -reach_hz, reach_hz)
}

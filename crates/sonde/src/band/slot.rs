//! One channel with one type's demodulator.

use super::{OpenChannel, REPLAY_S};
use crate::identity::{Registrar, Station};
use crate::scanner::Peak;
use crate::types::{Decoded, Demodulator};
use crate::{Memory, SondeType};
use skyrelay_dsp::{Channel, Channeliser, Complex32};

/// A sonde that sends once a second has sent a header within this time.
const HEADER_DUE_S: f64 = 1.1;
/// A new channel has less to wait, as a burst was under way before it opened.
const FIRST_HEADER_DUE_S: f64 = 0.8;
/// A trial ends unless a header comes this soon. It is long enough for two chances.
const TRIAL_S: f64 = 2.2;
/// Each header prolongs a trial by this much.
const HEADER_GRACE_S: f64 = 10.0;
/// The channel follows a sonde that is further than this from its centre.
const RETUNE_HZ: f64 = 100.0;

pub(super) struct Slot {
    pub kind: &'static SondeType,
    /// The highest level that the scanner has seen here.
    pub level: f32,
    /// A peak on which other types are tried unless this one soon meets a header.
    pub put_off: Option<Peak>,
    channel: Channel,
    demodulator: Box<dyn Demodulator<Complex32>>,
    registrar: Registrar,
    samples: Vec<Complex32>,
    /// The input indices of the demodulator's first sample and of the next one that it expects.
    origin: f64,
    expected: f64,
    /// Where a channel that is always open returns to.
    home_hz: Option<f64>,
    trial_ends_s: f64,
    header_due_s: f64,
    /// It is in step with a sonde, whether or not that has a name yet.
    pub is_locked: bool,
    now_s: f64,
    last: Option<LastFrame>,
}

struct LastFrame {
    serial: String,
    sample_index: u64,
    snr_db: f32,
    decoded_s: f64,
}

impl Slot {
    pub fn trial(
        channeliser: &Channeliser,
        kind: &'static SondeType,
        peak: Peak,
        replay_s: f64,
        memory: &Memory,
    ) -> Option<Self> {
        let channel = Channel::new(channeliser, peak.offset_hz, kind.bandwidth_hz, kind.rate_hz);
        let now_s = channeliser.position() as f64 / channeliser.rate_hz();
        Some(Self {
            kind,
            level: peak.level,
            put_off: None,
            channel: channel.ok()?.without_dc().with_history(channeliser, replay_s),
            demodulator: (kind.new_iq)(memory.clone()),
            registrar: Registrar::new(kind.naming, channeliser.rate_hz()),
            samples: Vec::new(),
            origin: 0.0,
            expected: f64::MIN,
            home_hz: None,
            trial_ends_s: now_s + TRIAL_S,
            header_due_s: now_s + FIRST_HEADER_DUE_S,
            is_locked: false,
            now_s,
            last: None,
        })
    }

    /// Returns `None` if the frequency is out of view.
    pub fn always(
        channeliser: &Channeliser,
        kind: &'static SondeType,
        offset_hz: f64,
        memory: &Memory,
    ) -> Option<Self> {
        let peak = Peak { offset_hz, level: 0.0, centre_hz: offset_hz, is_narrow: kind.is_narrow };
        let slot = Self::trial(channeliser, kind, peak, REPLAY_S, memory)?;
        Some(Self { home_hz: Some(offset_hz), ..slot })
    }

    pub fn offset_hz(&self) -> f64 {
        self.channel.offset_hz()
    }

    pub fn serial(&self) -> Option<&str> {
        self.last.as_ref().map(|last| last.serial.as_str())
    }

    /// The time since the last frame, if there was one.
    pub fn silent_s(&self, now_s: f64) -> Option<f64> {
        self.last.as_ref().map(|last| now_s - last.decoded_s)
    }

    pub fn is_always_open(&self) -> bool {
        self.home_hz.is_some()
    }

    pub fn is_on_trial(&self) -> bool {
        self.last.is_none() && !self.is_always_open()
    }

    /// Whether it has a sonde whose serial is not yet sure.
    pub fn is_unnamed(&self) -> bool {
        self.last.is_none() && (self.is_locked || self.registrar.is_waiting())
    }

    /// Whether it has just met a header, or is too new to have missed one.
    pub fn is_hopeful(&self, now_s: f64) -> bool {
        now_s < self.header_due_s
    }

    /// Applies the time-outs, and returns whether the slot should be closed.
    pub fn expire(&mut self, now_s: f64, timeout_s: f64) -> bool {
        let is_over = match self.silent_s(now_s) {
            Some(silent_s) => silent_s > timeout_s,
            None => now_s > self.trial_ends_s,
        };
        if is_over && let Some(home_hz) = self.home_hz {
            self.last = None;
            if self.offset_hz() != home_hz {
                self.retune(home_hz);
            }
        }
        is_over && !self.is_always_open()
    }

    pub fn describe(&self, centre_hz: Option<f64>) -> OpenChannel {
        OpenChannel {
            offset_hz: self.offset_hz(),
            frequency_hz: centre_hz.map(|centre_hz| centre_hz + self.offset_hz()),
            sonde_type: self.kind,
            serial: self.serial().map(str::to_owned),
            last_heard_index: self.last.as_ref().map(|last| last.sample_index),
            snr_db: self.last.as_ref().map(|last| last.snr_db),
        }
    }

    /// Appends frames whose index and frequency are those of the receiver.
    pub fn process(
        &mut self,
        channeliser: &Channeliser,
        station: &Station,
        frames: &mut Vec<Decoded>,
    ) {
        self.now_s = channeliser.position() as f64 / channeliser.rate_hz();
        let first = self.channel.read(channeliser, &mut self.samples);
        let step = self.channel.input_per_output();
        if (first - self.expected).abs() > step / 2.0 {
            self.finish(station, frames);
            self.origin = first;
        }
        self.expected = first + self.samples.len() as f64 * step;
        let mut found = Vec::new();
        if self.demodulator.push(&self.samples, &mut found) {
            (self.header_due_s, self.put_off) = (self.now_s + HEADER_DUE_S, None);
            self.trial_ends_s = self.now_s + HEADER_GRACE_S;
        }
        self.is_locked = self.demodulator.is_locked();
        self.adopt(found, station, frames);
    }

    pub fn finish(&mut self, station: &Station, frames: &mut Vec<Decoded>) {
        let mut found = Vec::new();
        self.demodulator.finish(&mut found);
        self.expected = f64::MIN;
        self.adopt(found, station, frames);
    }

    fn retune(&mut self, offset_hz: f64) {
        self.demodulator.retune(offset_hz - self.offset_hz());
        self.channel.retune(offset_hz, 0.0);
    }

    fn adopt(&mut self, found: Vec<Decoded>, station: &Station, frames: &mut Vec<Decoded>) {
        let (tuned_hz, known) = (self.offset_hz(), frames.len());
        for mut frame in found {
            let heard = &mut frame.heard;
            let index = self.origin + heard.sample_index as f64 * self.channel.input_per_output();
            heard.sample_index = index as u64;
            let offset_hz = tuned_hz + heard.offset_hz.unwrap_or(0.0);
            heard.offset_hz = Some(offset_hz);
            if (offset_hz - self.offset_hz()).abs() > RETUNE_HZ && !heard.partial {
                self.retune(offset_hz);
            }
            self.registrar.admit(frame, station, frames);
        }
        if let Some(Decoded { heard, .. }) = frames[known..].last() {
            self.last = Some(LastFrame {
                serial: heard.telemetry.serial.clone(),
                sample_index: heard.sample_index,
                snr_db: heard.snr_db,
                decoded_s: self.now_s,
            });
        }
    }
}

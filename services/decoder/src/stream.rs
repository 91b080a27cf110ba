//! What is known about a run of samples, and the telemetry made from frames found in it.

use skyrelay_messages::{ChannelStatus, Origin, Telemetry, telemetry::Frame};

/// One unbroken run of samples at one frequency and rate.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stream {
    /// The receiver's name.
    pub receiver: String,
    /// Tells this stream from the receiver's others.
    pub id: u64,
    /// Where the samples come from.
    pub origin: Origin,
    /// Samples a second.
    pub rate_hz: f64,
    /// The centre of IQ or the dial of audio, if known.
    pub frequency_hz: Option<f64>,
    /// The index of a recent sample, and when it was taken in nanoseconds since 1970.
    pub anchor: (u64, i64),
}

/// A frame as a signal family reports it.
pub(crate) struct Found {
    pub sample_index: u64,
    /// Tells it from other frames that start at the same sample.
    pub channel: String,
    pub offset_hz: Option<f64>,
    pub snr_db: Option<f32>,
    pub raw: Vec<u8>,
    pub frame: Frame,
}

impl Found {
    pub fn new(
        sample_index: u64,
        offset_hz: Option<f64>,
        snr_db: Option<f32>,
        raw: Vec<u8>,
        frame: Frame,
    ) -> Self {
        Self {
            sample_index,
            channel: format!("{:.0}", offset_hz.unwrap_or(0.0)),
            offset_hz,
            snr_db,
            raw,
            frame,
        }
    }
}

impl Stream {
    /// A recording whose first sample was taken at `start_unix_ns`.
    pub fn recording(rate_hz: f64, frequency_hz: Option<f64>, start_unix_ns: i64) -> Self {
        Self {
            receiver: "file".into(),
            id: 0,
            origin: Origin::Recording,
            rate_hz,
            frequency_hz,
            anchor: (0, start_unix_ns),
        }
    }

    pub(crate) fn is_recording(&self) -> bool {
        self.origin == Origin::Recording
    }

    /// How far a frequency is from the centre, if it is in view with `half_width_hz` to spare.
    pub(crate) fn offset_in_view_hz(&self, frequency_hz: f64, half_width_hz: f64) -> Option<f64> {
        Some(frequency_hz - self.frequency_hz?)
            .filter(|offset_hz| offset_hz.abs() + half_width_hz <= self.rate_hz / 2.0)
    }

    pub(crate) fn channel_status(&self, offset_hz: f64, mode: &str, label: &str) -> ChannelStatus {
        let frequency_hz = self.frequency_hz.map(|hz| hz + offset_hz);
        ChannelStatus { offset_hz, frequency_hz, mode: mode.to_owned(), label: label.to_owned() }
    }

    /// The sample taken at that time, or the first if the stream began later.
    pub(crate) fn sample_index_at(&self, unix_ns: i64) -> u64 {
        let (anchor_index, anchor_unix_ns) = self.anchor;
        anchor_index.saturating_add_signed(
            (unix_ns.saturating_sub(anchor_unix_ns) as f64 / 1e9 * self.rate_hz) as i64,
        )
    }

    pub(crate) fn time_unix_ns(&self, sample_index: u64) -> i64 {
        let (anchor_index, anchor_unix_ns) = self.anchor;
        let samples_later = (i128::from(sample_index) - i128::from(anchor_index)) as f64;
        anchor_unix_ns.saturating_add((samples_later / self.rate_hz * 1e9) as i64)
    }

    pub(crate) fn telemetry(&self, found: Found) -> Telemetry {
        Telemetry {
            id: format!("{}/{}/{}/{}", self.receiver, self.id, found.sample_index, found.channel),
            receiver: self.receiver.clone(),
            stream_id: self.id,
            sample_index: found.sample_index,
            received_unix_ns: self.time_unix_ns(found.sample_index),
            origin: self.origin.into(),
            // Audio shows no offset; its dial is the best that is known.
            frequency_hz: self.frequency_hz.map(|hz| hz + found.offset_hz.unwrap_or(0.0)),
            offset_hz: found.offset_hz,
            snr_db: found.snr_db,
            raw: found.raw,
            trace_parent: None,
            frame: Some(found.frame),
        }
    }
}

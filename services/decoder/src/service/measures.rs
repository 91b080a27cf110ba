//! One receiver's metrics, and the start of each frame's trace.

use std::time::{Duration, SystemTime};

use skyrelay_actor::metrics::{self, Counter, Gauge, Histogram, KeyValue};
use skyrelay_actor::trace::{self, SpanKind};
use skyrelay_messages::{Origin, Telemetry};

pub(super) struct Measures {
    receiver: [KeyValue; 1],
    frames: Counter,
    frames_by_mode: Counter,
    lost_samples: Counter,
    snr_db: Histogram,
    load: Gauge,
}

impl Measures {
    pub fn new(receiver: &str) -> Self {
        let snr_bounds_db = (-7..=8).map(|step| f64::from(step) * 5.0).collect();
        Self {
            receiver: [KeyValue::new("receiver", receiver.to_owned())],
            frames: metrics::counter("skyrelay.decoder.frames", "Frames decoded"),
            frames_by_mode: metrics::counter("skyrelay.decoder.frames_by_mode", "Frames decoded"),
            lost_samples: metrics::counter(
                "skyrelay.decoder.lost_samples",
                "Samples that never reached the decoder",
            ),
            snr_db: metrics::histogram("skyrelay.decoder.snr_db", "Of each frame", snr_bounds_db),
            load: metrics::gauge("skyrelay.decoder.load", "The share of time spent decoding"),
        }
    }

    pub fn decoded(&self, frame: &mut Telemetry) {
        let labels = [self.receiver[0].clone(), KeyValue::new("mode", frame.mode())];
        self.frames.add(1, &self.receiver);
        self.frames_by_mode.add(1, &labels);
        if let Some(snr_db) = frame.snr_db.filter(|db| db.is_finite()) {
            self.snr_db.record(snr_db.into(), &labels);
        }
        start_trace(frame);
    }

    pub fn lost(&self, samples: u64) {
        self.lost_samples.add(samples.min(u32::MAX.into()), &self.receiver);
    }

    pub fn load(&self, busy_share: f64) {
        self.load.record(busy_share, &self.receiver);
    }
}

/// The span runs from the frame's first sample, unless that was recorded earlier.
pub(super) fn start_trace(frame: &mut Telemetry) {
    tracing::debug!(target: "frames", id = frame.id, mode = frame.mode(), "decoded");
    if !trace::is_on() {
        return;
    }
    let start = match (frame.origin(), u64::try_from(frame.received_unix_ns)) {
        (Origin::Live | Origin::Simulated, Ok(ns)) => {
            SystemTime::UNIX_EPOCH + Duration::from_nanos(ns)
        }
        _ => SystemTime::now(),
    };
    let attributes = vec![
        KeyValue::new("messaging.message.id", frame.id.clone()),
        KeyValue::new("skyrelay.receiver", frame.receiver.clone()),
        KeyValue::new("skyrelay.mode", frame.mode()),
        KeyValue::new("skyrelay.label", frame.label()),
    ];
    frame.trace_parent = trace::record("decode", SpanKind::Producer, None, start, attributes);
}

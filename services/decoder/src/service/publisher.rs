//! Puts one receiver's frames, spectra, receipts and status on the bus.

use std::sync::Arc;
use std::time::Duration;

use skyrelay_actor::Clock;
use skyrelay_bus::{Bus, DurablePublisher};
use skyrelay_messages::{
    DecoderStatus, Health, Origin, Status, Telemetry, status::Detail, subject,
};
use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior, interval};

use super::NAME;
use super::archivist::Archivist;
use super::measures::Measures;
use super::worker::Output;
use crate::family::Event;

const STATUS_INTERVAL: Duration = Duration::from_secs(1);
/// A fault stays in the status this long, and is logged at most this often.
const FAULT_MEMORY: Duration = Duration::from_secs(30);
/// A receiver whose samples have stopped for this long no longer counts as heard.
const DEAF_AFTER: Duration = Duration::from_secs(5);
const LOSING_SAMPLES: &str =
    "samples are being lost; the processor or the network is too slow for this `sample_rate`";

struct Publisher {
    bus: Bus,
    archivist: Arc<Archivist>,
    receiver: String,
    telemetry: DurablePublisher,
    figures: DecoderStatus,
    last_snapshot: Instant,
    fault: Option<(String, Instant)>,
    measures: Measures,
}

/// Runs until the thread ends.
pub(super) async fn run(
    bus: Bus,
    spool: std::path::PathBuf,
    archivist: Arc<Archivist>,
    receiver: String,
    mut outputs: mpsc::Receiver<Output>,
) {
    let mut publisher = Publisher {
        telemetry: bus.durable_publisher().spooling(&spool),
        bus,
        archivist,
        measures: Measures::new(&receiver),
        receiver,
        figures: DecoderStatus::default(),
        last_snapshot: Instant::now(),
        fault: None,
    };
    let mut status_due = interval(STATUS_INTERVAL);
    status_due.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            output = outputs.recv() => match output {
                Some(output) => publisher.publish(output).await,
                None => break,
            },
            _ = status_due.tick() => publisher.report().await,
        }
    }
    publisher.measures.load(0.0);
    publisher.telemetry.flush().await;
}

impl Publisher {
    /// Only frames must arrive: an unanswered chunk comes again, and the rest is soon replaced.
    async fn publish(&mut self, output: Output) {
        match output {
            Output::Frames(frames) => self.publish_frames(frames).await,
            Output::Event(Event::Slot(outcome)) => {
                self.publish_frames(outcome.spots).await;
                let _ = self.bus.publish(&subject::slot(&outcome.slot.band), &outcome.slot).await;
                outcome.warning.into_iter().for_each(|warning| self.complain(warning));
            }
            Output::Receipt(envelope, receipt, after_frames) => {
                if after_frames {
                    self.telemetry.flush().await;
                    self.archivist.tidy_if_due().await;
                }
                let _ = envelope.respond(&receipt).await;
            }
            Output::Snapshot(origin, channels, spectrum) => {
                (self.figures.origin, self.figures.channels) = (origin.into(), channels);
                self.last_snapshot = Instant::now();
                if let Some(spectrum) = spectrum {
                    let _ = self.bus.publish(&subject::spectrum(&self.receiver), &spectrum).await;
                }
            }
            Output::Load(busy_share) => self.measures.load(busy_share),
            Output::Lost(samples) => {
                self.figures.lost_samples = self.figures.lost_samples.saturating_add(samples);
                self.measures.lost(samples);
                self.complain(LOSING_SAMPLES.to_owned());
            }
            Output::Event(Event::Observed(ended)) => {
                if let Err(error) = self.archivist.keep(*ended).await {
                    self.complain(format!(
                        "cannot keep an observation: {error}; free some disk space"
                    ));
                }
            }
            Output::Event(Event::Fault(cause)) => self.complain(cause),
        }
    }

    async fn publish_frames(&mut self, frames: Vec<Telemetry>) {
        self.figures.frames += frames.len() as u64;
        for mut frame in frames {
            self.measures.decoded(&mut frame);
            if let Err(error) = self.telemetry.send_telemetry(&frame).await {
                self.complain(format!("a frame was not published: {error}"));
            }
        }
    }

    fn complain(&mut self, cause: String) {
        if self.fault.is_none() {
            tracing::warn!(receiver = self.receiver, "{cause}");
            self.fault = Some((cause, Instant::now()));
        }
    }

    async fn report(&mut self) {
        self.fault.take_if(|(_, since)| since.elapsed() >= FAULT_MEMORY);
        if self.last_snapshot.elapsed() > DEAF_AFTER {
            (self.figures.origin, self.figures.channels) = (Origin::Unspecified.into(), Vec::new());
            self.measures.load(0.0);
        }
        let (health, summary) = match &self.fault {
            Some((cause, _)) => (Health::Failing, cause.clone()),
            None => (
                Health::Ok,
                format!(
                    "channels open: {}; frames so far: {}",
                    self.figures.channels.len(),
                    self.figures.frames
                ),
            ),
        };
        let status = Status {
            service: NAME.to_owned(),
            instance: self.receiver.clone(),
            time_unix_ns: Clock::default().now_unix_ns(),
            health: health.into(),
            summary,
            detail: Some(Detail::Decoder(self.figures.clone())),
        };
        self.bus.report(&status).await;
    }
}

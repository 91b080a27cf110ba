//! One receiver's thread.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use skyrelay_bus::Envelope;
use skyrelay_dsp::Complex32;
use skyrelay_messages::{
    self as messages, ChannelStatus, IqChunk, IqReceipt, Origin, Spectrum, Telemetry, subject,
};
use skyrelay_recording::SampleFormat;
use tokio::sync::mpsc as tokio_mpsc;

use crate::family::{AskPlanner, Event, Links, Station};
use crate::{Decoder, Stream};

/// About 2.5 s of samples.
const MAILBOX_CHUNKS: usize = 64;
/// A whole chunk as floats would push the FFT out of the processor's cache.
const PIECE_SAMPLES: usize = 2048;
const WAITING_OUTPUTS: usize = 256;
/// A receiver that is silent this long gives up its thread.
const IDLE: Duration = Duration::from_secs(60);
const SNAPSHOT_INTERVAL: Duration = Duration::from_millis(500);
/// Several bursts of any sonde.
const LOAD_INTERVAL: Duration = Duration::from_secs(3);
/// Two centuries at 20 MS/s. It keeps sums of indices far from overflow.
const MAX_SAMPLE_INDEX: u64 = 1 << 57;

pub(super) struct Delivery {
    pub chunk: IqChunk,
    pub envelope: Envelope,
}

/// What the thread hands to its publisher, in order.
pub(super) enum Output {
    Frames(Vec<Telemetry>),
    /// Sent after all earlier frames are stored, if the flag is set.
    Receipt(Envelope, IqReceipt, bool),
    Event(Event),
    Snapshot(Origin, Vec<ChannelStatus>, Option<Spectrum>),
    Lost(u64),
    /// The share of the last few seconds that went on decoding.
    Load(f64),
}

pub(super) fn spawn(
    receiver: &str,
    station: Arc<Station>,
    ask_planner: AskPlanner,
) -> std::io::Result<(SyncSender<Delivery>, tokio_mpsc::Receiver<Output>)> {
    let (mailbox, deliveries) = mpsc::sync_channel(MAILBOX_CHUNKS);
    let (sender, outputs) = tokio_mpsc::channel(WAITING_OUTPUTS);
    std::thread::Builder::new().name(format!("decode-{receiver}")).spawn(move || {
        let events = sender.clone();
        let tell = Arc::new(move |event| drop(events.blocking_send(Output::Event(event))));
        let mut worker = Worker {
            station,
            links: Links { tell, ask_planner, suspended: Default::default() },
            outputs: sender,
            current: None,
            samples: Vec::new(),
            last_snapshot: Instant::now(),
        };
        let (mut measured_since, mut busy) = (Instant::now(), Duration::ZERO);
        while let Ok(delivery) = deliveries.recv_timeout(IDLE) {
            let began = Instant::now();
            // A bug costs this receiver a moment, and the others nothing.
            if catch_unwind(AssertUnwindSafe(|| worker.take(delivery))).is_err() {
                worker.current = None;
                worker.fault("the decoder crashed and was restarted; please report this".into());
            }
            busy += began.elapsed();
            if measured_since.elapsed() >= LOAD_INTERVAL {
                worker.send(Output::Load(busy.div_duration_f64(measured_since.elapsed())));
                (measured_since, busy) = (Instant::now(), Duration::ZERO);
            }
        }
        worker.finish_stream();
        worker.links.end_suspended(i64::MAX);
    })?;
    Ok((mailbox, outputs))
}

/// The layout of a chunk's samples.
pub fn sample_format(chunk: &IqChunk) -> Result<SampleFormat> {
    Ok(match chunk.format() {
        messages::SampleFormat::Cu8 => SampleFormat::Cu8,
        messages::SampleFormat::Cs8 => SampleFormat::Cs8,
        messages::SampleFormat::Cs16 => SampleFormat::Cs16,
        messages::SampleFormat::Cf32 => SampleFormat::Cf32,
        messages::SampleFormat::Unspecified => bail!("a chunk has no known sample format"),
    })
}

struct Current {
    decoder: Decoder,
    jobs: Vec<String>,
    next_sample: u64,
}

struct Worker {
    station: Arc<Station>,
    links: Links,
    outputs: tokio_mpsc::Sender<Output>,
    current: Option<Current>,
    samples: Vec<Complex32>,
    last_snapshot: Instant,
}

impl Worker {
    /// With the publisher gone the service is ending, and the mailbox closes next.
    fn send(&self, output: Output) {
        let _ = self.outputs.blocking_send(output);
    }

    fn fault(&self, cause: String) {
        self.send(Output::Event(Event::Fault(cause)));
    }

    fn send_frames(&self, frames: Vec<Telemetry>) {
        if !frames.is_empty() {
            self.send(Output::Frames(frames));
        }
    }

    fn take(&mut self, Delivery { chunk, envelope }: Delivery) {
        let receipt = |error| IqReceipt {
            stream_id: chunk.stream_id,
            first_sample: chunk.first_sample,
            error,
        };
        match self.follow_stream(&chunk) {
            Err(error) => {
                self.fault(error.to_string());
                self.send(Output::Receipt(envelope, receipt(error.to_string()), false));
            }
            Ok(format) if chunk.end_of_stream => {
                self.decode(&chunk, format);
                self.finish_stream();
                self.send(Output::Receipt(envelope, receipt(String::new()), true));
            }
            Ok(format) => {
                // Answering first lets the next chunk be read while this one is decoded.
                if envelope.is_request() {
                    self.send(Output::Receipt(envelope, receipt(String::new()), false));
                }
                self.decode(&chunk, format);
            }
        }
    }

    /// Checks the chunk, and starts a decoder if it begins a new stream.
    fn follow_stream(&mut self, chunk: &IqChunk) -> Result<SampleFormat> {
        let format = sample_format(chunk)?;
        ensure!(
            chunk.first_sample < MAX_SAMPLE_INDEX,
            "a chunk's sample index is impossibly large"
        );
        let stream = Stream {
            receiver: subject::token(&chunk.receiver),
            id: chunk.stream_id,
            origin: chunk.origin(),
            rate_hz: chunk.sample_rate_hz,
            frequency_hz: chunk.centre_frequency_hz.filter(|hz| hz.is_finite()),
            anchor: (chunk.first_sample, chunk.time_unix_ns),
        };
        if let Some(Current { decoder, jobs, .. }) = &mut self.current
            && *jobs == chunk.jobs
            && stream == (Stream { anchor: stream.anchor, ..decoder.stream.clone() })
        {
            decoder.stream = stream;
            return Ok(format);
        }
        self.finish_stream();
        let mut decoder = Decoder::for_jobs(&chunk.jobs, stream, &self.station, &self.links)?;
        // What came before this decoder joined was not lost by it.
        decoder.skip(chunk.first_sample);
        self.current =
            Some(Current { decoder, jobs: chunk.jobs.clone(), next_sample: chunk.first_sample });
        Ok(format)
    }

    fn decode(&mut self, chunk: &IqChunk, format: SampleFormat) {
        let Some(current) = &mut self.current else { return };
        // An earlier index is a chunk that was sent again.
        let Some(lost) = chunk.first_sample.checked_sub(current.next_sample) else { return };
        if lost > 0 {
            current.decoder.skip(lost);
        }
        // A gap can complete a frame too, even if no samples follow.
        let mut frames = current.decoder.push_iq(&[]);
        current.next_sample = chunk.first_sample;
        for piece in chunk.samples.chunks(PIECE_SAMPLES * format.bytes_per_sample()) {
            self.samples.clear();
            format.decode(piece, &mut self.samples);
            current.next_sample += self.samples.len() as u64;
            frames.extend(current.decoder.push_iq(&self.samples));
        }

        if self.last_snapshot.elapsed() >= SNAPSHOT_INTERVAL {
            self.last_snapshot = Instant::now();
            let snapshot = Output::Snapshot(
                chunk.origin(),
                current.decoder.channels(),
                current.decoder.take_spectrum(),
            );
            self.send(snapshot);
        }
        if lost > 0 {
            self.send(Output::Lost(lost));
        }
        self.send_frames(frames);
    }

    fn finish_stream(&mut self) {
        if let Some(current) = self.current.take() {
            self.send_frames(current.decoder.finish());
        }
    }
}

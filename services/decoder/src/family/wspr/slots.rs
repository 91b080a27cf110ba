//! Decodes finished WSPR slots.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Mutex};

use skyrelay_messages::{Origin, Telemetry, WsprSlot, WsprSpot, telemetry::Frame};
use skyrelay_wspr::{CENTRE_HZ, ClockWatch, Slot, Spot};

use super::Place;
use super::callsigns::Callsigns;
use crate::stream::{Found, Stream};

/// Slots that may wait for the thread, at 350 kB each.
const WAITING_SLOTS: usize = 32;

/// What a station's slot came to.
pub(crate) struct SlotOutcome {
    pub spots: Vec<Telemetry>,
    pub slot: WsprSlot,
    pub warning: Option<String>,
}

type Sink = Arc<dyn Fn(SlotOutcome) + Send + Sync>;
type Task = Box<dyn FnOnce() + Send>;

#[derive(Default)]
struct Memory {
    callsigns: Callsigns,
    clock: ClockWatch,
}

/// What all the receivers of a station share.
pub(crate) struct Shared {
    live: Arc<Mutex<Memory>>,
    /// Kept apart, so that a made-up callsign can never name a live station.
    replayed: Arc<Mutex<Memory>>,
    thread: SyncSender<Task>,
}

impl Shared {
    pub fn new(data_dir: &Path) -> std::io::Result<Self> {
        let memory = |name| {
            Arc::new(Mutex::new(Memory {
                callsigns: Callsigns::kept_in(data_dir.join(name)),
                ..Memory::default()
            }))
        };
        let (thread, tasks) = sync_channel::<Task>(WAITING_SLOTS);
        let work = move || tasks.iter().for_each(|task| drop(catch_unwind(AssertUnwindSafe(task))));
        std::thread::Builder::new().name("wspr".into()).spawn(work)?;
        Ok(Self {
            live: memory("wspr-callsigns.txt"),
            replayed: memory("wspr-callsigns-replay.txt"),
            thread,
        })
    }

    pub(in crate::family) fn decoder(&self, stream: &Stream, sink: Sink) -> SlotDecoder {
        SlotDecoder {
            memory: if stream.origin == Origin::Live { &self.live } else { &self.replayed }.clone(),
            sink: Some(sink),
            // A live receiver cannot wait the seconds that a small computer takes over a slot.
            thread: (!stream.is_recording()).then(|| self.thread.clone()),
        }
    }
}

/// By default it decodes at once, remembers nothing on disk, and adds the spots to those found.
#[derive(Clone, Default)]
pub(in crate::family) struct SlotDecoder {
    memory: Arc<Mutex<Memory>>,
    sink: Option<Sink>,
    thread: Option<SyncSender<Task>>,
}

impl SlotDecoder {
    pub fn decode(&self, slot: Slot, place: &Place, stream: &Stream, found: &mut Vec<Found>) {
        let Some(sink) = self.sink.clone() else {
            let (spots, warning) = read(&self.memory, &slot, place, stream);
            found.extend(spots);
            warning.iter().for_each(|warning| tracing::warn!("{warning}"));
            return;
        };
        let (memory, place, stream) = (self.memory.clone(), place.clone(), stream.clone());
        let task = move || {
            let (spots, warning) = read(&memory, &slot, &place, &stream);
            let slot = WsprSlot {
                receiver: stream.receiver.clone(),
                dial_frequency_hz: place.band.as_ref().map(|band| band.dial_hz),
                band: place.band.map(|band| band.name).unwrap_or_default(),
                start_unix_s: slot.start_unix_s,
                spots: spots.len() as u32,
                origin: stream.origin.into(),
            };
            sink(SlotOutcome {
                spots: spots.into_iter().map(|spot| stream.telemetry(spot)).collect(),
                slot,
                warning,
            });
        };
        match &self.thread {
            None => task(),
            Some(thread) => {
                if thread.try_send(Box::new(task)).is_err() {
                    tracing::warn!(
                        "a WSPR slot was not decoded, since the processor is behind; list fewer `bands`"
                    );
                }
            }
        }
    }
}

/// The slot's spots, and a warning if the clock seems wrong.
fn read(
    memory: &Mutex<Memory>,
    slot: &Slot,
    place: &Place,
    stream: &Stream,
) -> (Vec<Found>, Option<String>) {
    let mut memory = skyrelay_actor::lock(memory);
    let mut spots = memory.callsigns.with_table(|table| skyrelay_wspr::decode(slot, table));
    spots.retain(|spot| (spot.offset_hz - CENTRE_HZ).abs() <= place.half_width_hz);
    let warning = memory.clock.observe(spots.iter().map(|spot| spot.dt_s)).map(|ahead_s| {
        let sense = if ahead_s > 0.0 { "ahead" } else { "behind" };
        format!("most WSPR signals are off time: the receiver's clock seems {:.1} s {sense}; synchronise it with NTP", ahead_s.abs())
    });
    (spots.into_iter().map(|spot| found(spot, slot, place, stream)).collect(), warning)
}

fn found(spot: Spot, slot: &Slot, place: &Place, stream: &Stream) -> Found {
    let begins_unix_ns = slot
        .start_unix_s
        .saturating_mul(1_000_000_000)
        .saturating_add(((1.0 + spot.dt_s) * 1e9) as i64);
    let frame = Frame::Wspr(WsprSpot {
        slot_start_unix_s: slot.start_unix_s,
        band: place.band.as_ref().map(|band| band.name.clone()).unwrap_or_default(),
        message_type: spot.message_type.into(),
        call: spot.call,
        grid: spot.grid,
        power_dbm: spot.dbm.into(),
        time_offset_s: spot.dt_s,
        drift_hz: spot.drift_hz,
        sync: spot.sync,
        dial_frequency_hz: place.band.as_ref().map(|band| band.dial_hz),
    });
    let offset_hz = place.dial_offset_hz + spot.offset_hz;
    let mut found = Found::new(
        stream.sample_index_at(begins_unix_ns),
        Some(offset_hz),
        Some(spot.snr_db),
        spot.bytes.into(),
        frame,
    );
    // Signals that began before the stream all start at its sample 0, and may share a frequency.
    found.channel = format!("{}-{}", found.channel, skyrelay_messages::text::hex(&spot.bytes));
    found
}

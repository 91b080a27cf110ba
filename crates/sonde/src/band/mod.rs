//! Every sonde in one receiver's view.

mod slot;

use crate::identity::Station;
use crate::scanner::{Peak, Scanner};
use crate::types::Decoded;
use crate::{BandSettings, Heard, Memory, SondeType};
use skyrelay_dsp::Channeliser;
use slot::Slot;
use std::collections::HashMap;

/// How far back a trial begins, to catch the start of the burst that revealed it.
const REPLAY_S: f64 = 0.35;
const LATE_REPLAY_S: f64 = 1.0;
/// Peaks this close together are taken for one signal.
const SAME_SIGNAL_HZ: f64 = 1300.0;
/// A sonde that has given no frame for this long no longer accounts for the peaks around it.
const LOST_S: f64 = 2.5;
/// A signal that has not shown for this long has gone.
const GONE_S: f64 = 1.2;
/// A signal that failed its trial gets another after this long, or once it has grown this much.
const REST_S: f64 = 15.0;
const REST_GROWTH: f32 = 1.25;
const MAX_RESTING: usize = 1024;
/// With every channel taken, one that has been silent this long makes way for a new signal.
const MAKE_WAY_S: f64 = 10.0;
/// A frame waits this long for a better copy from another channel.
const HOLD_S: f64 = 0.05;
/// A frame that comes this long after it began has waited for its serial, which takes at most this.
const LATE_S: f64 = 1.2;
const MAX_LATE_S: f64 = 120.0;
/// Copies of one frame begin within this time of each other.
const SAME_BURST_S: f64 = 0.1;

/// Finds and decodes the sondes in a [`Channeliser`]'s band.
///
/// Make a new one, with the same [`Memory`], whenever the receiver is retuned.
pub struct Band {
    settings: BandSettings,
    station: Station,
    rate_hz: f64,
    now_s: f64,
    scanner: Scanner,
    slots: Vec<Slot>,
    resting: Vec<Resting>,
    recent: Vec<Recent>,
    /// The sample index of each sonde's last frame that went out, for the last two minutes.
    reported: HashMap<String, u64>,
}

/// A channel that has decoded a sonde, or is always open.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct OpenChannel {
    /// The channel's frequency, relative to the receiver's centre.
    pub offset_hz: f64,
    /// The same on the air, if the centre is known.
    pub frequency_hz: Option<f64>,
    /// The type that the channel decodes.
    pub sonde_type: &'static SondeType,
    /// The serial in its last frame.
    pub serial: Option<String>,
    /// The input sample index of its last frame.
    pub last_heard_index: Option<u64>,
    /// The SNR of its last frame.
    pub snr_db: Option<f32>,
}

/// A signal that was tried, and is no sonde or only the image of one.
struct Resting {
    offset_hz: f64,
    level: f32,
    since_s: f64,
    seen_s: f64,
}

/// A frame that is held back, or that went out a moment ago.
struct Recent {
    frame: Decoded,
    channel_hz: f64,
    decoded_s: f64,
    is_reported: bool,
}

impl Band {
    /// Starts to listen with the channeliser's next block.
    pub fn new(channeliser: &Channeliser, settings: &BandSettings, memory: &Memory) -> Self {
        let always = settings.always.iter().filter_map(|&always| settings.offset_hz(always));
        let slots = always
            .flat_map(|offset_hz| settings.types.iter().map(move |&kind| (offset_hz, kind)))
            .filter_map(|(offset_hz, kind)| Slot::always(channeliser, kind, offset_hz, memory))
            .collect();
        Self {
            settings: settings.clone(),
            station: Station {
                memory: memory.clone(),
                centre_hz: settings.centre_hz,
                start_unix_ms: None,
            },
            rate_hz: channeliser.rate_hz(),
            now_s: 0.0,
            scanner: Scanner::default(),
            slots,
            resting: Vec::new(),
            recent: Vec::new(),
            reported: HashMap::new(),
        }
    }

    /// Tells when the sample of index zero was taken. An iMet sends no date, so it is heard only
    /// after this.
    pub fn set_start(&mut self, unix_ms: i64) {
        self.station.start_unix_ms = Some(unix_ms);
    }

    /// The index of the sample after the last that was worked on.
    pub fn position(&self) -> u64 {
        (self.now_s * self.rate_hz) as u64
    }

    /// Works on the channeliser's newest block, and appends any frames to `heard`.
    ///
    /// Call it after every block. A frame comes out about 0.1 s after its end, unless it
    /// has to wait for its sonde's serial.
    pub fn process(&mut self, channeliser: &Channeliser, heard: &mut Vec<Heard>) {
        self.now_s = channeliser.position() as f64 / self.rate_hz;
        if let Some(peaks) = self.scanner.look(channeliser) {
            let hopeless = self.slots.iter_mut().filter(|slot| !slot.is_hopeful(self.now_s));
            let put_off: Vec<_> = hopeless.filter_map(|slot| slot.put_off.take()).collect();
            for peak in peaks.into_iter().chain(put_off) {
                self.consider(channeliser, peak);
            }
        }
        self.run_slots(|slot, station, frames| slot.process(channeliser, station, frames));
        self.close_idle();
        self.report(HOLD_S, heard);
    }

    /// Appends the last frames at the end of the input. Call [`Channeliser::flush`] first.
    pub fn finish(&mut self, heard: &mut Vec<Heard>) {
        self.run_slots(Slot::finish);
        self.report(0.0, heard);
    }

    /// The channels that have a sonde or are always open, from the lowest frequency up.
    pub fn channels(&self) -> Vec<OpenChannel> {
        let lasting = self.slots.iter().filter(|slot| !slot.is_on_trial());
        self.describe(lasting)
    }

    fn describe<'a>(&self, slots: impl Iterator<Item = &'a Slot>) -> Vec<OpenChannel> {
        let mut channels: Vec<_> =
            slots.map(|slot| slot.describe(self.settings.centre_hz)).collect();
        channels.sort_by(|a, b| a.offset_hz.total_cmp(&b.offset_hz));
        channels
    }

    /// The channels with a sonde that has given no frame only because its serial is not yet sure.
    pub fn unnamed(&self) -> Vec<OpenChannel> {
        let unnamed = self.slots.iter().filter(|slot| slot.is_unnamed());
        let mut channels = self.describe(unnamed);
        channels.dedup_by(|a, b| a.offset_hz - b.offset_hz < a.sonde_type.radius_hz());
        channels
    }

    /// How many channels are open on signals that have not yet given a frame.
    pub fn trials(&self) -> usize {
        self.slots.iter().filter(|slot| slot.is_on_trial()).count()
    }

    /// Opens trial channels on a peak, unless it is accounted for.
    fn consider(&mut self, channeliser: &Channeliser, peak: Peak) {
        let now_s = self.now_s;
        let is_same = |offset_hz: f64| {
            [peak.offset_hz, peak.centre_hz]
                .iter()
                .any(|hz| (offset_hz - hz).abs() <= SAME_SIGNAL_HZ)
        };
        let mut is_known = false;
        for slot in &mut self.slots {
            if is_same(slot.offset_hz()) {
                slot.level = slot.level.max(peak.level);
            }
            is_known |= (slot.offset_hz() - peak.offset_hz).abs() <= slot.kind.radius_hz()
                && (slot.is_locked
                    || slot.silent_s(now_s).is_some_and(|silent_s| silent_s < LOST_S));
        }
        for resting in &mut self.resting {
            if is_same(resting.offset_hz) {
                resting.seen_s = now_s;
                is_known |= peak.level < resting.level * REST_GROWTH;
            }
        }
        if is_known {
            return;
        }
        // A burst may look narrow at first, and then show a lobe.
        let is_put_off = |slot: &Slot| {
            slot.put_off.is_some()
                && (slot.offset_hz() - peak.offset_hz).abs() <= slot.kind.radius_hz()
        };
        let has_waited = peak.is_narrow || self.slots.iter().any(is_put_off);
        for (rank, kind) in self.settings.types.clone().into_iter().enumerate() {
            let offset_hz = if kind.is_narrow { peak.offset_hz } else { peak.centre_hz };
            let covers = |slot: &Slot| {
                slot.kind == kind && (slot.offset_hz() - offset_hz).abs() <= SAME_SIGNAL_HZ
            };
            if self.settings.searches(offset_hz) && !self.slots.iter().any(covers) {
                if !self.make_room(rank) {
                    return;
                }
                // The other types may have waited for the first, so they look further back.
                let replay_s = if rank > 0 && has_waited { LATE_REPLAY_S } else { REPLAY_S };
                let peak = Peak { offset_hz, ..peak };
                let memory = &self.station.memory;
                self.slots.extend(Slot::trial(channeliser, kind, peak, replay_s, memory));
            }
            // What has the shape of the commonest type is left to it while there is hope.
            if rank == 0
                && kind.is_narrow
                && peak.is_narrow
                && let Some(slot) =
                    self.slots.iter_mut().find(|slot| covers(slot) && slot.is_hopeful(now_s))
            {
                slot.put_off = Some(peak);
                return;
            }
        }
    }

    /// Whether a channel may be opened for the type of this rank. The trials of all types on one
    /// signal count as one channel.
    fn make_room(&mut self, rank: usize) -> bool {
        let BandSettings { types, max_channels, .. } = &self.settings;
        if rank > 0 {
            return self.slots.len() < max_channels.saturating_mul(types.len());
        }
        let counts = |slot: &&Slot| slot.serial().is_some() || slot.kind == types[0];
        if self.slots.iter().filter(counts).count() >= *max_channels {
            let silences = self.slots.iter().enumerate().filter(|(_, slot)| !slot.is_always_open());
            let longest = silences
                .filter_map(|(index, slot)| Some((index, slot.silent_s(self.now_s)?)))
                .max_by(|a, b| a.1.total_cmp(&b.1));
            if let Some((index, MAKE_WAY_S..)) = longest {
                self.slots.remove(index);
            }
        }
        self.slots.iter().filter(counts).count() < *max_channels
    }

    fn run_slots(&mut self, mut run: impl FnMut(&mut Slot, &Station, &mut Vec<Decoded>)) {
        let (mut frames, mut found) = (Vec::new(), Vec::new());
        for index in 0..self.slots.len() {
            run(&mut self.slots[index], &self.station, &mut frames);
            for frame in frames.drain(..) {
                self.hold(frame, self.slots[index].offset_hz());
                found.push((self.slots[index].offset_hz(), self.slots[index].kind));
            }
        }
        // Trials of other types were for these sondes, as were any beside one of a wide type.
        for (offset_hz, kind) in found {
            self.slots.retain(|slot| {
                let is_near = (slot.offset_hz() - offset_hz).abs() <= kind.radius_hz();
                !(slot.is_on_trial() && is_near && (slot.kind != kind || !kind.is_narrow))
            });
        }
    }

    /// Keeps one copy of each frame: a whole one before a partial one, then the strongest.
    fn hold(&mut self, frame: Decoded, channel_hz: f64) {
        let new = Recent { frame, channel_hz, decoded_s: self.now_s, is_reported: false };
        let same_burst = (SAME_BURST_S * self.rate_hz) as u64;
        // Another channel may have learnt the serial sooner, and given this frame long ago.
        let Heard { sample_index, telemetry, .. } = &new.frame.heard;
        if self.now_s - *sample_index as f64 / self.rate_hz > LATE_S
            && self
                .reported
                .get(&telemetry.serial)
                .is_some_and(|&last| *sample_index < last + same_burst)
        {
            return;
        }
        let copy = self.recent.iter_mut().find(|old| {
            let (a, b) = (&old.frame.heard, &new.frame.heard);
            (&a.telemetry.serial, a.telemetry.frame) == (&b.telemetry.serial, b.telemetry.frame)
                && a.sample_index.abs_diff(b.sample_index) < same_burst
        });
        let merit = |recent: &Recent| (!recent.frame.heard.partial, recent.frame.amplitude);
        match copy {
            None => self.recent.push(new),
            Some(old) if !old.is_reported && merit(&new) > merit(old) => *old = new,
            Some(_) => {}
        }
    }

    fn report(&mut self, hold_s: f64, heard: &mut Vec<Heard>) {
        let now_s = self.now_s;
        for index in 0..self.recent.len() {
            let recent = &mut self.recent[index];
            if recent.is_reported || now_s - recent.decoded_s < hold_s {
                continue;
            }
            recent.is_reported = true;
            heard.push(recent.frame.heard.clone());
            let (serial, best_hz) =
                (recent.frame.heard.telemetry.serial.clone(), recent.channel_hz);
            let sample_index = recent.frame.heard.sample_index;
            self.close_others(&serial, best_hz);
            self.reported.retain(|_, &mut last| now_s - last as f64 / self.rate_hz < MAX_LATE_S);
            self.reported.insert(serial, sample_index);
        }
        self.recent.retain(|recent| now_s - recent.decoded_s < 1.0);
    }

    /// Closes the channels that a sonde has left, or that hold only its image or skirt.
    fn close_others(&mut self, serial: &str, best_hz: f64) {
        let has_sonde = |slot: &Slot| slot.serial() == Some(serial);
        let distance_hz = |slot: &Slot| (slot.offset_hz() - best_hz).abs();
        let holders = self.slots.iter().enumerate().filter(|(_, slot)| has_sonde(slot));
        let best = holders.min_by(|a, b| distance_hz(a.1).total_cmp(&distance_hz(b.1)));
        let best = best.map(|(index, _)| index);
        for index in (0..self.slots.len()).rev() {
            let slot = &self.slots[index];
            if Some(index) != best && has_sonde(slot) && !slot.is_always_open() {
                let is_image = distance_hz(slot) > slot.kind.radius_hz();
                self.close(index, is_image);
            }
        }
    }

    fn close_idle(&mut self) {
        let now_s = self.now_s;
        for index in (0..self.slots.len()).rev() {
            let slot = &mut self.slots[index];
            let was_on_trial = slot.is_on_trial();
            if slot.expire(now_s, self.settings.timeout_s) {
                self.close(index, was_on_trial);
            }
        }
        self.resting.retain(|it| now_s - it.since_s < REST_S && now_s - it.seen_s < GONE_S);
    }

    fn close(&mut self, index: usize, rest: bool) {
        let slot = self.slots.remove(index);
        if rest && self.resting.len() < MAX_RESTING {
            let (offset_hz, level) = (slot.offset_hz(), slot.level);
            self.resting.push(Resting {
                offset_hz,
                level,
                since_s: self.now_s,
                seen_s: self.now_s,
            });
        }
    }
}

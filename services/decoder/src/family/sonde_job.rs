//! A station's search for radiosondes: its lists, its blocks and its check of speed.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use skyrelay_config::{Config, Location, Sonde};
use skyrelay_dsp::Channeliser;
use skyrelay_messages::{ChannelStatus, SondeCommand, SondeFrame, telemetry::Frame};
use skyrelay_screen::{SpeedCheck, locked_position, range_flaw};
use skyrelay_sonde::{Band, BandSettings, Frequency, Memory, SondeType};

use super::{Listener, Listeners, boxed};
use crate::stream::{Found, Stream};

const MAX_BLOCKS: usize = 256;
const MAX_COMMANDS: usize = 128;

/// What the receivers of a decoder remember together, from one stream to the next.
#[derive(Clone, Default)]
pub(super) struct Shared {
    memory: Memory,
    history: Arc<Mutex<History>>,
}

#[derive(Default)]
struct History {
    speeds: SpeedCheck,
    /// Each frequency with the time at which its block ends.
    blocks: Vec<(f64, i64)>,
    /// The operator's, each with when it came.
    commands: Vec<(SondeCommand, Instant)>,
    /// Changes whenever they do.
    revision: u64,
}

impl History {
    /// Ends the stops that have lasted long enough.
    fn revision(&mut self, config: &Sonde) -> u64 {
        let is_over = |(command, at): &mut (SondeCommand, Instant)| {
            command.mode.is_empty() && at.elapsed() > config.block_time
        };
        self.revision += self.commands.extract_if(.., is_over).count() as u64;
        self.revision
    }

    fn commanded(&self, config: &Sonde) -> Sonde {
        let mut config = config.clone();
        self.commands
            .iter()
            .for_each(|(command, _)| drop(config.obey(command.frequency_hz, &command.mode)));
        config
    }
}

impl Shared {
    fn history(&self) -> MutexGuard<'_, History> {
        skyrelay_actor::lock(&self.history)
    }

    pub fn obey(&self, config: &Sonde, command: SondeCommand) -> Result<(), String> {
        let mut history = self.history();
        history.commanded(config).obey(command.frequency_hz, &command.mode)?;
        history
            .commands
            .retain(|(earlier, _)| !Sonde::is_on(earlier.frequency_hz, command.frequency_hz));
        history.commands.truncate(MAX_COMMANDS - 1);
        history.commands.push((command, Instant::now()));
        history.revision += 1;
        Ok(())
    }
}

pub(super) struct Job {
    configured: Sonde,
    /// The same after the commands of `revision`.
    config: Sonde,
    revision: Option<u64>,
    station: Option<Location>,
    shared: Shared,
    bands: Listeners<Channeliser>,
}

fn absolute(frequencies_hz: impl IntoIterator<Item = f64>) -> Vec<Frequency> {
    frequencies_hz.into_iter().map(Frequency::Absolute).collect()
}

impl Job {
    pub fn new(
        config: &Config,
        shared: &Shared,
        channeliser: &Channeliser,
        stream: &Stream,
    ) -> Self {
        let mut job = Self {
            configured: config.sonde.clone(),
            config: config.sonde.clone(),
            revision: None,
            // A car may be far from the place in its config.
            station: config.station.location.filter(|_| config.chase.gpsd.is_none()),
            shared: shared.clone(),
            bands: Listeners::new(),
        };
        job.follow_commands(channeliser, stream);
        job
    }

    /// A command starts the search afresh, which can cost each sonde a frame.
    fn follow_commands(&mut self, channeliser: &Channeliser, stream: &Stream) {
        let mut history = self.shared.history();
        let revision = history.revision(&self.configured);
        if self.revision.replace(revision) != Some(revision) {
            self.config = history.commanded(&self.configured);
            drop(history);
            self.bands = self.new_bands(channeliser, stream);
        }
    }

    fn new_bands(&self, channeliser: &Channeliser, stream: &Stream) -> Listeners<Channeliser> {
        let (sonde, shared) = (&self.config, &self.shared);
        let mut settings = BandSettings::default();
        (settings.centre_hz, settings.timeout_s) =
            (stream.frequency_hz, sonde.timeout.as_secs_f64());
        let mut bands = Listeners::new();
        for (hz, mode) in
            sonde.fixed.iter().filter(|(hz, _)| stream.offset_in_view_hz(*hz, 0.0).is_some())
        {
            let mut fixed = settings.clone();
            (fixed.search, fixed.always) = (Vec::new(), absolute([*hz]));
            fixed.types = SondeType::by_mode(mode).into_iter().collect();
            bands.push(boxed(Band::new(channeliser, &fixed, &shared.memory)));
        }
        if !sonde.only_hz.is_empty() {
            let range = |hz: &f64| Sonde::around_hz(*hz).map(Frequency::Absolute).into();
            settings.search = sonde.only_hz.iter().map(range).collect();
        }
        let fixed_hz = || sonde.fixed.iter().map(|(hz, _)| *hz);
        let is_free = |hz: &f64| !fixed_hz().any(|fixed_hz| Sonde::is_on(fixed_hz, *hz));
        settings.always = absolute(sonde.always_hz.iter().copied().filter(is_free));
        settings.never = absolute(sonde.never_hz.iter().copied().chain(fixed_hz()));
        bands.push(boxed(Band::new(channeliser, &settings, &shared.memory)));
        bands
    }

    fn reason_to_block(&self, sonde: &SondeFrame, frequency_hz: f64) -> Option<&'static str> {
        if self.config.fixed.iter().any(|(hz, _)| Sonde::is_on(*hz, frequency_hz)) {
            return None;
        }
        if sonde.encrypted {
            return self.config.blocks_encrypted.then_some("is encrypted");
        }
        let position = locked_position(sonde)
            .filter(|_| self.config.blocks_out_of_range && !sonde.too_fast)?;
        range_flaw(&self.config, self.station, &position)
    }

    /// The frame that starts a block still goes out, so that the user hears of it.
    fn admit(&self, heard: Vec<Found>, stream: &Stream, found: &mut Vec<Found>) {
        for mut frame in heard {
            let Frame::Sonde(sonde) = &mut frame.frame else { continue };
            let now_unix_ns = stream.time_unix_ns(frame.sample_index);
            let mut history = self.shared.history();
            history.blocks.retain(|(_, end_unix_ns)| *end_unix_ns > now_unix_ns);
            sonde.too_fast = history.speeds.is_too_fast(sonde, self.config.max_speed_mps);
            if let Some(hz) = stream
                .frequency_hz
                .zip(frame.offset_hz)
                .map(|(centre_hz, offset_hz)| centre_hz + offset_hz)
                && let Some(reason) = self.reason_to_block(sonde, hz)
            {
                if history.blocks.iter().any(|(blocked_hz, _)| Sonde::is_on(*blocked_hz, hz)) {
                    continue;
                }
                if history.blocks.len() < MAX_BLOCKS {
                    let time = self.config.block_time;
                    history.blocks.push((hz, now_unix_ns.saturating_add(time.as_nanos() as i64)));
                    let serial = skyrelay_messages::text::printable(sonde.serial(), 32);
                    tracing::info!(
                        "{:.3} MHz is blocked for {} min: {serial} {reason}",
                        hz / 1e6,
                        time.as_secs() / 60
                    );
                }
            }
            found.push(frame);
        }
    }
}

impl Listener<Channeliser> for Job {
    fn listen(&mut self, channeliser: &Channeliser, stream: &Stream, found: &mut Vec<Found>) {
        let mut heard = Vec::new();
        self.bands.listen(channeliser, stream, &mut heard);
        self.admit(heard, stream, found);
        self.follow_commands(channeliser, stream);
    }

    fn finish(&mut self, stream: &Stream, found: &mut Vec<Found>) {
        let mut heard = Vec::new();
        self.bands.finish(stream, &mut heard);
        self.admit(heard, stream, found);
    }

    fn channels(&self) -> Vec<ChannelStatus> {
        self.bands.channels()
    }
}

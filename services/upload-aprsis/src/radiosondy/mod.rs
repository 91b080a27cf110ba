//! Radiosondes as APRS objects, on a connection of their own to a server for sondes.

mod object;
mod schedule;

use std::collections::HashSet;
use std::convert::Infallible;
use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

use anyhow::Result;
use skyrelay_actor::{Clock, Stop};
use skyrelay_bus::Bus;
use skyrelay_config::Config;
use skyrelay_messages::{Health, Origin, Status, Telemetry, UploadStatus, status::Detail, subject};
use skyrelay_outbox::{Reply, Verdict};
use skyrelay_track::Point;
use skyrelay_whereabouts::Whereabouts;
use tokio::time::{Instant, sleep};

use self::schedule::Schedule;
use crate::Packet;
use crate::link::{Link, Network};
use crate::login::Login;

/// The service's name.
pub const NAME: &str = "upload-radiosondy";

const WAITING_FRAMES: usize = 4096;
/// An older frame is not sent, so nothing is replayed after an outage.
const MAX_AGE: Duration = Duration::from_secs(40);
/// How long one packet waits for the link before a newer one may take its place.
const PATIENCE: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(100);
const STATUS_INTERVAL: Duration = Duration::from_secs(1);

struct Uploader {
    config: Config,
    link: Link<Network>,
    place: Whereabouts,
    state: Mutex<State>,
}

struct State {
    schedule: Schedule,
    frames: u64,
    counts: UploadStatus,
    /// What the log has said of unproven types: one line for each.
    unproven: HashSet<String>,
}

impl State {
    fn is_busy(&self) -> bool {
        self.schedule.has_due()
            || self.counts.attempted > self.counts.delivered + self.counts.expired
    }
}

/// Uploads until `stop`.
pub async fn run(bus: Bus, config: Config, stop: Stop) -> Result<()> {
    let mut frames = bus.subscribe(subject::ALL_SONDES, WAITING_FRAMES).await?;
    let uploader = Uploader::new(config)?;
    let take = async {
        while let Some(message) = stop.run_until_cancelled(frames.next_decoded()).await {
            uploader.take(&message?);
        }
        let rest =
            std::iter::from_fn(|| frames.try_next()).filter_map(|envelope| envelope.decode());
        rest.for_each(|message| uploader.take(&message));
        // What is due still goes out.
        let end = Instant::now() + PATIENCE;
        while uploader.state().is_busy() && Instant::now() < end {
            sleep(POLL).await;
        }
        Ok(())
    };
    tokio::select! {
        biased;
        Err(error) = uploader.place.follow(&bus) => Err(error.into()),
        taken = take => taken,
        () = uploader.link.keep_up() => Ok(()),
        never = uploader.send_objects() => match never {},
        never = uploader.send_beacons() => match never {},
        never = uploader.report(&bus) => match never {},
    }
}

impl Uploader {
    fn new(config: Config) -> Result<Self> {
        let settings = &config.radiosondy;
        let network = Network::tcp(format!("tcp://{}", settings.server).parse()?);
        let schedule = Schedule::new(settings.interval, settings.min_frames);
        Ok(Self {
            link: Link::new(network, Login::for_sondes(settings)),
            place: Whereabouts::new(&config),
            state: State {
                schedule,
                frames: 0,
                counts: UploadStatus::default(),
                unproven: HashSet::new(),
            }
            .into(),
            config,
        })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        skyrelay_actor::lock(&self.state)
    }

    fn take(&self, message: &Telemetry) {
        self.state().frames += 1;
        if let Err(reason) = self.offer(message) {
            tracing::debug!(service = "radiosondy", ?reason, "a frame is withheld");
        }
    }

    fn offer(&self, message: &Telemetry) -> Result<(), String> {
        let settings = &self.config.radiosondy;
        let age_ns = match message.origin() {
            Origin::Live => Clock::default().now_unix_ns().saturating_sub(message.received_unix_ns),
            _ if settings.server.is_loopback() => 0,
            _ => return Err("recorded and simulated frames never go to a public server".into()),
        };
        let life = MAX_AGE
            .checked_sub(Duration::from_nanos(age_ns.max(0) as u64))
            .ok_or("it is too old")?;
        let fix = skyrelay_screen::screen(&self.config.sonde, self.place.now(), message)?;
        self.config.sondehub.check_consent(&fix.sonde.r#type).inspect_err(|reason| {
            if self.state().unproven.insert(reason.clone()) {
                tracing::warn!(service = "radiosondy", "{reason}");
            }
        })?;
        let name = object::name(fix.sonde).ok_or("it has no APRS name")?;
        let point = Point::of(message).ok_or("it has no position")?;
        let line = object::sonde(settings, &name, fix.sonde, &point).into();
        let packet = Packet { line, deadline: Instant::now() + life };
        let is_kept = self.state().schedule.offer(&name, fix.time_unix_ms, packet);
        is_kept.then_some(()).ok_or("a newer frame is known".into())
    }

    async fn write(&self, line: Vec<u8>, deadline: Instant) -> bool {
        let packet = Packet { line, deadline: deadline.min(Instant::now() + PATIENCE) };
        self.link.send(&[packet]).await == Reply::Settled(vec![Verdict::Delivered])
    }

    async fn send_objects(&self) -> Infallible {
        loop {
            let Some((name, packet)) = self.state().schedule.next_due() else {
                sleep(POLL.max(self.config.radiosondy.interval / 60)).await;
                continue;
            };
            self.state().counts.attempted += 1;
            let was_sent = self.write(packet.line, packet.deadline).await;
            let mut state = self.state();
            if was_sent {
                state.schedule.sent(&name);
                state.counts.delivered += 1;
            } else {
                state.counts.expired += 1;
            }
        }
    }

    async fn send_beacons(&self) -> Infallible {
        let settings = &self.config.radiosondy;
        let Some(interval) = settings.beacon_interval else { return std::future::pending().await };
        loop {
            let was_sent = match self.place.now() {
                Some(at) => {
                    self.write(object::beacon(settings, at).into(), Instant::now() + PATIENCE).await
                }
                None => false,
            };
            sleep(if was_sent { interval } else { interval.min(MAX_AGE) }).await;
        }
    }

    async fn report(&self, bus: &Bus) -> Infallible {
        loop {
            let fault = self.link.fault();
            let counts = {
                let state = self.state();
                let withheld = state.frames.saturating_sub(state.counts.attempted);
                UploadStatus { withheld, last_error: fault.clone(), ..state.counts.clone() }
            };
            let status = Status {
                service: NAME.into(),
                instance: "radiosondy".into(),
                time_unix_ns: Clock::default().now_unix_ns(),
                health: if fault.is_some() { Health::Failing } else { Health::Ok }.into(),
                summary: fault.unwrap_or(format!("uploading to {}", self.config.radiosondy.server)),
                detail: Some(Detail::Upload(counts)),
            };
            bus.report(&status).await;
            sleep(STATUS_INTERVAL).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The link is never started, so no host is contacted.
    #[test]
    fn a_public_server_is_offered_only_fresh_live_frames() {
        let text = "radiosondy = { enabled = true, callsign = 'Q0GW', passcode = 25989 }";
        let uploader = Uploader::new(Config::from_toml(text).unwrap()).unwrap();
        for (origin, age_s, reason) in [
            (Origin::Unspecified, 0, "never go to a public server"),
            (Origin::Recording, 0, "never go to a public server"),
            (Origin::Simulated, 0, "never go to a public server"),
            (Origin::Live, 60, "too old"),
            (Origin::Live, 0, "not a radiosonde frame"),
        ] {
            let received_unix_ns = Clock::default().now_unix_ns() - age_s * 1_000_000_000;
            let message =
                Telemetry { origin: origin.into(), received_unix_ns, ..Default::default() };
            assert!(uploader.offer(&message).unwrap_err().contains(reason), "{origin:?}");
        }
    }
}

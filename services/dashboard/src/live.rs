//! What is true now: each service's status, and the events that go to browsers.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use anyhow::Result;
use bytes::Bytes;
use futures_util::Stream;
use serde_json::Value;
use skyrelay_bus::Bus;
use skyrelay_config::Config;
use skyrelay_messages::{Position, Spectrum, Status, subject};
use skyrelay_whereabouts::Whereabouts;
use tokio::sync::broadcast::{self, error::RecvError};
use tokio::time::{Instant, timeout};

use crate::{lock, records};

const MAILBOX: usize = 256;
const MAX_SERVICES: usize = 256;
const MAX_STATUS_BYTES: usize = 64 << 10;
/// The events that all browsers share. One that falls further behind loses the oldest.
const WAITING_EVENTS: usize = 1024;
const MAX_LISTENERS: usize = 64;
const KEEP_ALIVE: Duration = Duration::from_secs(15);
/// A service that has been removed leaves the page after this long.
const FORGET_AFTER: Duration = Duration::from_secs(24 * 3600);

pub(crate) struct Live {
    events: broadcast::Sender<Bytes>,
    /// By service and instance, each with when it came.
    statuses: Mutex<BTreeMap<(String, String), (Status, Instant)>>,
    station: Whereabouts,
}

impl Live {
    pub fn new(config: &Config) -> Self {
        Self {
            events: broadcast::channel(WAITING_EVENTS).0,
            statuses: Mutex::default(),
            station: Whereabouts::new(config),
        }
    }

    pub fn station(&self) -> Option<Position> {
        self.station.now().map(skyrelay_screen::position_of)
    }

    /// Each status with its age.
    pub fn statuses(&self) -> Vec<(Status, Duration)> {
        lock(&self.statuses).values().map(|(status, at)| (status.clone(), at.elapsed())).collect()
    }

    /// Returns only if the bus fails.
    pub async fn follow(&self, bus: &Bus) -> Result<()> {
        let mut statuses = bus.subscribe(subject::ALL_STATUS, MAILBOX).await?;
        let mut spectra = bus.subscribe(subject::ALL_SPECTRA, MAILBOX).await?;
        let mut places = std::pin::pin!(self.station.follow(bus));
        loop {
            tokio::select! {
                failed = &mut places => match failed? {},
                status = statuses.next_decoded() => self.note_status(status?),
                spectrum = spectra.next_decoded::<Spectrum>() => {
                    let spectrum = spectrum?;
                    self.announce("spectrum", || records::spectrum(&spectrum));
                }
            }
        }
    }

    fn note_status(&self, status: Status) {
        use skyrelay_messages::Message;
        let (mut statuses, key) =
            (lock(&self.statuses), (status.service.clone(), status.instance.clone()));
        statuses.retain(|_, (_, at)| at.elapsed() < FORGET_AFTER);
        if status.encoded_len() <= MAX_STATUS_BYTES
            && (statuses.len() < MAX_SERVICES || statuses.contains_key(&key))
        {
            statuses.insert(key, (status, Instant::now()));
        }
    }

    /// With no browser listening, the event is not even made.
    pub fn announce(&self, name: &str, data: impl FnOnce() -> Value) {
        if self.events.receiver_count() > 0 {
            let _ = self.events.send(format!("event: {name}\ndata: {}\n\n", data()).into());
        }
    }

    /// Server-sent events, or `None` if too many are listening.
    pub fn events(&self) -> Option<impl Stream<Item = Bytes> + use<>> {
        use futures_util::StreamExt;
        let receiver =
            (self.events.receiver_count() < MAX_LISTENERS).then(|| self.events.subscribe())?;
        let later = futures_util::stream::unfold(receiver, async |mut receiver| {
            let chunk = match timeout(KEEP_ALIVE, receiver.recv()).await {
                Ok(Ok(event)) => event,
                Ok(Err(RecvError::Lagged(count))) => {
                    format!("event: lost\ndata: {count}\n\n").into()
                }
                Ok(Err(RecvError::Closed)) => return None,
                Err(_) => ":\n\n".into(),
            };
            Some((chunk, receiver))
        });
        Some(futures_util::stream::iter(["retry: 2000\n\n".into()]).chain(later))
    }
}

#[cfg(test)]
mod tests {
    use futures_util::StreamExt;

    use super::*;

    #[tokio::test]
    async fn a_stalled_listener_loses_its_own_oldest_events_and_nobody_elses() {
        let live = Live::new(&Config::default());
        let [mut stalled, mut reading] = [(); 2].map(|()| Box::pin(live.events().unwrap().skip(1)));
        for n in 0..5000 {
            live.announce("n", || n.into());
            assert_eq!(reading.next().await.unwrap(), format!("event: n\ndata: {n}\n\n"));
        }
        assert_eq!(live.events.len(), WAITING_EVENTS);
        assert_eq!(
            stalled.next().await.unwrap(),
            format!("event: lost\ndata: {}\n\n", 5000 - WAITING_EVENTS)
        );
    }
}

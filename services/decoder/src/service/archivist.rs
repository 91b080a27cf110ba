//! Announces finished observations on the bus, and keeps them within the disk budget.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result};
use skyrelay_bus::{Bus, Files, OBSERVATIONS_FOLDER};
use skyrelay_config::{Config, Upload};
use skyrelay_messages::{FRAMES_FILE, Origin, PICTURE_FILE, SPECTROGRAM_FILE, WAITING_FILE};
use skyrelay_observation::{Archive, Kept};
use tokio::sync::{Mutex, Notify};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::measures::start_trace;
use crate::family::Ended;

const STORE_TIMEOUT: Duration = Duration::from_secs(20);
const RETRY: Duration = Duration::from_secs(15);

pub(super) struct Archivist {
    pub archive: Archive,
    bus: Bus,
    files: Files,
    upload: Upload,
    is_due: AtomicBool,
    wake: Notify,
    /// Held while tidying. It has the last fault, which is logged only once.
    turn: Mutex<String>,
}

impl Archivist {
    pub async fn open(bus: &Bus, config: &Config, data_dir: &Path) -> Result<Self> {
        let archive = Archive {
            path: data_dir.join(OBSERVATIONS_FOLDER),
            budget_bytes: config.satellites.disk_budget_bytes,
            records_iq: config.satellites.records_iq,
        };
        let recovering = archive.clone();
        if let Err(error) = spawn_blocking(move || recovering.recover()).await? {
            tracing::warn!("cannot read {}: {error}", archive.path.display());
        }
        Ok(Self {
            archive,
            bus: bus.clone(),
            files: bus.files(data_dir),
            upload: config.leosatdata.upload.clone(),
            is_due: AtomicBool::new(true),
            wake: Notify::new(),
            turn: Mutex::default(),
        })
    }

    /// Tidies after each observation, and again for as long as that fails.
    pub async fn run(self: Arc<Self>) {
        loop {
            self.tidy_if_due().await;
            let _ = timeout(RETRY, self.wake.notified()).await;
        }
    }

    /// Puts an observation on disk. It is announced soon after.
    pub async fn keep(&self, ended: Ended) -> Result<()> {
        let outcome = spawn_blocking(move || ended.write()).await;
        self.is_due.store(true, Ordering::Relaxed);
        self.wake.notify_one();
        Ok(outcome??)
    }

    /// When this returns, all that was kept is announced, unless the bus or the disk is failing.
    pub async fn tidy_if_due(&self) {
        let mut last_fault = self.turn.lock().await;
        if !self.is_due.swap(false, Ordering::Relaxed) {
            return;
        }
        let fault = self.tidy().await.err().map(|error| format!("{error:#}")).unwrap_or_default();
        if !fault.is_empty() {
            self.is_due.store(true, Ordering::Relaxed);
            if fault != *last_fault {
                tracing::warn!("observations wait on disk: {fault}");
            }
        }
        *last_fault = fault;
    }

    async fn on_disk<T: Send + 'static>(
        &self,
        id: &str,
        work: fn(&Archive, &str) -> std::io::Result<T>,
    ) -> Result<T> {
        let (archive, id) = (self.archive.clone(), id.to_owned());
        Ok(spawn_blocking(move || work(&archive, &id)).await??)
    }

    async fn tidy(&self) -> Result<()> {
        let list = async || self.on_disk("", |archive, _| archive.list()).await;
        let mut announced = Ok(());
        for kept in list().await?.iter().filter(|kept| !kept.is_announced) {
            announced = announced.and(self.announce(&kept.id).await);
        }
        announced.and(self.keep_to_budget(list().await?).await)
    }

    async fn announce(&self, id: &str) -> Result<()> {
        let mut message = self.on_disk(id, Archive::read).await.context(id.to_owned())?;
        let observation = message.observation().cloned().unwrap_or_default();
        let mut files = observation.files;
        if self.upload.enabled && (message.origin() == Origin::Live || self.upload.takes_replay()) {
            tokio::fs::write(self.archive.path.join(id).join(WAITING_FILE), b"1").await?;
            files.push(WAITING_FILE.to_owned());
        }
        for file in files {
            self.files.share(id, &file).await?;
        }
        let mut publisher = self.bus.durable_publisher();
        start_trace(&mut message);
        publisher.send_telemetry(&message).await?;
        timeout(STORE_TIMEOUT, publisher.flush()).await.context("the bus does not store them")?;
        tracing::info!(id, frames = observation.frames, "observed");
        self.on_disk(id, Archive::announced).await
    }

    /// The oldest go first: those that are not waiting for upload, then the IQ of the others, and
    /// only then those themselves.
    async fn keep_to_budget(&self, all: Vec<Kept>) -> Result<()> {
        let mut excess_bytes = all
            .iter()
            .map(|kept| kept.bytes)
            .sum::<u64>()
            .saturating_sub(self.archive.budget_bytes);
        let mut waiting = Vec::new();
        for kept in all {
            if excess_bytes == 0 {
                return Ok(());
            }
            // With the bus away, it is not known to be delivered.
            if kept.is_announced
                && matches!(self.files.read(&kept.id, WAITING_FILE).await, Ok(None))
            {
                self.delete(&kept).await?;
                excess_bytes = excess_bytes.saturating_sub(kept.bytes);
            } else {
                waiting.push(kept);
            }
        }
        for kept in &mut waiting {
            if excess_bytes > 0 {
                let bytes = self.on_disk(&kept.id, Archive::delete_iq).await?;
                excess_bytes = excess_bytes.saturating_sub(kept.bytes.saturating_sub(bytes));
                kept.bytes = bytes;
            }
        }
        for kept in waiting {
            if excess_bytes > 0 {
                self.delete(&kept).await?;
                tracing::warn!(
                    id = kept.id,
                    "deleted an observation that was not yet uploaded; raise `disk_budget`"
                );
                excess_bytes = excess_bytes.saturating_sub(kept.bytes);
            }
        }
        Ok(())
    }

    /// The local copy of one that was shared stays until the bus has let go of its own.
    async fn delete(&self, kept: &Kept) -> Result<()> {
        for file in [FRAMES_FILE, PICTURE_FILE, SPECTROGRAM_FILE, WAITING_FILE] {
            match self.files.remove(&kept.id, file).await {
                Err(error) if kept.is_announced => return Err(error.into()),
                _ => {}
            }
        }
        self.on_disk(&kept.id, Archive::delete).await
    }
}

#[cfg(test)]
mod tests {
    use skyrelay_messages::{Observation, Pass, Telemetry};
    use skyrelay_observation::{Beacon, Recorder};

    use super::*;

    #[tokio::test]
    async fn the_budget_takes_what_was_delivered_before_what_is_waiting() {
        let (folder, bus) = (tempfile::tempdir().unwrap(), Bus::in_process());
        let config = "station.callsign = 'Q0GW'\nsatellites.disk_budget = '1 MB'\nleosatdata = { enabled = true, api_key = 'k' }";
        let archivist = Archivist::open(&bus, &Config::from_toml(config).unwrap(), folder.path())
            .await
            .unwrap();
        let observe = async |id: &str| {
            let observation = Observation {
                id: id.into(),
                pass: Some(Pass::default()),
                sample_rate_hz: 25_600.0,
                ..Default::default()
            };
            let message =
                Telemetry { id: id.into(), origin: Origin::Live.into(), ..Default::default() };
            let mut recorder = Recorder::new(&archivist.archive, message, observation);
            (0..40).for_each(|_| {
                recorder.push_frame(&Beacon { bytes: vec![1; 10_000], ..Beacon::default() })
            });
            recorder.finish(None).unwrap();
            archivist.tidy().await.unwrap();
            Vec::from_iter(archivist.archive.list().unwrap().into_iter().map(|kept| kept.id))
        };
        observe("1").await;
        assert_eq!(observe("2").await, ["1", "2"]);
        archivist.files.remove("2", WAITING_FILE).await.unwrap();
        assert_eq!(observe("3").await, ["1", "3"]);
        assert_eq!(observe("4").await, ["3", "4"]);

        // A decoder that starts on the folder leaves alone what another is recording.
        let mut open = Recorder::new(
            &archivist.archive,
            Telemetry::default(),
            Observation { id: "5".into(), ..Default::default() },
        );
        open.push_frame(&Beacon { bytes: vec![1], ..Beacon::default() });
        drop(archivist);
        let kept_after_a_start = async || {
            let started = Archivist::open(&bus, &Config::default(), folder.path()).await.unwrap();
            started.archive.list().unwrap().len()
        };
        assert_eq!(kept_after_a_start().await, 2);
        drop(open);
        assert_eq!(kept_after_a_start().await, 3);
    }
}

//! The store as the async side sees it, with the state that status reports show.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use anyhow::Context;
use skyrelay_actor::metrics::{self, Gauge, KeyValue};
use skyrelay_actor::{Clock, Stop, lock};
use skyrelay_config::Upload;
use skyrelay_messages::{Health, Origin, Status, Telemetry, UploadStatus, status::Detail};
use tokio::sync::Notify;

use crate::journal::Journal;
use crate::store::{Store, Totals, is_corrupt};
use crate::{Destination, Outbox, Policy, Verdict, spans};

/// What is wrong now, and what went wrong last.
#[derive(Default)]
pub(crate) struct Condition {
    totals: Totals,
    /// What the age of the first message is measured from.
    oldest_since_unix_ns: Option<i64>,
    disk_fault: Option<String>,
    pub send_fault: Option<String>,
    pub last_error: Option<String>,
    pub next_attempt_unix_ns: Option<i64>,
}

pub(crate) struct Queue {
    pub clock: Clock,
    /// Notified when messages have been committed.
    pub arrived: Notify,
    /// Notified when the user wants the wait after a failure to end.
    pub retry: Notify,
    /// Cancelled when no more will be.
    pub closed: Stop,
    pub name: &'static str,
    service_name: String,
    settings: Upload,
    store: Arc<Mutex<Store>>,
    condition: Arc<Mutex<Condition>>,
    journal: Mutex<Journal>,
    depth: Gauge,
    age_s: Gauge,
}

impl Queue {
    pub async fn open(outbox: &Outbox, settings: &Upload, policy: &Policy) -> anyhow::Result<Self> {
        let (folder, name, now) = (outbox.data_dir.clone(), policy.name, outbox.clock.now());
        let limit_bytes = settings.queue_limit_bytes;
        let (store, notice) =
            tokio::task::spawn_blocking(move || Store::open(&folder, name, limit_bytes, now))
                .await??;
        if let Some(notice) = &notice {
            tracing::warn!(service = name, "{notice}");
        }
        let (totals, oldest_since_unix_ns) = (store.totals(), store.oldest_since_unix_ns());
        tracing::info!(service = name, url = %settings.url, queued = totals.queued, "uploading");
        Ok(Self {
            clock: outbox.clock,
            arrived: Notify::new(),
            retry: Notify::new(),
            closed: Stop::new(),
            name,
            service_name: policy.service_name(),
            settings: settings.clone(),
            store: Arc::new(Mutex::new(store)),
            condition: Arc::new(Mutex::new(Condition {
                totals,
                oldest_since_unix_ns,
                last_error: notice,
                ..Condition::default()
            })),
            journal: Mutex::new(Journal::new(name)),
            depth: metrics::gauge("skyrelay.queue.depth", "Messages that wait for upload"),
            age_s: metrics::gauge("skyrelay.queue.age_seconds", "Of the first message that waits"),
        })
    }

    /// Runs `work` off the async threads. `None` means that the disk cannot do it at present, which
    /// is reported here. Damage is an error: the restart that follows sets the file aside.
    pub async fn with_store<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Store) -> rusqlite::Result<T> + Send + 'static,
    ) -> anyhow::Result<Option<T>> {
        let (store, condition) = (self.store.clone(), self.condition.clone());
        let (outcome, path) = tokio::task::spawn_blocking(move || {
            let mut store = lock(&store);
            let outcome = work(&mut store);
            let oldest_since_unix_ns = store.oldest_since_unix_ns();
            let mut condition = lock(&condition);
            (condition.totals, condition.oldest_since_unix_ns) =
                (store.totals(), oldest_since_unix_ns);
            (outcome, store.path().to_owned())
        })
        .await?;
        match outcome {
            Ok(done) => Ok(Some(done)),
            Err(error) if is_corrupt(&error) => {
                Err(error).with_context(|| format!("the queue {} is corrupt", path.display()))
            }
            Err(error) => {
                let fault = format!(
                    "cannot write to the queue {}: {error}; free some disk space",
                    path.display()
                );
                if lock(&self.journal).is_news(&fault) {
                    tracing::error!(service = self.name, "{fault}");
                }
                let mut condition = self.condition();
                condition.last_error = Some(fault.clone());
                condition.disk_fault = Some(fault);
                Ok(None)
            }
        }
    }

    /// Returns whether the disk took it.
    pub async fn purge(&self) -> anyhow::Result<bool> {
        let Some(count) = self.with_store(Store::purge).await? else { return Ok(false) };
        self.condition().send_fault = None;
        lock(&self.journal).note(
            String::new(),
            &Verdict::Withheld("the queue was purged".into()),
            count,
            self.clock.now_unix_ns(),
        );
        Ok(true)
    }

    pub fn disk_works(&self) {
        if self.condition().disk_fault.take().is_some() {
            tracing::info!(service = self.name, "the queue can be written again");
        }
    }

    pub fn condition(&self) -> MutexGuard<'_, Condition> {
        lock(&self.condition)
    }

    pub fn len(&self) -> u64 {
        self.condition().totals.queued
    }

    pub fn record(&self, verdicts: &[Verdict]) {
        lock(&self.journal).record(verdicts);
    }

    pub fn note(&self, message: &Telemetry, verdict: &Verdict) {
        spans::ended(self.name, message, verdict);
        lock(&self.journal).note(message.label(), verdict, 1, self.clock.now_unix_ns());
    }

    /// Why a message whose age runs from `since_unix_ns` must not be sent now, if it must not.
    pub fn judge(
        &self,
        destination: &impl Destination,
        message: &Telemetry,
        since_unix_ns: i64,
    ) -> Result<(), Verdict> {
        self.find_flaw(destination, message, since_unix_ns)
            .inspect_err(|verdict| self.note(message, verdict))
    }

    fn find_flaw(
        &self,
        destination: &impl Destination,
        message: &Telemetry,
        since_unix_ns: i64,
    ) -> Result<(), Verdict> {
        if message.origin() != Origin::Live && !self.settings.takes_replay() {
            return Err(Verdict::Withheld(
                "recorded and simulated frames go only to this machine, or where `accept_replay` is set".into(),
            ));
        }
        destination.screen(message).map_err(Verdict::Withheld)?;
        let age = self.age(since_unix_ns);
        if age > self.settings.max_age {
            return Err(Verdict::Expired(format!(
                "not delivered within {} s",
                self.settings.max_age.as_secs()
            )));
        }
        Ok(())
    }

    pub fn age(&self, since_unix_ns: i64) -> Duration {
        Duration::from_nanos(self.clock.now_unix_ns().saturating_sub(since_unix_ns).max(0) as u64)
    }

    pub fn max_age(&self) -> Duration {
        self.settings.max_age
    }

    pub fn is_in_doubt(&self) -> bool {
        self.condition().totals.in_doubt
    }

    pub fn status(&self, standing_fault: Option<String>) -> Status {
        let undelivered = lock(&self.journal).undelivered.clone();
        let mut condition = self.condition();
        if standing_fault.is_some() {
            condition.last_error.clone_from(&standing_fault);
        }
        let Totals { queued, attempted, delivered, refused, expired, withheld, .. } =
            condition.totals;
        let (health, summary) = match condition
            .disk_fault
            .as_ref()
            .or(standing_fault.as_ref())
            .or(condition.send_fault.as_ref())
        {
            Some(fault) => (Health::Failing, fault.clone()),
            None => (Health::Ok, format!("{delivered} delivered, {queued} waiting")),
        };
        Status {
            service: self.service_name.clone(),
            instance: self.name.to_owned(),
            time_unix_ns: self.clock.now_unix_ns(),
            health: health.into(),
            summary,
            detail: Some(Detail::Upload(UploadStatus {
                queued,
                attempted,
                delivered,
                refused,
                expired,
                withheld,
                last_error: condition.last_error.clone(),
                next_attempt_unix_ns: condition.next_attempt_unix_ns.filter(|_| queued > 0),
                undelivered,
            })),
        }
    }

    pub fn measure(&self) {
        let (condition, labels) = (self.condition(), [KeyValue::new("service", self.name)]);
        let age = condition.oldest_since_unix_ns.map(|since| self.age(since)).unwrap_or_default();
        self.depth.record(condition.totals.queued as f64, &labels);
        self.age_s.record(age.as_secs_f64(), &labels);
    }

    pub fn log_totals(&self) {
        let Totals { queued, delivered, refused, expired, withheld, .. } = self.condition().totals;
        tracing::info!(
            service = self.name,
            queued,
            delivered,
            refused,
            expired,
            withheld,
            "queue closed"
        );
    }
}

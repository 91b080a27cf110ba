//! Sends the queue's oldest messages, and commits what became of them.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use skyrelay_actor::Stop;
use skyrelay_actor::metrics::{self, Counter, KeyValue};
use skyrelay_messages::text::printable;
use skyrelay_messages::{Message, Telemetry};
use tokio::time::{Instant, sleep, sleep_until};

use crate::journal::MAX_REASON_CHARS;
use crate::queue::Queue;
use crate::schedule::Schedule;
use crate::store::{Row, Store};
use crate::{Destination, Policy, Queued, Reply, Verdict, spans};

/// How long a stop waits for the last request.
const STOP_GRACE: Duration = Duration::from_secs(4);
const DISK_RETRY: Duration = Duration::from_secs(2);
const IN_DOUBT: &str = "it may have arrived, and must not be sent twice";
const TOO_FEW: &str = "the input ended with too few frames of a sonde for the service to take them";
/// A quarter of an hour of 20 sondes.
const MAX_IDENTITIES: usize = 20_000;

pub(crate) async fn run(
    queue: &Queue,
    destination: &impl Destination,
    policy: &Policy,
    stop: &Stop,
) -> anyhow::Result<()> {
    let mut sender = Sender {
        queue,
        destination,
        service: policy.name,
        resends: policy.resends,
        schedule: Schedule::new(policy, Instant::now(), queue.len() > 0, queue.is_in_doubt()),
        sent: Identities::default(),
        requests: metrics::counter("skyrelay.upload.requests", "Requests by how they ended"),
    };
    let out_of_time = async {
        stop.cancelled().await;
        sleep(STOP_GRACE).await;
    };
    tokio::select! {
        outcome = sender.run(stop) => outcome,
        () = out_of_time => Ok(()),
    }
}

struct Sender<'a, D> {
    queue: &'a Queue,
    destination: &'a D,
    service: &'static str,
    resends: bool,
    schedule: Schedule,
    sent: Identities,
    requests: Counter,
}

impl<D: Destination> Sender<'_, D> {
    async fn run(&mut self, stop: &Stop) -> anyhow::Result<()> {
        let queue = self.queue;
        let mut was_empty = queue.len() == 0;
        loop {
            let is_empty = queue.len() == 0;
            if std::mem::replace(&mut was_empty, is_empty) && !is_empty {
                self.schedule.filled(Instant::now());
            }
            let closed = queue.closed.is_cancelled();
            if closed && (queue.len() == 0 || stop.is_cancelled()) {
                // One last batch, since what stays may be too old by the next start.
                if queue.len() > 0 && !self.schedule.is_backing_off() {
                    self.send_batch(false).await?;
                }
                return Ok(());
            }
            let due = self.schedule.due(Instant::now(), closed);
            let wait_ns = due.saturating_duration_since(Instant::now()).as_nanos() as i64;
            queue.condition().next_attempt_unix_ns =
                Some(queue.clock.now_unix_ns().saturating_add(wait_ns));
            tokio::select! {
                biased;
                () = queue.closed.cancelled(), if !closed => {}
                () = stop.cancelled(), if closed => {}
                () = sleep_until(due), if !is_empty => self.send_batch(closed).await?,
                () = queue.retry.notified() => self.schedule.retry(),
                () = queue.arrived.notified() => {}
            }
        }
    }

    /// While the queue `is_draining`, nothing can wait for later messages.
    async fn send_batch(&mut self, is_draining: bool) -> anyhow::Result<()> {
        let mut batch = self.gather().await?;
        let is_full = batch.len() >= self.schedule.batch_limit();
        let is_searching = self.schedule.is_searching();
        let deferred = if is_searching { Vec::new() } else { self.destination.defer(&mut batch) };
        // What a full batch left in the queue may be just what the deferred are waiting for.
        if is_draining && (!is_full || batch.is_empty()) {
            let verdict = |queued| self.withhold(queued, TOO_FEW);
            self.settle(deferred.iter().map(verdict).collect()).await?;
        }
        if batch.is_empty() {
            if !deferred.is_empty() {
                self.schedule.postponed(Instant::now());
            }
            return Ok(());
        }
        let gathered = batch.len() + if is_full { deferred.len() } else { 0 };
        self.destination.prepare(&mut batch);
        let sequences: Vec<_> = batch.iter().map(|queued| queued.sequence).collect();
        // A full disk loses only this count, so the request still goes.
        let attempted = sequences.clone();
        self.queue.with_store(move |store| store.count_attempt(&attempted)).await?;

        let (started, start_time) = (Instant::now(), SystemTime::now());
        let reply = self.destination.send(&batch).await;
        batch.iter().for_each(|it| spans::requested(self.service, &it.message, start_time, &reply));
        let verdicts = match reply {
            Reply::Settled(verdicts) if !verdicts.is_empty() => verdicts,
            Reply::Rejected(reason) if batch.len() == 1 => vec![Verdict::Refused(reason)],
            Reply::Rejected(reason) => {
                let (service, count) = (self.service, batch.len());
                tracing::warn!(
                    service,
                    count,
                    "batch rejected ({}); sending it in parts",
                    printable(&reason, MAX_REASON_CHARS)
                );
                self.answered("rejected");
                self.schedule.rejected(Instant::now(), count);
                return self.commit(|store| store.end_attempt(None)).await;
            }
            Reply::Progressed(progress) => {
                self.answered("settled");
                self.schedule.settled(started, gathered, 0);
                let note = sequences.first().map(|sequence| (*sequence, progress));
                return self.commit(move |store| store.end_attempt(note.as_ref())).await;
            }
            Reply::Settled(_) => {
                return self.failed("the service took none of the batch", false).await;
            }
            Reply::Failed(reason) => return self.failed(&reason, false).await,
            Reply::Paused(reason) => {
                self.schedule.pause();
                return self.failed(&reason, false).await;
            }
            Reply::Uncertain(reason) => return self.failed(&reason, true).await,
        };
        self.answered("settled");
        self.schedule.settled(started, gathered, verdicts.len().min(batch.len()));
        for (queued, verdict) in batch.iter().zip(&verdicts) {
            self.queue.note(&queued.message, verdict);
            if *verdict == Verdict::Delivered {
                self.sent.extend(self.destination.identity(&queued.message));
            }
        }
        self.settle(sequences.into_iter().zip(verdicts).collect()).await
    }

    fn count_request(&self, outcome: &'static str) {
        self.requests
            .add(1, &[KeyValue::new("service", self.service), KeyValue::new("outcome", outcome)]);
    }

    fn answered(&self, outcome: &'static str) {
        self.count_request(outcome);
        self.queue.condition().send_fault = None;
    }

    async fn failed(&mut self, reason: &str, in_doubt: bool) -> anyhow::Result<()> {
        self.count_request("failed");
        if !in_doubt {
            self.queue.with_store(|store| store.end_attempt(None)).await?;
        }
        let reason = printable(reason, MAX_REASON_CHARS);
        let wait_s = self.schedule.failed(Instant::now(), in_doubt).as_secs_f64();
        tracing::warn!(
            service = self.service,
            queued = self.queue.len(),
            "{reason}; trying again in {wait_s:.0} s"
        );
        let mut condition = self.queue.condition();
        condition.last_error = Some(reason.clone());
        condition.send_fault = Some(reason);
        Ok(())
    }

    /// The oldest messages that may be sent. Those passed over are settled.
    async fn gather(&mut self) -> anyhow::Result<Vec<Queued>> {
        let limit = self.schedule.batch_limit();
        let (mut batch, mut places) = (Vec::new(), HashMap::new());
        let drops_retries = !self.resends && self.queue.is_in_doubt();
        let mut after = 0;
        while batch.len() < limit {
            let wanted = limit - batch.len();
            let Some(rows) =
                self.queue.with_store(move |store| store.oldest(after, wanted)).await?
            else {
                sleep(DISK_RETRY).await;
                break;
            };
            let is_last = rows.len() < wanted;
            let mut passed_over = Vec::new();
            for row in rows {
                after = row.sequence;
                match self.sendable(row) {
                    Ok(queued) if queued.is_retry && drops_retries => {
                        let verdict = Verdict::Expired(IN_DOUBT.into());
                        self.queue.note(&queued.message, &verdict);
                        passed_over.push((after, verdict))
                    }
                    Ok(queued) => passed_over.extend(self.add_unless_repeated(
                        queued,
                        &mut batch,
                        &mut places,
                    )),
                    Err(verdict) => passed_over.push((after, verdict)),
                }
            }
            self.settle(passed_over).await?;
            if is_last {
                break;
            }
        }
        Ok(batch)
    }

    fn sendable(&self, row: Row) -> Result<Queued, Verdict> {
        let message = row.payload.and_then(|payload| Telemetry::decode(&*payload).ok());
        let message = message
            .ok_or_else(|| Verdict::Withheld("a queued message was damaged on disk".into()))?;
        self.queue.judge(self.destination, &message, row.since_unix_ns)?;
        let age = self.queue.age(row.since_unix_ns);
        let deadline = Instant::now() + self.queue.max_age().saturating_sub(age);
        Ok(Queued {
            message,
            is_retry: row.was_sent,
            age,
            deadline,
            progress: row.progress,
            sequence: row.sequence,
        })
    }

    /// Returns the row that is left out, if two are the same. `places` indexes `batch` by identity.
    fn add_unless_repeated(
        &self,
        mut queued: Queued,
        batch: &mut Vec<Queued>,
        places: &mut HashMap<String, usize>,
    ) -> Option<(i64, Verdict)> {
        let identity = self.destination.identity(&queued.message);
        let was_delivered = identity.as_ref().is_some_and(|identity| self.sent.contains(identity));
        match identity.as_ref().and_then(|identity| batch.get_mut(*places.get(identity)?)) {
            // One that was sent before may have been stored, so it keeps its place.
            Some(twin) if !twin.is_retry && queued.message.snr_db > twin.message.snr_db => {
                std::mem::swap(twin, &mut queued)
            }
            None if !was_delivered => {
                places.extend(identity.map(|identity| (identity, batch.len())));
                batch.push(queued);
                return None;
            }
            _ => {}
        }
        Some(self.withhold(&queued, "the same frame was heard twice, and is sent once"))
    }

    fn withhold(&self, queued: &Queued, reason: &str) -> (i64, Verdict) {
        let verdict = Verdict::Withheld(reason.into());
        spans::ended(self.service, &queued.message, &verdict);
        (queued.sequence, verdict)
    }

    async fn settle(&self, verdicts: Vec<(i64, Verdict)>) -> anyhow::Result<()> {
        if !verdicts.is_empty() {
            self.queue.record(&self.commit(move |store| store.settle(&verdicts)).await?);
        }
        Ok(())
    }

    /// Keeps trying, since a reply that is not committed would make its request go again.
    async fn commit<T: Send + 'static>(
        &self,
        change: impl FnOnce(&mut Store) -> rusqlite::Result<T> + Clone + Send + 'static,
    ) -> anyhow::Result<T> {
        loop {
            match self.queue.with_store(change.clone()).await? {
                Some(done) => return Ok(done),
                None => sleep(DISK_RETRY).await,
            }
        }
    }
}

/// The identities of the latest messages delivered.
#[derive(Default)]
struct Identities {
    order: VecDeque<Arc<str>>,
    set: HashSet<Arc<str>>,
}

impl Identities {
    fn contains(&self, identity: &str) -> bool {
        self.set.contains(identity)
    }

    fn extend(&mut self, identity: Option<String>) {
        let Some(identity) = identity.map(Arc::<str>::from) else { return };
        if self.order.len() == MAX_IDENTITIES
            && let Some(oldest) = self.order.pop_front()
        {
            self.set.remove(&oldest);
        }
        self.set.insert(identity.clone());
        self.order.push_back(identity);
    }
}

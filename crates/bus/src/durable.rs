//! Publishing and receiving durable messages, on either back end.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use async_nats::jetstream::context::PublishAckFuture;
use async_nats::jetstream::{self, AckKind};
use bytes::Bytes;
use skyrelay_actor::trace;
use skyrelay_messages::{Message, Telemetry, subject};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::local::Local;
use crate::local_durable::{Lease, Queue};
use crate::nats::{connected, failed};
use crate::nats_durable::{Consumer, RETRY_BACKOFF, Stream};
use crate::spool::{self, Spooled};
use crate::{Backend, Error, encode};

/// How long a deferred message rests before it is handed out again.
pub(crate) const DEFER_DELAY: Duration = Duration::from_secs(2);
/// Messages that may await confirmation before a publisher has to wait.
const MAX_UNCONFIRMED: usize = 4096;
/// A server that is paused or cut off looks connected for seconds, so its silence is not waited out.
const SPOOL_AFTER: Duration = Duration::from_millis(200);
const ACK_PATIENCE: Duration = Duration::from_millis(100);

enum Target {
    Local(Arc<Local>),
    Nats(Arc<NatsTarget>),
}

struct NatsTarget {
    stream: Stream,
    /// Cleared by any failure, since the server may have lost its store.
    stream_exists: AtomicBool,
    /// A first attempt got no answer, so later frames do not queue up behind theirs.
    is_silent: AtomicBool,
    complained: AtomicBool,
    /// The last message that was to wait on disk could not be written.
    is_spool_broken: AtomicBool,
}

/// Sends durable messages, each again and again until it is stored.
pub struct DurablePublisher {
    target: Target,
    spool: Option<PathBuf>,
    unconfirmed: JoinSet<()>,
}

impl DurablePublisher {
    pub(crate) fn new(backend: Backend) -> Self {
        let target = match backend {
            Backend::Local(local) => Target::Local(local),
            Backend::Nats(nats) => Target::Nats(Arc::new(NatsTarget {
                stream: Stream::new(nats),
                stream_exists: AtomicBool::new(false),
                is_silent: AtomicBool::new(false),
                complained: AtomicBool::new(false),
                is_spool_broken: AtomicBool::new(false),
            })),
        };
        Self { target, spool: None, unconfirmed: JoinSet::new() }
    }

    /// From now on, a message that NATS does not take waits in `folder` too.
    #[must_use]
    pub fn spooling(self, folder: &Path) -> Self {
        Self { spool: Some(folder.to_owned()), ..self }
    }

    /// Sends what an earlier run left in the folder.
    pub async fn resend(self) {
        let (Target::Nats(nats), Some(folder)) = (&self.target, &self.spool) else { return };
        for path in spool::list(folder) {
            if let Some(message) = Spooled::read(&path).await {
                nats.send_until_stored(nats.send(&message).await, &message, true).await;
                let _ = tokio::fs::remove_file(path).await;
            }
        }
    }

    /// Starts a message on its way. It waits only while too many others are unconfirmed.
    pub async fn send(
        &mut self,
        subject: &str,
        id: &str,
        message: &impl Message,
    ) -> Result<(), Error> {
        self.start(Spooled::new(subject, id, encode(message)?)).await;
        Ok(())
    }

    /// The same for a frame or an observation, on its own subject and with its trace.
    pub async fn send_telemetry(&mut self, message: &Telemetry) -> Result<(), Error> {
        let mut spooled = Spooled::new(&subject::telemetry(message), &message.id, encode(message)?);
        spooled.trace_parent.clone_from(&message.trace_parent);
        self.start(spooled).await;
        Ok(())
    }

    async fn start(&mut self, message: Spooled) {
        while self.unconfirmed.try_join_next().is_some() {}
        if self.unconfirmed.len() >= MAX_UNCONFIRMED {
            self.unconfirmed.join_next().await;
        }
        match &self.target {
            Target::Local(local) => {
                let commits = local.publish_durable(&message.subject, &message.payload);
                self.unconfirmed.spawn(async {
                    for commit in commits {
                        commit.wait().await;
                    }
                });
            }
            Target::Nats(nats) => {
                // The first attempt is made here, so that messages leave in order.
                let patience = match (&self.spool, nats.is_silent.load(Ordering::Relaxed)) {
                    (None, _) => Duration::MAX,
                    (Some(_), false) => SPOOL_AFTER,
                    (Some(_), true) => Duration::ZERO,
                };
                let sent = timeout(patience, nats.send(&message)).await.ok();
                nats.is_silent.fetch_or(sent.is_none(), Ordering::Relaxed);
                self.unconfirmed.spawn(nats.clone().confirm(sent, message, self.spool.clone()));
            }
        }
    }

    /// Waits until every message sent so far is stored: by JetStream, or in one process by each
    /// durable subscriber that is able to. Safe to cancel.
    pub async fn flush(&mut self) {
        while self.unconfirmed.join_next().await.is_some() {}
    }
}

impl NatsTarget {
    async fn send(&self, message: &Spooled) -> Result<PublishAckFuture, Error> {
        if !self.stream_exists.load(Ordering::Relaxed) {
            self.stream.get_or_create().await?;
            self.stream_exists.store(true, Ordering::Relaxed);
        }
        self.stream.send(message).await
    }

    /// Keeps the message in `spool` for as long as the server is slow to store it.
    async fn confirm(
        self: Arc<Self>,
        sent: Option<Result<PublishAckFuture, Error>>,
        message: Spooled,
        spool: Option<PathBuf>,
    ) {
        let mut stored = std::pin::pin!(async {
            let sent = match sent {
                Some(sent) => sent,
                None => self.send(&message).await,
            };
            self.send_until_stored(sent, &message, spool.is_some()).await;
        });
        if timeout(SPOOL_AFTER, &mut stored).await.is_ok() {
            return;
        }
        let Some(folder) = &spool else { return stored.await };
        let write = async {
            let written = message.write(folder).await;
            let was_broken = self.is_spool_broken.swap(written.is_err(), Ordering::Relaxed);
            if let (Err(error), false) = (&written, was_broken) {
                tracing::warn!("telemetry waits in memory: {error}");
            }
            written
        };
        if let (Ok(file), ()) = tokio::join!(write, stored) {
            let _ = tokio::fs::remove_file(file).await;
        }
    }

    async fn send_until_stored(
        &self,
        mut sent: Result<PublishAckFuture, Error>,
        message: &Spooled,
        is_spooled: bool,
    ) {
        let mut backoff = RETRY_BACKOFF;
        while let Err(error) = async { sent?.await.map_err(failed) }.await {
            self.stream_exists.store(false, Ordering::Relaxed);
            sleep(backoff.next_wait()).await;
            if !self.complained.swap(true, Ordering::Relaxed) {
                let is_on_disk = is_spooled && !self.is_spool_broken.load(Ordering::Relaxed);
                let place = if is_on_disk { "on disk" } else { "in memory" };
                tracing::warn!("telemetry waits {place}: {error}");
            }
            sent = self.send(message).await;
        }
        self.is_silent.store(false, Ordering::Relaxed);
        self.complained.store(false, Ordering::Relaxed);
    }
}

enum Source {
    Local(Arc<Queue>),
    Nats(Consumer),
}

/// The messages kept for one durable subscriber. Each comes at least once.
pub struct DurableSubscription(Source);

impl From<Arc<Queue>> for DurableSubscription {
    fn from(queue: Arc<Queue>) -> Self {
        Self(Source::Local(queue))
    }
}

impl From<Consumer> for DurableSubscription {
    fn from(consumer: Consumer) -> Self {
        Self(Source::Nats(consumer))
    }
}

impl DurableSubscription {
    /// The next message. Safe to cancel.
    pub async fn next(&mut self) -> Result<Delivery, Error> {
        Ok(Delivery(match &mut self.0 {
            Source::Local(queue) => Held::Local(queue.next().await),
            Source::Nats(consumer) => Held::Nats(Box::new(consumer.next().await?)),
        }))
    }

    /// How many messages are not yet acknowledged, whether handed out or not.
    pub async fn backlog(&self) -> Result<u64, Error> {
        match &self.0 {
            Source::Local(queue) => Ok(queue.backlog()),
            Source::Nats(consumer) => consumer.backlog().await,
        }
    }
}

enum Held {
    Local(Lease),
    Nats(Box<jetstream::Message>),
}

/// A durable message. If dropped without [`Delivery::acknowledge`], it comes again.
pub struct Delivery(Held);

impl Delivery {
    /// The encoded content.
    pub fn payload(&self) -> &Bytes {
        match &self.0 {
            Held::Local(lease) => &lease.payload,
            Held::Nats(message) => &message.payload,
        }
    }

    /// The `traceparent` in its header, if there is one.
    pub fn trace_parent(&self) -> Option<&str> {
        let Held::Nats(message) = &self.0 else { return None };
        Some(message.headers.as_ref()?.get(trace::HEADER)?.as_str())
            .filter(|it| trace::is_parent(it))
    }

    /// Says that the message is safely stored.
    pub async fn acknowledge(self) {
        match self.0 {
            Held::Local(lease) => lease.acknowledge(),
            Held::Nats(message) => answer(&message, AckKind::Ack).await,
        }
    }

    /// Says that the message cannot be stored now. It comes again later, and its publisher stops
    /// waiting for this subscriber.
    pub async fn defer(self) {
        match self.0 {
            Held::Local(lease) => lease.defer(),
            Held::Nats(message) => answer(&message, AckKind::Nak(Some(DEFER_DELAY))).await,
        }
    }
}

/// An answer that is lost only makes the message come again, so this does not wait for the server.
async fn answer(message: &jetstream::Message, kind: AckKind) {
    if connected(&message.context.client()).is_ok() {
        let _ = timeout(ACK_PATIENCE, message.ack_with(kind)).await;
    }
}

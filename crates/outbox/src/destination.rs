//! What an uploader has to supply.

use std::time::Duration;

use skyrelay_actor::{Backoff, Stop};
use skyrelay_messages::Telemetry;
use tokio::time::Instant;

/// A service that takes uploads.
pub trait Destination: Send + Sync {
    /// How to batch and retry for this service.
    fn policy(&self) -> Policy;

    /// The reason to withhold a message, if there is one. Asked when it is queued, and again when
    /// it is sent, since the config may have changed between.
    fn screen(&self, message: &Telemetry) -> Result<(), String>;

    /// What makes two messages the same record to the service. Of recent messages with equal
    /// identities only one is sent: the first, or within a batch the strongest.
    fn identity(&self, _message: &Telemetry) -> Option<String> {
        None
    }

    /// Takes out the messages that the service would refuse until more like them have come. They
    /// stay queued until then, or are withheld once no more can come.
    fn defer(&self, _batch: &mut Vec<Queued>) -> Vec<Queued> {
        Vec::new()
    }

    /// Puts the oldest messages in the order to send them, and removes any that must wait for a
    /// later request. At least one must stay.
    fn prepare(&self, _batch: &mut Vec<Queued>) {}

    /// What is wrong between requests, such as a refused login. It is shown in the status.
    fn fault(&self) -> Option<String> {
        None
    }

    /// Work that goes on for as long as the queue is open, such as keeping a connection up. Once
    /// `done` is cancelled it has a few seconds to finish.
    fn background(&self, _done: &Stop) -> impl Future<Output = anyhow::Result<()>> + Send {
        std::future::ready(Ok(()))
    }

    /// Makes one request with a batch that is never empty. Only one runs at a time.
    fn send(&self, batch: &[Queued]) -> impl Future<Output = Reply> + Send;
}

/// How to batch and retry for one service.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Policy {
    /// Names the queue file, the status and the config section, such as `sondehub`.
    pub name: &'static str,
    /// The telemetry to take from the bus.
    pub subject: &'static str,
    /// The least time between requests, unless there is a backlog.
    pub interval: Duration,
    /// The most messages in one request.
    pub max_batch: usize,
    /// The waits after failed requests.
    pub backoff: Backoff,
    /// The least wait after a request that the service may still be working on, even across a
    /// restart.
    pub resend_delay: Duration,
    /// If not set, a message whose request may have been stored expires instead of going again.
    pub resends: bool,
    /// A message that finds the queue empty waits a random time up to this, so that stations do
    /// not all send at once.
    pub spread: Duration,
    /// The least time between commits of new messages, to spare an SD card.
    pub commit_interval: Duration,
}

impl Policy {
    /// Sends each message as soon as it is committed, and backs off from 1 s to 1 min.
    pub fn new(name: &'static str, subject: &'static str) -> Self {
        Self {
            name,
            subject,
            interval: Duration::ZERO,
            max_batch: 1,
            backoff: Backoff::new(Duration::from_secs(1), Duration::from_secs(60)),
            resend_delay: Duration::ZERO,
            resends: true,
            spread: Duration::ZERO,
            commit_interval: Duration::from_secs(1),
        }
    }

    /// The uploader's name, which is also that of its durable subscription.
    pub fn service_name(&self) -> String {
        format!("upload-{}", self.name)
    }
}

/// A message from the queue.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Queued {
    /// The message.
    pub message: Telemetry,
    /// An earlier request held it.
    pub is_retry: bool,
    /// How old it is. A message that is not live ages from when it was queued.
    pub age: Duration,
    /// When it becomes too late to send.
    pub deadline: Instant,
    /// What the last [`Reply::Progressed`] recorded for it; empty at first.
    pub progress: String,
    pub(crate) sequence: i64,
}

/// How a message ends.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    /// The service accepted it.
    Delivered,
    /// The service rejected it for good, with this reason.
    Refused(String),
    /// It became too late to send, for this reason.
    Expired(String),
    /// skyrelay chose not to send it, for this reason.
    Withheld(String),
}

impl Verdict {
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Verdict::Delivered => "delivered",
            Verdict::Refused(_) => "refused",
            Verdict::Expired(_) => "expired",
            Verdict::Withheld(_) => "withheld",
        }
    }

    pub(crate) fn reason(&self) -> Option<&String> {
        match self {
            Verdict::Delivered => None,
            Verdict::Refused(reason) | Verdict::Expired(reason) | Verdict::Withheld(reason) => {
                Some(reason)
            }
        }
    }
}

/// What a request came to.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reply {
    /// A verdict for each message, in order. If there are fewer, the rest are sent again at once.
    Settled(Vec<Verdict>),
    /// The service stored nothing because of some message, and does not say which. The batch is
    /// halved until that message stands alone and is refused.
    Rejected(String),
    /// Nothing is wrong with the messages. They are sent again after a wait.
    Failed(String),
    /// Like `Failed`, but only the user can put it right, so the wait is an hour.
    Paused(String),
    /// Like `Failed`, but the service may have stored them, so the wait is at least
    /// [`Policy::resend_delay`].
    Uncertain(String),
    /// The first message needs another request, which follows once this note of how far it has
    /// come is committed.
    Progressed(String),
}

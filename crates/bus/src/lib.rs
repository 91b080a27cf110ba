//! The message bus: in one process, or over NATS. Both pass `tests/conformance.rs`.
//!
//! There are two kinds of delivery. *Plain* messages reach whoever is subscribed at the time, and a
//! subscriber whose mailbox is full loses them. *Durable* messages (telemetry and observations)
//! also wait for each named durable subscriber until it acknowledges them.

mod durable;
mod files;
mod lease;
mod local;
mod local_durable;
mod mailbox;
mod nats;
mod nats_durable;
mod spool;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
pub use durable::{Delivery, DurablePublisher, DurableSubscription};
pub use files::{Files, MAX_FILE_BYTES};
pub use lease::{LEASE_TIME, Leases, Tenure};
pub use mailbox::{Envelope, Subscription};
use skyrelay_actor::lock;
use skyrelay_messages::{Message, Status, subject};

/// The prefix of every subject unless the config gives another.
pub const DEFAULT_PREFIX: &str = "skyrelay";
/// The folder in a data directory that holds observations.
pub const OBSERVATIONS_FOLDER: &str = "observations";
/// The largest message. It fits within the default limit of a NATS server, headers included.
pub const MAX_MESSAGE_BYTES: usize = 1_000_000;

/// Why the bus could not do something.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The message is over [`MAX_MESSAGE_BYTES`].
    #[error("a message of {0} bytes is over the limit of {MAX_MESSAGE_BYTES}")]
    TooLarge(usize),
    /// Nobody subscribes to the subject of a request.
    #[error("no service is listening")]
    NoResponder,
    /// A request was not answered in time.
    #[error("no answer in time")]
    Timeout,
    /// The NATS server cannot be reached at present.
    #[error("not connected to NATS")]
    Disconnected,
    /// An answer was not the message expected.
    #[error("a malformed answer: {0}")]
    Malformed(String),
    /// The NATS address is wrong, or the server reported an error.
    #[error("NATS: {0}")]
    Nats(String),
    /// A local file cannot be read or removed.
    #[error(transparent)]
    File(#[from] std::io::Error),
}

#[derive(Clone)]
enum Backend {
    Local(Arc<local::Local>),
    Nats(Arc<nats::Nats>),
}

/// A handle to the bus; clones share it. Subjects are written without the prefix.
#[derive(Clone)]
pub struct Bus(Backend);

impl Bus {
    /// A new bus that reaches only this process.
    pub fn in_process() -> Self {
        Self(Backend::Local(Arc::default()))
    }

    /// A bus on the NATS servers at `urls` (comma-separated), under `prefix`. If none answers yet,
    /// it keeps trying in the background, so services can start in any order.
    pub async fn nats(urls: &str, prefix: &str) -> Result<Self, Error> {
        let mut settings = skyrelay_config::Bus::default();
        settings.prefix = prefix.trim_end_matches('.').to_owned();
        Self::connect(urls, &settings).await
    }

    /// The same, with a login, TLS and the rest of `[bus]`.
    pub async fn connect(urls: &str, settings: &skyrelay_config::Bus) -> Result<Self, Error> {
        Ok(Self(Backend::Nats(Arc::new(nats::Nats::connect(urls, settings).await?))))
    }

    /// Sends a plain message. It never waits for a subscriber.
    pub async fn publish(&self, subject: &str, message: &impl Message) -> Result<(), Error> {
        self.publish_bytes(subject, encode(message)?).await
    }

    /// The same for a message that is not protobuf.
    pub async fn publish_bytes(&self, subject: &str, payload: Bytes) -> Result<(), Error> {
        match &self.0 {
            _ if payload.len() > MAX_MESSAGE_BYTES => Err(Error::TooLarge(payload.len())),
            Backend::Local(local) => {
                local.publish(subject, &payload, None);
                Ok(())
            }
            Backend::Nats(nats) => nats.publish(subject, payload).await,
        }
    }

    /// Publishes a service's status. A failure is ignored: the next status replaces this one.
    pub async fn report(&self, status: &Status) {
        let _ = self.publish(&subject::status(&status.service, &status.instance), status).await;
    }

    /// Subscribes to `pattern`, in which `*` is any token and a last `>` any further tokens. The
    /// mailbox holds `capacity` messages.
    pub async fn subscribe(&self, pattern: &str, capacity: usize) -> Result<Subscription, Error> {
        let (mailbox, subscription) = mailbox::channel(capacity);
        match &self.0 {
            Backend::Local(local) => local.subscribe(pattern, mailbox),
            Backend::Nats(nats) => nats.subscribe(pattern, mailbox).await?,
        }
        Ok(subscription)
    }

    /// Sends a plain message and waits for the first [`Envelope::respond`].
    pub async fn request<Reply: Message + Default>(
        &self,
        subject: &str,
        message: &impl Message,
        timeout: Duration,
    ) -> Result<Reply, Error> {
        let payload = encode(message)?;
        let exchange = async {
            match &self.0 {
                Backend::Local(local) => local.request(subject, &payload).await,
                Backend::Nats(nats) => nats.request(subject, payload, timeout).await,
            }
        };
        let answer =
            tokio::time::timeout(timeout, exchange).await.map_err(|_| Error::Timeout)??;
        Reply::decode(answer).map_err(|error| Error::Malformed(error.to_string()))
    }

    /// A publisher of durable messages.
    pub fn durable_publisher(&self) -> DurablePublisher {
        DurablePublisher::new(self.0.clone())
    }

    /// From now on, keeps messages that match `pattern` for the durable subscriber `name`, even
    /// before it subscribes.
    pub fn declare_durable(&self, name: &str, pattern: &str) {
        // On NATS the stream keeps every message, and a new subscriber starts at its beginning.
        if let Backend::Local(local) = &self.0 {
            local.durable_queue(name, pattern);
        }
    }

    /// Takes up the durable subscription `name` where it was left.
    pub fn subscribe_durable(&self, name: &str, pattern: &str) -> DurableSubscription {
        match &self.0 {
            Backend::Local(local) => local.durable_queue(name, pattern).into(),
            Backend::Nats(nats) => {
                nats_durable::Consumer::start(nats.clone(), name, pattern).into()
            }
        }
    }

    /// The files of observations, which this process keeps under `data_dir`.
    pub fn files(&self, data_dir: &Path) -> Files {
        Files { backend: self.0.clone(), folder: data_dir.join(OBSERVATIONS_FOLDER) }
    }

    /// Leases in the name of `holder`. In one process there is nobody to share work with.
    pub fn leases(&self, holder: &str) -> Option<Leases> {
        let Backend::Nats(nats) = &self.0 else { return None };
        Some(Leases { nats: nats.clone(), holder: holder.to_owned(), store: None })
    }

    /// Fails, with the reason, unless durable messages can be stored.
    pub async fn check(&self) -> Result<(), Error> {
        match &self.0 {
            Backend::Local(_) => Ok(()),
            Backend::Nats(nats) => {
                nats_durable::Stream::new(nats.clone()).get_or_create().await.map(drop)
            }
        }
    }

    /// Waits briefly until what was published and acknowledged has left this process.
    pub async fn flush(&self) {
        if let Backend::Nats(nats) = &self.0 {
            nats.flush().await;
        }
    }
}

fn encode(message: &impl Message) -> Result<Bytes, Error> {
    match message.encoded_len() {
        bytes if bytes > MAX_MESSAGE_BYTES => Err(Error::TooLarge(bytes)),
        _ => Ok(message.encode_to_vec().into()),
    }
}

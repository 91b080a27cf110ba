//! Durable messages on NATS: one JetStream stream, and a consumer for each subscriber.

use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::consumer::{AckPolicy, PullConsumer, pull};
use async_nats::jetstream::context::{Context, CreateStreamErrorKind, PublishAckFuture};
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::{self, stream};
use futures_util::StreamExt;
use skyrelay_actor::{Backoff, trace};
use skyrelay_messages::subject;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::Error;
use crate::nats::{Nats, connected, failed};
use crate::spool::Spooled;

/// Names the layout of the stream's messages: `skyrelay.v1` protobuf, one frame each.
const STREAM_FORMAT: &str = "1";
const STREAM_MAX_AGE: Duration = Duration::from_secs(7 * 24 * 3600);
const STREAM_MAX_BYTES: i64 = 256 << 20;
/// A message that a killed subscriber held is handed out again after this long.
const ACK_WAIT: Duration = Duration::from_secs(5);
const MAX_UNACKNOWLEDGED: i64 = 2048;
const PREFETCH: usize = 256;

pub(crate) const RETRY_BACKOFF: Backoff =
    Backoff::new(Duration::from_millis(200), Duration::from_secs(5));

/// The telemetry stream of one prefix.
pub(crate) struct Stream {
    nats: Arc<Nats>,
    context: Context,
}

impl Stream {
    pub fn new(nats: Arc<Nats>) -> Self {
        Self { context: jetstream::new(nats.client.clone()), nats }
    }

    /// An existing stream keeps whatever the config does not name, so an operator can change it.
    pub async fn get_or_create(&self) -> Result<stream::Stream, Error> {
        connected(&self.nats.client)?;
        let settings = &self.nats.settings;
        let config = stream::Config {
            // Dots are not allowed in the name, and `+` is not allowed in a prefix.
            name: format!("{}_telemetry", settings.prefix.replace('.', "+")),
            subjects: [subject::ALL_TELEMETRY, subject::ALL_OBSERVATIONS]
                .map(|pattern| self.nats.full_subject(pattern))
                .into(),
            max_age: STREAM_MAX_AGE,
            max_bytes: STREAM_MAX_BYTES,
            num_replicas: settings.replicas,
            metadata: [("skyrelay.format".to_owned(), STREAM_FORMAT.to_owned())].into(),
            ..Default::default()
        };
        let limited = |config: &stream::Config| stream::Config {
            max_age: settings.stream_max_age.unwrap_or(config.max_age),
            max_bytes: settings.stream_max_bytes.map_or(config.max_bytes, |bytes| bytes as i64),
            num_replicas: config.num_replicas.max(settings.replicas),
            ..config.clone()
        };
        let stream = self.context.get_or_create_stream(limited(&config)).await.map_err(
            |error| match error.kind() {
                CreateStreamErrorKind::TimedOut => failed("the server does not answer"),
                _ => failed(format!("{error}; nats-server needs JetStream, so start it with -js")),
            },
        )?;
        let present = &stream.cached_info().config;
        if limited(present) != *present {
            self.context.update_stream(limited(present)).await.map_err(failed)?;
        }
        Ok(stream)
    }

    /// The server drops a repeat of an id, so sending again is safe.
    pub async fn send(&self, message: &Spooled) -> Result<PublishAckFuture, Error> {
        connected(&self.nats.client)?;
        let header_safe: String = message.id.chars().flat_map(char::escape_default).collect();
        let mut publish =
            PublishMessage::build().payload(message.payload.clone()).message_id(header_safe);
        if let Some(parent) = message.trace_parent.as_deref().filter(|it| trace::is_parent(it)) {
            publish = publish.header(trace::HEADER, parent);
        }
        let subject = self.nats.full_subject(&message.subject);
        self.context.send_publish(subject, publish).await.map_err(failed)
    }
}

/// One durable subscriber. It outlasts restarts of the server and the loss of its store.
pub(crate) struct Consumer {
    source: Arc<Source>,
    messages: mpsc::Receiver<jetstream::Message>,
    _pump: JoinSet<()>,
}

struct Source {
    stream: Stream,
    name: String,
    pattern: String,
}

impl Consumer {
    pub fn start(nats: Arc<Nats>, name: &str, pattern: &str) -> Self {
        let source = Arc::new(Source {
            pattern: nats.full_subject(pattern),
            name: subject::token(name),
            stream: Stream::new(nats),
        });
        let (sender, messages) = mpsc::channel(PREFETCH);
        let mut pump = JoinSet::new();
        pump.spawn(source.clone().pump(sender));
        Self { source, messages, _pump: pump }
    }

    pub async fn next(&mut self) -> Result<jetstream::Message, Error> {
        self.messages.recv().await.ok_or(Error::Disconnected)
    }

    pub async fn backlog(&self) -> Result<u64, Error> {
        let consumer = self.source.get_or_create().await?;
        let info = consumer.cached_info();
        Ok(info.num_pending + info.num_ack_pending as u64)
    }
}

impl Source {
    async fn get_or_create(&self) -> Result<PullConsumer, Error> {
        let config = pull::Config {
            durable_name: Some(self.name.clone()),
            filter_subject: self.pattern.clone(),
            ack_policy: AckPolicy::Explicit,
            ack_wait: ACK_WAIT,
            max_ack_pending: MAX_UNACKNOWLEDGED,
            ..Default::default()
        };
        let stream = self.stream.get_or_create().await?;
        stream.get_or_create_consumer(&self.name, config).await.map_err(failed)
    }

    async fn pump(self: Arc<Self>, sender: mpsc::Sender<jetstream::Message>) {
        let mut backoff = RETRY_BACKOFF;
        let mut last_complaint = String::new();
        loop {
            // The connection logs its own loss.
            if let Err(Error::Nats(cause)) = self.forward(&sender, &mut backoff).await
                && cause != last_complaint
            {
                tracing::warn!(subscriber = self.name, "cannot read telemetry from NATS: {cause}");
                last_complaint = cause;
            }
            tokio::time::sleep(backoff.next_wait()).await;
        }
    }

    async fn forward(
        &self,
        sender: &mpsc::Sender<jetstream::Message>,
        backoff: &mut Backoff,
    ) -> Result<(), Error> {
        let consumer = self.get_or_create().await?;
        let pull = consumer.stream().max_messages_per_batch(PREFETCH).heartbeat(ACK_WAIT);
        let mut messages = pull.messages().await.map_err(failed)?;
        while let Some(message) = messages.next().await {
            sender.send(message.map_err(failed)?).await.map_err(|_| Error::Disconnected)?;
            backoff.reset();
        }
        Ok(())
    }
}

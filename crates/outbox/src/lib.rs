//! The persistent queue, retries and counts of every uploader.
//!
//! An uploader is a [`Destination`]: it screens messages, encodes a batch and classifies the reply.
//! The [`Outbox`] does the rest, and keeps these invariants:
//!
//! - A message is committed to the queue before the bus is acknowledged.
//! - It leaves the queue only with a [`Verdict`], in the transaction that counts that verdict.
//! - A reply is committed before the next request, so only a request in flight is ever repeated.
//! - A message that is not live reaches only a server that takes replay.

mod destination;
mod inspect;
mod intake;
mod journal;
mod queue;
mod schedule;
mod sender;
mod spans;
mod store;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

pub use destination::{Destination, Policy, Queued, Reply, Verdict};
pub use inspect::{Backlog, backlog, purge};
use skyrelay_actor::{Clock, Stage, Stop, Supervisor};
use skyrelay_bus::Bus;
use skyrelay_config::Upload;
use skyrelay_messages::{CommandReply, subject};

use crate::queue::Queue;

const BACKGROUND_GRACE: Duration = Duration::from_secs(3);
const STATUS_INTERVAL: Duration = Duration::from_secs(1);

/// What every uploader of a process shares.
#[derive(Clone)]
#[non_exhaustive]
pub struct Outbox {
    /// Where messages come from, and status goes.
    pub bus: Bus,
    /// Holds one queue file for each destination.
    pub data_dir: PathBuf,
    /// Decides when a message is too old.
    pub clock: Clock,
    /// Cancel this when no more telemetry will come. Uploaders then send what they have without
    /// waiting for the next batch, and finish.
    pub drain: Stop,
}

impl Outbox {
    /// Queues under `data_dir`, on the system's clock.
    pub fn new(bus: Bus, data_dir: PathBuf) -> Self {
        Self { bus, data_dir, clock: Clock::default(), drain: Stop::new() }
    }

    /// Starts a supervised uploader. Messages are kept for it from now on.
    pub fn spawn(
        &self,
        supervisor: &mut Supervisor,
        settings: Upload,
        destination: impl Destination + 'static,
    ) {
        let policy = destination.policy();
        self.bus.declare_durable(&policy.service_name(), policy.subject);
        let shared = Arc::new((self.clone(), settings, destination));
        supervisor.spawn(Stage::Deliver, policy.service_name(), move |stop| {
            let shared = shared.clone();
            async move {
                let (outbox, settings, destination) = &*shared;
                outbox.run(settings, destination, stop).await
            }
        });
    }

    /// Delivers messages to `destination` until stopped or drained.
    async fn run(
        &self,
        settings: &Upload,
        destination: &impl Destination,
        stop: Stop,
    ) -> anyhow::Result<()> {
        let policy = destination.policy();
        let queue = Queue::open(self, settings, &policy).await?;
        let subscription = self.bus.subscribe_durable(&policy.service_name(), policy.subject);
        let mut retries = self.bus.subscribe(&subject::retry(policy.name), 1).await?;
        let mut purges = self.bus.subscribe(&subject::purge(policy.name), 1).await?;
        let report = async {
            loop {
                self.bus.report(&queue.status(destination.fault())).await;
                queue.measure();
                let (command, is_done) = tokio::select! {
                    () = tokio::time::sleep(STATUS_INTERVAL) => continue,
                    command = retries.next() => (command?, true),
                    command = purges.next() => match command? {
                        // A user who may only read can still aim one of the server's answers here.
                        stray if !stray.is_request() || !stray.payload.is_empty() => continue,
                        command => (command, queue.purge().await?),
                    },
                };
                queue.retry.notify_one();
                let error =
                    if is_done { String::new() } else { "the queue cannot be written".into() };
                let _ = command.respond(&CommandReply { error }).await;
            }
        };
        let done = Stop::new();
        let deliver = async {
            tokio::try_join!(
                intake::run(&queue, subscription, destination, &policy, &self.drain, &stop),
                sender::run(&queue, destination, &policy, &stop),
            )?;
            done.cancel();
            Ok(())
        };
        let outcome = tokio::select! {
            outcome = async { tokio::try_join!(deliver, destination.background(&done)) } => outcome.map(drop),
            () = async { done.cancelled().await; tokio::time::sleep(BACKGROUND_GRACE).await } => Ok(()),
            never = report => never,
        };
        self.bus.report(&queue.status(destination.fault())).await;
        self.bus.flush().await;
        queue.log_totals();
        outcome
    }
}

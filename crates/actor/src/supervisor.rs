//! Runs actors, restarts those that fail, and stops them in order.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout};

use crate::metrics::{self, KeyValue};
use crate::{Backoff, Stop, lock};

const RESTART_BACKOFF: Backoff = Backoff::new(Duration::from_millis(500), Duration::from_secs(60));
/// An actor that ran this long was healthy, so its next restart is quick again.
const HEALTHY_RUN: Duration = Duration::from_secs(60);
/// How long the actors of one stage may take to stop before they are abandoned.
const STOP_GRACE: Duration = Duration::from_secs(8);

/// An error that a restart cannot cure, such as a garbled input file. It ends the program.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Fatal(pub String);

/// An actor's place in the flow. Stages stop in this order, so each can finish what the one
/// before it handed over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Stage {
    /// Decides where receivers listen.
    Plan,
    /// Produces samples.
    Capture,
    /// Turns samples into telemetry.
    Decode,
    /// Takes telemetry out of the station.
    Deliver,
    /// Shows what the others do.
    Show,
}

#[derive(Default)]
struct Group {
    stop: Stop,
    actors: JoinSet<()>,
}

/// The actors that are waiting to be restarted. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct Failures(Arc<Mutex<BTreeMap<String, String>>>);

impl Failures {
    /// The name of one of them, and why it failed.
    pub fn first(&self) -> Option<String> {
        lock(&self.0).first_key_value().map(|(name, cause)| format!("{name}: {cause}"))
    }
}

/// Owns the actors of one process.
pub struct Supervisor {
    stages: BTreeMap<Stage, Group>,
    fatal_sender: mpsc::Sender<Fatal>,
    fatal: mpsc::Receiver<Fatal>,
    failures: Failures,
}

impl Default for Supervisor {
    fn default() -> Self {
        // Only the first fatal error is kept.
        let (fatal_sender, fatal) = mpsc::channel(1);
        Self { stages: BTreeMap::new(), fatal_sender, fatal, failures: Failures::default() }
    }
}

impl Supervisor {
    /// Runs `start` now, and again with back-off whenever it panics or returns an error other than
    /// [`Fatal`]. An actor that returns `Ok` has finished.
    pub fn spawn<Start, Run>(&mut self, stage: Stage, name: impl Into<String>, start: Start)
    where
        Start: FnMut(Stop) -> Run + Send + 'static,
        Run: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        let group = self.stages.entry(stage).or_default();
        let fatal = self.fatal_sender.clone();
        let supervised = supervise(name.into(), start, group.stop.clone(), self.failures.clone());
        group.actors.spawn(async move {
            if let Err(error) = supervised.await {
                let _ = fatal.try_send(error);
            }
        });
    }

    /// What is failing, from now on.
    pub fn failures(&self) -> Failures {
        self.failures.clone()
    }

    /// Waits until some actor meets a fatal error.
    pub async fn fatal(&mut self) -> Fatal {
        match self.fatal.recv().await {
            Some(error) => error,
            None => std::future::pending().await,
        }
    }

    /// Waits until every actor of `stage` has finished by itself, or any actor meets a fatal error.
    pub async fn finished(&mut self, stage: Stage) -> Result<(), Fatal> {
        let actors = &mut self.stages.entry(stage).or_default().actors;
        tokio::select! {
            Some(error) = self.fatal.recv() => Err(error),
            () = join_all(actors) => self.fatal.try_recv().map_or(Ok(()), Err),
        }
    }

    /// Stops every actor, stage by stage.
    pub async fn stop(self) {
        for (stage, mut group) in self.stages {
            group.stop.cancel();
            if timeout(STOP_GRACE, join_all(&mut group.actors)).await.is_err() {
                tracing::warn!(?stage, "a service did not stop in time and was abandoned");
            }
        }
    }
}

async fn join_all(actors: &mut JoinSet<()>) {
    while actors.join_next().await.is_some() {}
}

async fn supervise<Start, Run>(
    name: String,
    mut start: Start,
    stop: Stop,
    failures: Failures,
) -> Result<(), Fatal>
where
    Start: FnMut(Stop) -> Run,
    Run: Future<Output = anyhow::Result<()>> + Send + 'static,
{
    let restarts = metrics::counter("skyrelay.actor.restarts", "Restarts of a failed service");
    let mut backoff = RESTART_BACKOFF;
    loop {
        let started = Instant::now();
        // A task of its own contains a panic; the set aborts it if this future is dropped.
        let mut attempt = JoinSet::new();
        attempt.spawn(start(stop.child_token()));
        let cause = match attempt.join_next().await {
            None | Some(Ok(Ok(()))) => return Ok(()),
            Some(Ok(Err(error))) => match error.downcast::<Fatal>() {
                Ok(fatal) => return Err(fatal),
                Err(error) => format!("{error:#}"),
            },
            Some(Err(panic)) => panic.to_string(),
        };
        if started.elapsed() >= HEALTHY_RUN {
            backoff.reset();
        }
        let wait = backoff.next_wait();
        tracing::error!(service = name, "{cause}; restarting in {:.1} s", wait.as_secs_f64());
        lock(&failures.0).insert(name.clone(), cause);
        if stop.run_until_cancelled(tokio::time::sleep(wait)).await.is_none() {
            return Ok(());
        }
        lock(&failures.0).remove(&name);
        restarts.add(1, &[KeyValue::new("service", name.clone())]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn errors_and_panics_restart_with_growing_waits() {
        let starts = Arc::new(Mutex::new(Vec::new()));
        let mut supervisor = Supervisor::default();
        let seen = starts.clone();
        supervisor.spawn(Stage::Capture, "flaky", move |_| {
            seen.lock().unwrap().push(Instant::now());
            let attempt = seen.lock().unwrap().len();
            async move {
                match attempt {
                    1 | 3 => anyhow::bail!("broken"),
                    2 => panic!("very broken"),
                    _ => Ok(()),
                }
            }
        });
        tokio::time::sleep(Duration::from_millis(1)).await;
        assert_eq!(supervisor.failures().first().unwrap(), "flaky: broken");
        supervisor.finished(Stage::Capture).await.unwrap();
        assert_eq!(supervisor.failures().first(), None);
        let starts = starts.lock().unwrap();
        let waits: Vec<_> = starts.windows(2).map(|pair| pair[1] - pair[0]).collect();
        assert_eq!(waits.len(), 3);
        assert!(
            waits[0] >= Duration::from_millis(500) && waits[0] < waits[1] && waits[1] < waits[2]
        );
    }

    #[tokio::test(start_paused = true)]
    async fn a_fatal_error_is_reported_not_retried() {
        let mut supervisor = Supervisor::default();
        supervisor.spawn(Stage::Capture, "file", |_| async { Err(Fatal("garbled".into()).into()) });
        assert_eq!(supervisor.finished(Stage::Capture).await.unwrap_err().0, "garbled");
    }

    #[tokio::test(start_paused = true)]
    async fn stages_stop_in_order_and_a_stuck_actor_is_abandoned() {
        let stopped = Arc::new(Mutex::new(Vec::new()));
        let mut supervisor = Supervisor::default();
        for (stage, delay_s) in [(Stage::Deliver, 0), (Stage::Capture, 2), (Stage::Decode, 1)] {
            let stopped = stopped.clone();
            supervisor.spawn(stage, "orderly", move |stop| {
                let stopped = stopped.clone();
                async move {
                    stop.cancelled().await;
                    tokio::time::sleep(Duration::from_secs(delay_s)).await;
                    stopped.lock().unwrap().push(stage);
                    Ok(())
                }
            });
        }
        supervisor.spawn(Stage::Decode, "stuck", |_| std::future::pending());
        supervisor.stop().await;
        assert_eq!(*stopped.lock().unwrap(), [Stage::Capture, Stage::Decode, Stage::Deliver]);
    }
}

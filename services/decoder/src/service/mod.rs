//! The decoder service: it gives each receiver on the bus a thread, and publishes what comes out.

mod archivist;
mod measures;
mod planner;
mod publisher;
mod share;
mod worker;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::SyncSender;

use anyhow::Result;
use skyrelay_actor::Stop;
use skyrelay_bus::Bus;
use skyrelay_config::Config;
use skyrelay_messages::{CommandReply, IqChunk, subject};
use tokio::task::JoinSet;

use crate::family::Station;
use archivist::Archivist;
use share::Input;
use worker::Delivery;
pub use worker::sample_format;

/// The service's name.
pub const NAME: &str = "decoder";

const MAX_RECEIVERS: usize = 32;
/// Chunks on their way to all the threads.
const BUS_MAILBOX: usize = 128;

/// Decodes its share of the receivers on the bus until `stop`. What it learns is kept in `data_dir`.
pub async fn run(bus: Bus, config: Config, data_dir: PathBuf, stop: Stop) -> Result<()> {
    let ((sender, mut inputs), mut sharer) = (tokio::sync::mpsc::channel(1), JoinSet::new());
    sharer.spawn(share::run(bus.clone(), sender, stop.clone()));
    let spool = data_dir.join("spool");
    let mut commands = bus.subscribe(subject::SONDE_COMMAND, MAX_RECEIVERS).await?;
    let archivist = Arc::new(Archivist::open(&bus, &config, &data_dir).await?);
    let station = Arc::new(Station::new(config, &data_dir, archivist.archive.clone())?);
    let mut tidier = JoinSet::new();
    tidier.spawn(archivist.clone().run());
    tidier.spawn(bus.durable_publisher().spooling(&spool).resend());
    let mut workers = HashMap::<String, (SyncSender<Delivery>, tokio::task::Id)>::new();
    let mut publishers = JoinSet::new();
    let mut said_full = false;
    loop {
        let envelope = tokio::select! {
            input = inputs.recv() => match input {
                Some(Input::Chunk(envelope)) => *envelope,
                Some(Input::Moved(receiver)) => {
                    workers.remove(&receiver);
                    continue;
                }
                None => break,
            },
            command = commands.next() => {
                let command = command?;
                let outcome = command.decode().map_or(Err("that is not a SondeCommand".into()), |it| station.obey(it));
                let _ = command.respond(&CommandReply { error: outcome.err().unwrap_or_default() }).await;
                continue;
            }
            Some(ended) = publishers.join_next_with_id() => {
                // The receiver may have come back since, and have a newer thread.
                let (task, ()) = ended?;
                workers.retain(|_, (_, publisher)| *publisher != task);
                continue;
            }
        };
        let Some(chunk) = envelope.decode::<IqChunk>() else { continue };
        let receiver = subject::token(&chunk.receiver);
        if !workers.contains_key(&receiver) {
            if workers.len() == MAX_RECEIVERS {
                if !std::mem::replace(&mut said_full, true) {
                    tracing::warn!(
                        receiver,
                        "not decoded: a decoder takes at most {MAX_RECEIVERS} receivers"
                    );
                }
                continue;
            }
            let (mailbox, outputs) =
                worker::spawn(&receiver, station.clone(), planner::asker(&bus, &stop))?;
            let publish = publisher::run(
                bus.clone(),
                spool.clone(),
                archivist.clone(),
                receiver.clone(),
                outputs,
            );
            workers.insert(receiver.clone(), (mailbox, publishers.spawn(publish).id()));
        }
        // A lost live chunk shows as a gap, which the thread counts; a recording's is sent again.
        if let Some((worker, _)) = workers.get(&receiver) {
            let _ = worker.try_send(Delivery { chunk, envelope });
        }
    }
    // With its mailbox closed, each thread decodes what it has and ends its publisher.
    drop(workers);
    while publishers.join_next().await.is_some() {}
    archivist.tidy_if_due().await;
    sharer.join_next().await.transpose()?.unwrap_or(Ok(()))
}

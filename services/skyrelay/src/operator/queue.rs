//! `queue`: what waits for upload.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use clap::builder::PossibleValuesParser;
use clap::{Args, Subcommand};
use serde_json::json;
use skyrelay_bus::Bus;
use skyrelay_messages::{WAITING_FILE, json::time, subject};
use skyrelay_outbox::{Backlog, backlog};

use crate::cli::{DataDirArg, RunArgs};
use crate::remote::Remote;

const MAX_UNMARKED: usize = 20_000;

fn services() -> [&'static str; 4] {
    skyrelay_config::Config::default().uploads().map(|(name, _)| name)
}

#[derive(Subcommand)]
pub enum QueueCommand {
    /// Show the oldest messages that wait, whether or not the station runs
    List(ListArgs),
    /// Make a running uploader try now, instead of after its wait
    Retry(RetryArgs),
    /// Give up everything that waits for one service. It counts as withheld
    Purge(PurgeArgs),
}

#[derive(Args)]
pub struct ListArgs {
    /// [default: all]
    #[arg(value_parser = PossibleValuesParser::new(services()))]
    service: Option<String>,
    /// How many to show of each queue
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u32).range(..=100_000))]
    limit: u32,
    #[command(flatten)]
    data_dir: DataDirArg,
    /// Print JSON Lines, one for each queue
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
pub struct RetryArgs {
    /// [default: all that run]
    #[arg(value_parser = PossibleValuesParser::new(services()))]
    service: Option<String>,
    #[command(flatten)]
    station: RunArgs,
}

#[derive(Args)]
pub struct PurgeArgs {
    #[arg(value_parser = PossibleValuesParser::new(services()))]
    service: String,
    /// Do not ask
    #[arg(long)]
    yes: bool,
    #[command(flatten)]
    station: RunArgs,
}

fn chosen(service: &Option<String>) -> impl Iterator<Item = &'static str> {
    services().into_iter().filter(|name| service.as_ref().is_none_or(|service| service == name))
}

pub async fn run(command: QueueCommand) -> Result<()> {
    match command {
        QueueCommand::List(args) => list(&args, &args.data_dir.path()?),
        QueueCommand::Retry(args) => retry(&args).await,
        QueueCommand::Purge(args) => purge(args).await,
    }
}

fn list(args: &ListArgs, data_dir: &Path) -> Result<()> {
    let mut has_any = false;
    for service in chosen(&args.service) {
        let Some(Backlog { queued, oldest, .. }) = backlog(data_dir, service, args.limit as usize)?
        else {
            continue;
        };
        has_any = true;
        let rows = oldest
            .iter()
            .map(|message| (time(message.received_unix_ns).unwrap_or_default(), message.label()));
        if args.json {
            let oldest = Vec::from_iter(
                rows.map(|(received, record)| json!({"received": received, "record": record})),
            );
            super::print([json!({"service": service, "queued": queued, "oldest": oldest})])?;
        } else {
            super::print([format!("{service}: {queued} waiting")])?;
            super::print(rows.map(|(received, record)| {
                format!("  {:<24}  {record}", received.as_str().unwrap_or_default())
            }))?;
        }
    }
    ensure!(
        has_any,
        "there is no such queue in {}; enable an upload, or give the station's --data-dir",
        data_dir.display()
    );
    Ok(())
}

async fn retry(args: &RetryArgs) -> Result<()> {
    let (remote, mut told) = (Remote::running(&args.station).await?, Vec::new());
    for service in chosen(&args.service) {
        told.extend(remote.command(&subject::retry(service)).await.ok().map(|()| service));
    }
    ensure!(
        !told.is_empty(),
        "no such uploader is running; `skyrelay status` lists those that are"
    );
    super::print(told.iter().map(|service| format!("{service}: trying again")))
}

async fn purge(PurgeArgs { service, yes, station }: PurgeArgs) -> Result<()> {
    let question = format!("Give up all that waits for {service}? It cannot be undone. [y/N]");
    ensure!(
        yes || super::ask(&question)?.is_some_and(|answer| super::is_yes(&answer)),
        "nothing was purged; --yes skips the question"
    );
    let (remote, data_dir) =
        (Remote::find(&station, &station.config.load()?).await?, station.data_dir.path()?);
    let waiting =
        backlog(&data_dir, &service, if service == "leosatdata" { MAX_UNMARKED } else { 0 });
    let (told, bus) = match &remote {
        Some(remote) => (remote.command(&subject::purge(&service)).await.is_ok(), remote.bus()),
        None => (false, Bus::in_process()),
    };
    let oldest =
        waiting.as_ref().ok().and_then(|it| Some(it.as_ref()?.oldest.clone())).unwrap_or_default();
    if !told {
        waiting?.with_context(|| {
            format!(
                "there is no {service} queue in {}; give the station's --data-dir",
                data_dir.display()
            )
        })?;
        skyrelay_outbox::purge(&data_dir, &service)?;
    }
    // An observation that kept its mark would outlast newer ones on disk.
    for observation in oldest.iter().filter_map(|message| message.observation()) {
        let _ = bus.files(&data_dir).remove(&observation.id, WAITING_FILE).await;
    }
    super::print([format!("{service}: purged")])
}

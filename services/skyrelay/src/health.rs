//! `health`: whether one process is working, for a container's health check.
//!
//! The process answers each connection to its socket with `ok`, or with what is wrong.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use skyrelay_actor::Failures;
use skyrelay_bus::Bus;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use tokio::time::timeout;

use crate::cli::ConfigArg;

const OK: &str = "ok";
const MAX_ANSWER_BYTES: u64 = 4096;
const BUS_PATIENCE: Duration = Duration::from_secs(3);
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Args, Default)]
pub struct SocketArg {
    /// The socket through which `skyrelay health` asks this process how it is
    #[arg(long, value_name = "FILE", env = "SKYRELAY_HEALTH_SOCKET")]
    health_socket: Option<PathBuf>,
}

#[derive(Args)]
pub struct HealthArgs {
    #[command(flatten)]
    socket: SocketArg,
    /// Ask this NATS server instead
    #[arg(long, value_name = "URL")]
    nats: Option<String>,
    #[command(flatten)]
    config: ConfigArg,
}

/// Returns only if the socket fails.
pub async fn serve(socket: SocketArg, bus: Bus, failures: Failures) -> Result<()> {
    let Some(path) = socket.health_socket else { return std::future::pending().await };
    let listener = crate::remote::bind(&path)
        .with_context(|| format!("cannot make the health socket {}", path.display()))?;
    loop {
        let (mut client, _) = listener.accept().await?;
        let fault = fault_of(&bus).await.or_else(|| failures.first());
        let _ =
            timeout(PATIENCE, client.write_all(fault.as_deref().unwrap_or(OK).as_bytes())).await;
    }
}

async fn fault_of(bus: &Bus) -> Option<String> {
    match timeout(BUS_PATIENCE, bus.check()).await {
        Ok(outcome) => outcome.err().map(|error| error.to_string()),
        Err(_) => Some("NATS does not answer".into()),
    }
}

pub async fn run(args: HealthArgs) -> Result<()> {
    let answer = match (args.nats, args.socket.health_socket) {
        (Some(url), _) => fault_of(&Bus::connect(&url, &args.config.load()?.bus).await?)
            .await
            .unwrap_or(OK.into()),
        (None, Some(path)) => {
            let socket = UnixStream::connect(&path)
                .await
                .with_context(|| format!("no process listens on {}", path.display()))?;
            let (mut socket, mut answer) = (socket.take(MAX_ANSWER_BYTES), Vec::new());
            timeout(PATIENCE, socket.read_to_end(&mut answer))
                .await
                .context("the process does not answer")??;
            String::from_utf8_lossy(&answer).into_owned()
        }
        (None, None) => bail!("give the process's --health-socket, or --nats"),
    };
    ensure!(answer == OK, "{}", skyrelay_messages::text::printable(&answer, 400));
    crate::operator::print([OK])
}

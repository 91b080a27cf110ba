//! `sandbox`: the stand-ins for the upload services, for a station in other processes.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use clap::Args;
use skyrelay_actor::{Clock, Failures};
use skyrelay_bus::Bus;
use skyrelay_config::parse_listen_address;
use skyrelay_sandbox::{Services, record_earlier};
use tokio::net::TcpListener;

use crate::health::{self, SocketArg};
use crate::signals::Signals;

#[derive(Args)]
pub struct SandboxArgs {
    /// Where its own page is. The stand-ins listen on the same host
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:5001", value_parser = parse_listen_address)]
    listen: SocketAddr,
    /// Record the simulated sky's last WSPR slot and last pass into this folder
    #[arg(long, value_name = "DIR")]
    recordings: Option<PathBuf>,
    #[command(flatten)]
    health: SocketArg,
}

pub async fn run(args: SandboxArgs) -> Result<()> {
    let mut signals = Signals::listen()?;
    let listener = TcpListener::bind(args.listen)
        .await
        .context("cannot listen there; choose another address with --listen")?;
    let services = Services::start_on_fixed_ports(args.listen.ip()).await.context(
        "cannot listen on the ports 8081, 8082, 8083 and 14580; stop what uses them, or choose another host with --listen",
    )?;
    if let Some(folder) = &args.recordings {
        std::fs::create_dir_all(folder)
            .and_then(|()| record_earlier(folder, Clock::default().now()))
            .with_context(|| format!("cannot write to {}", folder.display()))?;
    }
    tracing::info!("the sandbox is at http://{}/", listener.local_addr()?);
    let services = Arc::new(services);
    let handler = move |request| std::future::ready(services.answer(&request));
    tokio::select! {
        never = skyrelay_http::serve(&listener, 0, handler) => match never {},
        failed = health::serve(args.health, Bus::in_process(), Failures::default()) => failed,
        () = signals.next() => Ok(()),
    }
}

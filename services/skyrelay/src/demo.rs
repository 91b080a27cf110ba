//! `demo`: the real services between a simulated sky and the sandbox's servers.

use std::io::Write;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use skyrelay_actor::Clock;
use skyrelay_bus::Bus;
use skyrelay_config::Config;
use skyrelay_sandbox::{Services, record_earlier};
use tokio::net::TcpListener;

use crate::cli::DemoArgs;
use crate::station::Station;

/// The same station as in the containers.
const CONFIG: &str = include_str!("../../../deploy/config/demo.toml");

fn config(sandbox: &Services, folder: &Path) -> Result<Config> {
    let file = folder.join("demo.toml");
    std::fs::write(&file, CONFIG)
        .and_then(|()| record_earlier(folder, Clock::default().now()))
        .context("cannot write to the temporary directory")?;
    let addresses = [
        ("SONDEHUB_URL", sandbox.sondehub.url()),
        ("APRSIS_URL", sandbox.aprsis.url("tcp")),
        ("WSPRNET_URL", sandbox.wsprnet.url()),
        ("LEOSATDATA_URL", sandbox.leosatdata.url()),
        ("SATELLITES_ORBITS", sandbox.leosatdata.orbits_url()),
    ];
    Ok(Config::load(Some(&file), addresses.map(|(key, url)| (format!("SKYRELAY_{key}"), url)))?)
}

pub async fn run(args: DemoArgs) -> Result<()> {
    let sandbox =
        Services::start().await.context("cannot start the sandbox on the loopback interface")?;
    let data_dir = tempfile::Builder::new()
        .prefix("skyrelay-demo-")
        .tempdir()
        .context("cannot make a temporary directory")?;
    let config = config(&sandbox, data_dir.path())?;
    let usual_address = config.dashboard.listen;
    let mut station =
        Station::new("skyrelay", config, Bus::in_process(), data_dir.path().to_owned())?;

    let mut out = std::io::stdout();
    writeln!(
        out,
        "Simulated dongles are hearing a simulated sky. Their frames go to stand-ins for the"
    )?;
    writeln!(out, "services on this machine, and nowhere else. Press Ctrl-C to stop.")?;
    let listener =
        match (TcpListener::bind(args.listen.unwrap_or(usual_address)).await, args.listen) {
            (Err(_), None) => TcpListener::bind((usual_address.ip(), 0)).await?,
            (bound, _) => {
                bound.context("cannot listen there; choose another address with --listen")?
            }
        };
    writeln!(out, "\n    The dashboard is at http://{}/", listener.local_addr()?)?;
    station.dashboard_listener = Some(listener);
    writeln!(out)?;

    station.start_all().await?;
    let time_is_up = async {
        match args.seconds {
            Some(seconds) => tokio::time::sleep(Duration::from_secs(seconds.into())).await,
            None => std::future::pending().await,
        }
    };
    station.run(false, time_is_up).await?;
    writeln!(out, "\nThe stand-ins received:")?;
    writeln!(out, "  SondeHub    {} frames", sandbox.sondehub.received().len())?;
    writeln!(out, "  APRS-IS     {} packets", sandbox.aprsis.received().len())?;
    writeln!(out, "  WSPRnet     {} spots", sandbox.wsprnet.spots().len())?;
    Ok(writeln!(out, "  leosatdata  {} observations", sandbox.leosatdata.observations().len())?)
}

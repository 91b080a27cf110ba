//! `check`: all that a station needs, each with its fix.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use jiff::Timestamp;
use skyrelay_bus::Bus;
use skyrelay_config::{Config, Job, OrbitSource, Secret, Url};
use skyrelay_http::{Client, Request, Timeouts, header};
use skyrelay_messages::{Health, text::printable};
use tokio::net::TcpStream;

use crate::cli::RunArgs;
use crate::remote::Remote;

const PATIENCE: Duration = Duration::from_secs(10);
/// The start of 2026. A Raspberry Pi that has not found the time reads earlier.
const EARLIEST_UNIX_S: i64 = 1_767_225_600;
/// WSPR needs the time to within this, and a `Date` header is no finer.
const MAX_CLOCK_ERROR_S: i64 = 2;
const MIN_FREE_BYTES: u64 = 20_000_000;

#[derive(Args)]
pub struct CheckArgs {
    #[command(flatten)]
    station: RunArgs,
    /// Also contact each enabled service, and compare its clock. Nothing is uploaded
    #[arg(long)]
    online: bool,
}

enum Finding {
    Good(String),
    Doubtful(String),
    Bad(String),
}

use Finding::{Bad, Doubtful, Good};

impl From<Result<String>> for Finding {
    fn from(outcome: Result<String>) -> Self {
        outcome.map_or_else(|error| Bad(format!("{error:#}")), Good)
    }
}

pub async fn run(args: CheckArgs) -> Result<()> {
    let mut faults = 0;
    let mut show = |what: &str, finding: Finding| {
        faults += usize::from(matches!(finding, Bad(_)));
        let (word, text) = match finding {
            Good(text) => ("ok", text),
            Doubtful(text) => ("note", text),
            Bad(text) => ("FAIL", text),
        };
        super::print([format!("{word:<5} {what:<14} {}", printable(&text, 1000))])
    };
    let (config, data_dir) = (args.station.config.load()?, args.station.data_dir.path()?);
    show("config", match config.uploads_anything() {
        true => Good("it has no fault".into()),
        false => Doubtful("it has no fault, but uploads nothing; `enabled = true` in a service's section turns that on".into()),
    })?;
    let remote = Remote::find(&args.station, &config).await?;
    let statuses = match &remote {
        Some(remote) => super::status::gather(remote).await?,
        None => Default::default(),
    };
    for receiver in &config.receivers {
        // A running station holds its dongles, so it is asked instead.
        show(
            &receiver.name,
            match statuses.get(&format!("{} {}", skyrelay_sdr_capture::NAME, receiver.name)) {
                Some(status) if status.health() == Health::Failing => Bad(status.summary.clone()),
                Some(status) => Good(format!("the station has it: {}", status.summary)),
                None => {
                    let receiver = receiver.clone();
                    tokio::task::spawn_blocking(move || skyrelay_sdr_capture::probe(&receiver))
                        .await?
                        .into()
                }
            },
        )?;
    }
    for source in &config.satellites.orbits {
        if let OrbitSource::File(path) = source {
            let path_text = path.display();
            show(
                "orbits",
                match skyrelay_planner::read_orbit_file(path)
                    .map(|list| (list.orbits.len(), list.faults.into_iter().next()))
                {
                    Ok((count, None)) => Good(format!("{path_text} has {count}")),
                    Ok((count, Some(fault))) => Doubtful(format!(
                        "{path_text} has {count}, and others that cannot be read: {fault}"
                    )),
                    Err(cause) => {
                        Bad(format!("{path_text}: {cause}; check `orbits` under [satellites]"))
                    }
                },
            )?;
        }
    }
    show("clock", clock())?;
    show("disk", disk(&config, &data_dir))?;
    show(
        "bus",
        match &remote {
            Some(Remote::Bus(bus)) => nats(bus).await,
            _ => Good("in one process".into()),
        },
    )?;
    if config.dashboard.enabled != Some(false) && statuses.is_empty() {
        let address = config.dashboard.listen;
        show(
            "dashboard",
            match std::net::TcpListener::bind(address) {
                Ok(_) => Good(format!("it can listen on {address}")),
                Err(error) => Doubtful(format!(
                    "cannot listen on {address}: {error}; stop what uses that port, or change `listen` under [dashboard]"
                )),
            },
        )?;
    }
    let leosatdata = &config.leosatdata;
    for (name, upload) in config.uploads().into_iter().filter(|(_, upload)| upload.enabled) {
        show(
            name,
            match name {
                _ if !args.online => Good("not contacted; --online does that".into()),
                "leosatdata" => {
                    web_service(
                        &leosatdata.route("satellite/newlaunch2"),
                        leosatdata.api_key.as_ref(),
                    )
                    .await
                }
                _ if upload.url.scheme().starts_with("http") => {
                    web_service(upload.url.as_str(), None).await
                }
                _ => socket_service(&upload.url).await,
            },
        )?;
    }
    ensure!(faults == 0, "{faults} of the checks failed");
    Ok(())
}

fn clock() -> Finding {
    const FIX: &str = "run `sudo timedatectl set-ntp true`, or use chrony with a GPS";
    let now = Timestamp::now();
    let answer = std::process::Command::new("timedatectl")
        .args(["show", "--value", "--property=NTPSynchronized"])
        .output();
    match answer.as_ref().map(|answer| answer.stdout.trim_ascii()) {
        _ if now.as_second() < EARLIEST_UNIX_S => Bad(format!("it reads {now:.0}; {FIX}")),
        Ok(b"yes") => Good(format!("{now:.0}, synchronised")),
        Ok(b"no") => Doubtful(format!("{now:.0}, but not synchronised; {FIX}")),
        _ => Doubtful(format!(
            "{now:.0}; without systemd it is not known whether it is synchronised, but --online compares it"
        )),
    }
}

fn disk(config: &Config, data_dir: &Path) -> Finding {
    let folder = data_dir.display();
    // The station makes the folder, so the nearest that exists is tried.
    let nearest = data_dir.ancestors().find(|it| it.exists()).unwrap_or(Path::new("."));
    let space = tempfile::tempfile_in(nearest).and_then(|_| Ok(rustix::fs::statvfs(nearest)?));
    let uploads = config.uploads().map(|(_, upload)| upload);
    let observes = config.receivers.iter().any(|receiver| receiver.jobs.contains(&Job::Satellite));
    let most_bytes =
        uploads.iter().filter(|it| it.enabled).map(|it| it.queue_limit_bytes).sum::<u64>()
            + config.dashboard.history_limit_bytes
            + if observes { config.satellites.disk_budget_bytes } else { 0 };
    let free = |bytes: u64| format!("{folder} has {} MB free", bytes / 1_000_000);
    match space.map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize)) {
        Err(error) => Bad(format!(
            "cannot write to {folder}: {error}; fix that, or choose another with --data-dir"
        )),
        Ok(bytes) if bytes < MIN_FREE_BYTES => {
            Bad(format!("{}; free some disk space", free(bytes)))
        }
        Ok(bytes) if bytes < most_bytes => Doubtful(format!(
            "{}, and the station may use {} MB; lower `queue_limit`, `history_limit` or `disk_budget`",
            free(bytes),
            most_bytes / 1_000_000
        )),
        Ok(bytes) => Good(free(bytes)),
    }
}

async fn nats(bus: &Bus) -> Finding {
    match bus.check().await {
        Ok(()) => Good("NATS answers, and has JetStream".into()),
        Err(skyrelay_bus::Error::Disconnected) => {
            Bad("NATS does not answer; check --nats, and that `nats-server -js` is running".into())
        }
        Err(error) => Bad(error.to_string()),
    }
}

async fn web_service(url: &str, key: Option<&Secret>) -> Finding {
    let mut request = Request::default();
    *request.uri_mut() = url.parse().unwrap_or_default();
    request.headers_mut().extend(key.and_then(|key| {
        Some((header::AUTHORIZATION, key.expose().parse::<header::HeaderValue>().ok()?))
    }));
    let response =
        match Client::new(Timeouts { connect: PATIENCE, answer: PATIENCE }).follow(request).await {
            Ok(response) => response,
            Err(error) => return Bad(format!("{error}; check the network, and `url`")),
        };
    let date = response.headers().get(header::DATE).and_then(|date| {
        jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(date.as_bytes()).ok()
    });
    match (
        response.status().as_u16(),
        date.map(|date| Timestamp::now().as_second() - date.as_second()),
    ) {
        (401 | 403, _) if key.is_some() => Bad("it refuses the key; check `api_key`".into()),
        (500.., _) => Doubtful(format!("it answers {}; uploads would wait", response.status())),
        (_, Some(error_s)) if error_s.abs() > MAX_CLOCK_ERROR_S => Doubtful(format!(
            "it answers, but our clock is {error_s:+} s from its own; synchronise it"
        )),
        _ => Good("it answers".into()),
    }
}

async fn socket_service(url: &Url) -> Finding {
    if url.scheme() == "udp" {
        return Doubtful("UDP never answers, so it cannot be checked".into());
    }
    let address = format!(
        "{}:{}",
        url.host_str().unwrap_or_default(),
        url.port_or_known_default().unwrap_or(14580)
    );
    match tokio::time::timeout(PATIENCE, TcpStream::connect(&address)).await {
        Ok(Ok(_)) => Good("it takes a connection".into()),
        Ok(Err(error)) => {
            Bad(format!("cannot connect to {address}: {error}; check the network, and `url`"))
        }
        Err(_) => Bad(format!("{address} does not answer; check the network and any firewall")),
    }
}

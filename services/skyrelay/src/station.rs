//! `run` and `service`: starts the services of one process, and stops them.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::ValueEnum;
use skyrelay_actor::{Clock, Stage, Stop, Supervisor};
use skyrelay_bus::Bus;
use skyrelay_config::{Config, Receiver, Source};
use skyrelay_monitor::Monitor;
use skyrelay_outbox::Outbox;
use skyrelay_upload_aprsis::radiosondy;

use crate::cli::{RunArgs, Service, ServiceArgs};
use crate::console;
use crate::health::{self, SocketArg};
use crate::signals::Signals;

/// The services of one process.
pub struct Station {
    /// If set, the dashboard uses it instead of the config's address.
    pub dashboard_listener: Option<tokio::net::TcpListener>,
    config: Config,
    bus: Bus,
    supervisor: Supervisor,
    outbox: Outbox,
    signals: Signals,
    health: SocketArg,
    monitor: Monitor,
}

pub async fn run(args: RunArgs) -> Result<()> {
    let config = args.config.load()?;
    // A configured dongle may be plugged in later; without a config there is nothing to wait for.
    if !args.config.is_given()
        && config.receivers.iter().all(|receiver| matches!(receiver.source, Source::RtlSdr(_)))
    {
        ensure!(
            !skyrelay_sdr_capture::list_dongles().is_empty(),
            "no RTL-SDR dongle was found. Plug one in, name another source with --config, or try `skyrelay demo`, which needs none"
        );
    }
    if !config.uploads_anything() {
        tracing::info!("uploads are off; frames are only shown");
    }
    let mut station = Station::connect("skyrelay", config, args).await?;
    station.start_all().await?;
    let ends = station.reads_only_files();
    station.run(ends, std::future::pending()).await
}

pub async fn run_service(args: ServiceArgs) -> Result<()> {
    let config = args.station.config.load()?;
    let (is_on, remedy) = match args.name {
        Service::UploadSondehub => {
            (config.sondehub.upload.enabled, "`enabled = true` under [sondehub]")
        }
        Service::UploadAprsis => (config.aprsis.upload.enabled, "`enabled = true` under [aprsis]"),
        Service::UploadWsprnet => {
            (config.wsprnet.upload.enabled, "`enabled = true` under [wsprnet]")
        }
        Service::UploadLeosatdata => {
            (config.leosatdata.upload.enabled, "`enabled = true` under [leosatdata]")
        }
        Service::Dashboard => {
            (config.dashboard.enabled != Some(false), "`enabled = true` under [dashboard]")
        }
        Service::UploadRadiosondy => {
            (config.radiosondy.enabled, "`enabled = true` under [radiosondy]")
        }
        Service::Chase => (config.chase.is_on(), "an output such as `log = true` under [chase]"),
        Service::Json => (config.bus.copies_json, "`json = true` under [bus]"),
        Service::Kiss => (config.aprs.kiss.is_some(), "`kiss = 8001` under [aprs]"),
        Service::Decoder | Service::Planner | Service::SdrCapture => (true, ""),
    };
    let advice = format!("that service is off; set {remedy} in the config");
    ensure!(is_on || args.idle_if_off, "{advice}");
    let name = args.name.to_possible_value().unwrap_or_default();
    let mut station = Station::connect(name.get_name(), config, args.station).await?;
    station.health = args.health;
    match is_on {
        true => station.start(args.name),
        false => tracing::info!("idle: {advice}"),
    }
    let ends = args.name == Service::SdrCapture && station.reads_only_files();
    station.run(ends, std::future::pending()).await
}

impl Station {
    /// `name` is the process's in metrics and traces.
    pub fn new(name: &str, config: Config, bus: Bus, data_dir: PathBuf) -> Result<Self> {
        let mut supervisor = Supervisor::default();
        let monitor = Monitor::install(&config.monitoring, name, &mut supervisor)?;
        let outbox = Outbox::new(bus.clone(), data_dir);
        Ok(Self {
            dashboard_listener: None,
            config,
            bus,
            supervisor,
            outbox,
            signals: Signals::listen()?,
            health: SocketArg::default(),
            monitor,
        })
    }

    async fn connect(name: &str, config: Config, args: RunArgs) -> Result<Self> {
        let data_dir = args.data_dir.path()?;
        let bus = match args.nats {
            Some(url) => Bus::connect(&url, &config.bus).await?,
            None => Bus::in_process(),
        };
        Self::new(name, config, bus, data_dir)
    }

    fn reads_only_files(&self) -> bool {
        self.config.receivers.iter().all(Receiver::is_file)
    }

    /// Starts every service, and prints what is heard.
    pub async fn start_all(&mut self) -> Result<()> {
        console::spawn(&mut self.supervisor, &self.bus).await?;
        let data_dir = self.outbox.data_dir.clone();
        self.spawn(Stage::Show, "socket", move |bus, _, stop| {
            crate::remote::serve(bus, data_dir.clone(), stop)
        });
        let has_dashboard = self.config.dashboard.enabled.unwrap_or(!self.reads_only_files());
        let services = Service::value_variants()
            .iter()
            .filter(|it| **it != Service::Dashboard || has_dashboard);
        services.for_each(|service| self.start(*service));
        Ok(())
    }

    fn start(&mut self, service: Service) {
        match service {
            Service::UploadSondehub => {
                skyrelay_upload_sondehub::spawn(&mut self.supervisor, &self.outbox, &self.config)
            }
            Service::UploadAprsis => {
                skyrelay_upload_aprsis::spawn(&mut self.supervisor, &self.outbox, &self.config)
            }
            Service::UploadWsprnet => {
                skyrelay_upload_wsprnet::spawn(&mut self.supervisor, &self.outbox, &self.config)
            }
            Service::UploadLeosatdata => {
                skyrelay_upload_leosatdata::spawn(&mut self.supervisor, &self.outbox, &self.config)
            }
            Service::UploadRadiosondy => {
                if self.config.radiosondy.enabled {
                    self.spawn(Stage::Show, radiosondy::NAME, radiosondy::run);
                }
            }
            Service::Chase => {
                if self.config.chase.is_on() {
                    let data_dir = self.outbox.data_dir.clone();
                    self.spawn(Stage::Show, skyrelay_chase::NAME, move |bus, config, stop| {
                        skyrelay_chase::run(bus, config, data_dir.clone(), stop)
                    });
                }
            }
            Service::Json => {
                if self.config.bus.copies_json {
                    self.spawn(Stage::Show, "json", |bus, _, stop| {
                        crate::json_copy::run(bus, stop)
                    });
                }
            }
            Service::Kiss => {
                if let Some(address) = self.config.aprs.kiss {
                    self.spawn(Stage::Show, skyrelay_kiss::NAME, move |bus, _, stop| {
                        skyrelay_kiss::run(bus, address, stop)
                    });
                }
            }
            Service::Dashboard => {
                let (data_dir, listener) =
                    (self.outbox.data_dir.clone(), self.dashboard_listener.take());
                skyrelay_dashboard::spawn(
                    &mut self.supervisor,
                    &self.bus,
                    &self.config,
                    data_dir,
                    listener,
                );
            }
            Service::Decoder => {
                let data_dir = self.outbox.data_dir.clone();
                self.spawn(Stage::Decode, skyrelay_decoder::NAME, move |bus, config, stop| {
                    skyrelay_decoder::run(bus, config, data_dir.clone(), stop)
                });
            }
            Service::Planner => {
                let data_dir = self.outbox.data_dir.clone();
                self.spawn(Stage::Plan, skyrelay_planner::NAME, move |bus, config, stop| {
                    skyrelay_planner::run(bus, config, data_dir.clone(), stop)
                });
            }
            Service::SdrCapture => {
                for receiver in self.config.receivers.clone() {
                    let name = format!("{} {}", skyrelay_sdr_capture::NAME, receiver.name);
                    self.spawn(Stage::Capture, &name, move |bus, _, stop| {
                        skyrelay_sdr_capture::run(receiver.clone(), bus, Clock::default(), stop)
                    });
                }
            }
        }
    }

    pub fn spawn<Run>(
        &mut self,
        stage: Stage,
        name: &str,
        run: impl Fn(Bus, Config, Stop) -> Run + Send + 'static,
    ) where
        Run: Future<Output = Result<()>> + Send + 'static,
    {
        let (bus, config) = (self.bus.clone(), self.config.clone());
        self.supervisor.spawn(stage, name, move |stop| run(bus.clone(), config.clone(), stop));
    }

    /// Runs until a signal, a fatal error or `until`; with `ends`, also until the sources have
    /// ended and every queue is empty.
    pub async fn run(self, ends: bool, until: impl Future<Output = ()>) -> Result<()> {
        let Self { mut supervisor, mut signals, outbox, bus, health, monitor, .. } = self;
        let health = health::serve(health, bus.clone(), supervisor.failures());
        let work = async {
            if !ends {
                return Err(supervisor.fatal().await);
            }
            supervisor.finished(Stage::Capture).await?;
            outbox.drain.cancel();
            supervisor.finished(Stage::Deliver).await
        };
        let outcome = tokio::select! {
            outcome = work => outcome.map_err(Into::into),
            failed = health => failed,
            never = crate::heap::keep_trim() => match never {},
            () = until => Ok(()),
            () = signals.next() => {
                tracing::info!("stopping");
                Ok(())
            }
        };
        tokio::select! {
            () = async { supervisor.stop().await; bus.flush().await } => {}
            () = signals.next() => tracing::warn!("stopping at once"),
        }
        drop(monitor);
        outcome
    }
}

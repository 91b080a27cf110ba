//! The station's web page and its API. It knows only what it hears on the bus.

mod api;
mod history;
mod intake;
mod landing;
mod live;
mod plot;
mod records;
mod web;

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use skyrelay_actor::{Clock, Stage, Stop, Supervisor, lock};
use skyrelay_bus::{Bus, Files};
use skyrelay_config::Config;
use tokio::net::TcpListener;

use crate::history::History;
use crate::live::Live;

/// The service's name.
pub const NAME: &str = "dashboard";

const MAX_REQUEST_BYTES: usize = 4096;
const LISTEN_RETRY: Duration = Duration::from_secs(10);

/// What the parts of the service share.
struct Dashboard {
    bus: Bus,
    config: Config,
    files: Files,
    history: Arc<Mutex<History>>,
    live: Live,
}

fn now_unix_ms() -> i64 {
    Clock::default().now().as_millisecond()
}

/// Starts the service. It listens on `listener` if there is one, and else as the config says.
pub fn spawn(
    supervisor: &mut Supervisor,
    bus: &Bus,
    config: &Config,
    data_dir: PathBuf,
    listener: Option<TcpListener>,
) {
    intake::declare(bus);
    let shared = Arc::new((bus.clone(), config.clone(), data_dir, listener));
    supervisor.spawn(Stage::Show, NAME, move |stop| {
        let shared = shared.clone();
        async move { run(&shared.0, &shared.1, shared.2.clone(), shared.3.as_ref(), stop).await }
    });
}

async fn run(
    bus: &Bus,
    config: &Config,
    data_dir: PathBuf,
    listener: Option<&TcpListener>,
    stop: Stop,
) -> Result<()> {
    let (files, limit_bytes) = (bus.files(&data_dir), config.dashboard.history_limit_bytes);
    let history =
        tokio::task::spawn_blocking(move || History::open(&data_dir, limit_bytes)).await??;
    let history = Arc::new(Mutex::new(history));
    let dashboard = Arc::new(Dashboard {
        bus: bus.clone(),
        config: config.clone(),
        files,
        history,
        live: Live::new(config),
    });
    let serve = async {
        let bound;
        let listener = match listener {
            Some(listener) => listener,
            None => {
                bound = listen(config).await;
                &bound
            }
        };
        tracing::info!("the dashboard is at http://{}/", listener.local_addr()?);
        let served = dashboard.clone();
        match skyrelay_http::serve(listener, MAX_REQUEST_BYTES, move |request| {
            api::answer(served.clone(), request)
        })
        .await {}
    };
    tokio::select! {
        outcome = intake::run(&dashboard, &stop) => outcome,
        failed = dashboard.live.follow(bus) => failed,
        failed = serve => failed,
    }
}

/// The history is kept even while the port is taken.
async fn listen(config: &Config) -> TcpListener {
    let (address, mut has_complained) = (config.dashboard.listen, false);
    loop {
        match TcpListener::bind(address).await {
            Ok(listener) => return listener,
            Err(error) if !std::mem::replace(&mut has_complained, true) => {
                tracing::warn!(
                    "the dashboard cannot listen on {address}: {error}; stop what uses that port, or change `listen` under [dashboard]"
                );
            }
            Err(_) => {}
        }
        tokio::time::sleep(LISTEN_RETRY).await;
    }
}

impl Dashboard {
    /// Runs `work` off the async threads.
    async fn with_history<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut History) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        let history = self.history.clone();
        Ok(tokio::task::spawn_blocking(move || work(&mut lock(&history))).await??)
    }
}

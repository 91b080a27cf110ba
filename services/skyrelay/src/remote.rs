//! How commands reach a running station: through NATS, or a socket in its data directory.
//!
//! On the socket, a client sends one line, `listen PATTERN` or `ask SUBJECT`. Each message comes
//! back after its length in four bytes.

use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;
use skyrelay_actor::Stop;
use skyrelay_bus::{Bus, MAX_MESSAGE_BYTES, Subscription};
use skyrelay_config::Config;
use skyrelay_messages::{CommandReply, Message};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::cli::RunArgs;

const SOCKET: &str = "station.sock";
const MAX_CLIENTS: usize = 8;
const MAILBOX: usize = 256;
const MAX_LINE_BYTES: u64 = 256;
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Args)]
pub struct JsonArgs {
    #[command(flatten)]
    pub station: RunArgs,
    /// Print JSON instead of a table
    #[arg(long)]
    pub json: bool,
}

/// Makes a socket that only our own user may open, in place of one that a kill left behind.
pub fn bind(path: &Path) -> std::io::Result<UnixListener> {
    path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
    let is_socket = path.symlink_metadata().is_ok_and(|it| it.file_type().is_socket());
    if is_socket && std::os::unix::net::UnixStream::connect(path).is_err() {
        let _ = std::fs::remove_file(path);
    }
    let listener = UnixListener::bind(path)?;
    std::fs::set_permissions(path, PermissionsExt::from_mode(0o600)).map(|()| listener)
}

/// Serves the socket. The station works without it.
pub async fn serve(bus: Bus, data_dir: PathBuf, stop: Stop) -> Result<()> {
    let path = data_dir.join(SOCKET);
    let complain = |error: &_| {
        tracing::warn!("`status` and `tail` cannot reach this station: {}: {error}", path.display())
    };
    let Ok(listener) = bind(&path).inspect_err(complain) else { return Ok(()) };
    let mut clients = JoinSet::new();
    while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
        let (client, _) = accepted?;
        while clients.try_join_next().is_some() {}
        if clients.len() < MAX_CLIENTS {
            clients.spawn(serve_client(bus.clone(), client));
        }
    }
    let _ = std::fs::remove_file(&path);
    Ok(())
}

async fn serve_client(bus: Bus, client: UnixStream) -> Result<()> {
    let (reader, mut writer) = client.into_split();
    let (mut reader, mut line) = (BufReader::new(reader.take(MAX_LINE_BYTES)), String::new());
    timeout(PATIENCE, reader.read_line(&mut line)).await??;
    let mut send = async |payload: &[u8]| {
        writer.write_all(&[&(payload.len() as u32).to_be_bytes(), payload].concat()).await
    };
    match line.trim_end().split_once(' ') {
        Some(("ask", subject)) => Ok(send(&ask(&bus, subject).await.encode_to_vec()).await?),
        Some(("listen", pattern)) => {
            let mut messages = bus.subscribe(pattern, MAILBOX).await?;
            loop {
                tokio::select! {
                    envelope = messages.next() => send(&envelope?.payload).await?,
                    _ = reader.read_u8() => return Ok(()),
                }
            }
        }
        _ => Ok(()),
    }
}

async fn ask(bus: &Bus, subject: &str) -> CommandReply {
    bus.request(subject, &(), PATIENCE)
        .await
        .unwrap_or_else(|error| CommandReply { error: error.to_string() })
}

/// A running station.
pub enum Remote {
    Bus(Bus),
    Socket(PathBuf),
}

/// Messages from a running station.
pub enum Feed {
    Bus(Subscription),
    Socket(UnixStream),
}

impl Remote {
    /// `None` if no station runs on the data directory. With NATS, that is not known.
    pub async fn find(args: &RunArgs, config: &Config) -> Result<Option<Self>> {
        if let Some(url) = &args.nats {
            return Ok(Some(Self::Bus(Bus::connect(url, &config.bus).await?)));
        }
        let path = args.data_dir.path()?.join(SOCKET);
        match UnixStream::connect(&path).await {
            Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => Err(error)
                .with_context(|| {
                    format!("{} is another user's; run this as the station's", path.display())
                }),
            connected => Ok(connected.ok().map(|_| Self::Socket(path))),
        }
    }

    pub async fn running(args: &RunArgs) -> Result<Self> {
        let data_dir = args.data_dir.path()?;
        Self::find(args, &args.config.load()?).await?.with_context(|| {
            format!("no station is running on {}; start `skyrelay run`, or give its --data-dir or --nats", data_dir.display())
        })
    }

    /// The bus on which the station shares its files.
    pub fn bus(&self) -> Bus {
        match self {
            Self::Bus(bus) => bus.clone(),
            Self::Socket(_) => Bus::in_process(),
        }
    }

    async fn say(path: &Path, line: String) -> Result<Feed> {
        let mut socket = UnixStream::connect(path).await?;
        socket.write_all(line.as_bytes()).await?;
        Ok(Feed::Socket(socket))
    }

    pub async fn listen(&self, pattern: &str) -> Result<Feed> {
        match self {
            Self::Bus(bus) => Ok(Feed::Bus(bus.subscribe(pattern, MAILBOX).await?)),
            Self::Socket(path) => Self::say(path, format!("listen {pattern}\n")).await,
        }
    }

    /// Sends a command that has no fields.
    pub async fn command(&self, subject: &str) -> Result<()> {
        let reply: CommandReply = match self {
            Self::Bus(bus) => ask(bus, subject).await,
            Self::Socket(path) => Self::say(path, format!("ask {subject}\n")).await?.next().await?,
        };
        ensure!(
            reply.error.is_empty(),
            "{}",
            skyrelay_messages::text::printable(&reply.error, 400)
        );
        Ok(())
    }
}

impl Feed {
    /// After it has been cancelled, the feed is of no more use.
    pub async fn next<M: Message + Default>(&mut self) -> Result<M> {
        match self {
            Self::Bus(subscription) => Ok(subscription.next_decoded().await?),
            Self::Socket(socket) => {
                let len = socket.read_u32().await.ok().context("the station has stopped")?;
                let mut payload = vec![0; (len as usize).min(MAX_MESSAGE_BYTES)];
                socket.read_exact(&mut payload).await.ok().context("the station has stopped")?;
                Ok(M::decode(&*payload)?)
            }
        }
    }
}

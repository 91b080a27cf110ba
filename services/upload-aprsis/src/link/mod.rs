//! A connection that stays up: login, keep-alive and reconnection, over TCP or a WebSocket.

mod network;

use std::sync::Mutex;
use std::time::Duration;

pub(crate) use network::{Network, resolve};
use skyrelay_actor::{Backoff, lock};
use skyrelay_outbox::{Reply, Verdict};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};

use crate::login::Login;
use crate::{Packet, TOO_LATE};

const LONGEST_WAIT: Duration = Duration::from_secs(300);
const RECONNECT: Backoff = Backoff::new(Duration::from_secs(5), LONGEST_WAIT);
/// A link that lasted this long was healthy, so the next attempt is soon again.
const HEALTHY: Duration = Duration::from_secs(60);
const LOGIN_TIMEOUT: Duration = Duration::from_secs(15);
/// Servers send something every 20 s.
const SILENCE: Duration = Duration::from_secs(60);
const SONDE_SERVER_SILENCE: Duration = Duration::from_secs(300 * 60);
/// Asks a server for sondes to send nothing back.
const SONDE_FILTERS: &[u8] = b"#filter p/ZZ\r\n#filter -t/po\r\n";
const KEEPALIVE: Duration = Duration::from_secs(30);
/// A packet is small, so a write that blocks means that nothing is getting through.
const WRITE_TIMEOUT: Duration = Duration::from_secs(2);
const MAX_LINE_BYTES: usize = 2048;
/// The kernel does not announce that the server has taken what was written.
const ARRIVAL_POLL: Duration = Duration::from_millis(20);
const UNCONFIRMED: &str =
    "the link was lost before the server took it, and it must not be sent twice";

/// Why a connection ended.
pub(crate) enum Failure {
    Passing(String),
    /// Only the operator can cure it, so the server is left alone for the longest wait.
    Config(String),
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Failure::Passing(error.to_string())
    }
}

/// An open connection.
pub(crate) trait Wire: Send {
    /// Whatever comes next. Safe to cancel.
    fn read(&mut self) -> impl Future<Output = std::io::Result<Vec<u8>>> + Send;
    fn write(&mut self, bytes: Vec<u8>) -> impl Future<Output = std::io::Result<()>> + Send;
    fn keep_alive(&mut self) -> impl Future<Output = std::io::Result<()>> + Send;
    /// Whether the server's TCP has acknowledged all that was written.
    fn has_arrived(&self) -> bool;
    /// Whether the server speaks first.
    fn has_banner(&self) -> bool;
    /// Closes it so that nothing still unsent can arrive later.
    fn abort(self);
}

/// Opens connections.
pub(crate) trait Dialler: Send + Sync {
    type Wire: Wire;
    fn server(&self) -> &str;
    fn dial(&self, login: &Login) -> impl Future<Output = Result<Self::Wire, Failure>> + Send;
}

/// A packet, and who to tell when it is written and when it has arrived.
struct Order {
    packet: Packet,
    written: oneshot::Sender<()>,
    arrived: oneshot::Sender<()>,
}

/// Tells those who wait, if all has arrived.
fn confirm(wire: &impl Wire, waiting: &mut Vec<oneshot::Sender<()>>) {
    if wire.has_arrived() {
        for arrived in waiting.drain(..) {
            let _ = arrived.send(());
        }
    }
}

pub(crate) struct Link<D> {
    dialler: D,
    login: Login,
    orders: mpsc::Sender<Order>,
    waiting: tokio::sync::Mutex<mpsc::Receiver<Order>>,
    fault: Mutex<Option<String>>,
}

impl<D: Dialler> Link<D> {
    pub fn new(dialler: D, login: Login) -> Self {
        let (orders, waiting) = mpsc::channel(1);
        Self { dialler, login, orders, waiting: waiting.into(), fault: Mutex::default() }
    }

    pub fn fault(&self) -> Option<String> {
        lock(&self.fault).clone()
    }

    fn set_fault(&self, fault: Option<String>) {
        *lock(&self.fault) = fault;
    }

    /// Each packet waits for a verified link, but only until its deadline. Writing into a dead link
    /// succeeds, so the verdict waits until the packet has arrived or the link is given up.
    pub async fn send(&self, packets: &[Packet]) -> Reply {
        let mut arrivals = Vec::new();
        for packet in packets {
            let ((written, is_written), (arrived, arrival)) =
                (oneshot::channel(), oneshot::channel());
            let write = async {
                self.orders.send(Order { packet: packet.clone(), written, arrived }).await.ok()?;
                is_written.await.ok().map(|()| arrival)
            };
            arrivals.push(timeout_at(packet.deadline, write).await.ok().flatten());
        }
        let mut verdicts = Vec::new();
        for arrival in arrivals {
            verdicts.push(match arrival {
                None => Verdict::Expired(TOO_LATE.into()),
                Some(arrival) => arrival
                    .await
                    .map_or(Verdict::Expired(UNCONFIRMED.into()), |()| Verdict::Delivered),
            });
        }
        Reply::Settled(verdicts)
    }

    /// Holds one connection at a time, for ever.
    pub async fn keep_up(&self) {
        let mut orders = self.waiting.lock().await;
        let mut backoff = RECONNECT;
        loop {
            let failure = match self.dialler.dial(&self.login).await {
                Err(failure) => failure,
                Ok(mut wire) => {
                    let mut unconfirmed = Vec::new();
                    let Err(failure) =
                        self.converse(&mut wire, &mut orders, &mut unconfirmed, &mut backoff).await;
                    confirm(&wire, &mut unconfirmed);
                    wire.abort();
                    failure
                }
            };
            let (fault, wait) = match failure {
                Failure::Passing(cause) => {
                    (format!("no link to {}: {cause}", self.dialler.server()), backoff.next_wait())
                }
                Failure::Config(fault) => (fault, LONGEST_WAIT),
            };
            tracing::warn!(
                service = self.login.service(),
                "{fault}; trying again in {} s",
                wait.as_secs()
            );
            self.set_fault(Some(fault));
            sleep(wait).await;
        }
    }

    async fn converse(
        &self,
        wire: &mut D::Wire,
        orders: &mut mpsc::Receiver<Order>,
        unconfirmed: &mut Vec<oneshot::Sender<()>>,
        backoff: &mut Backoff,
    ) -> Result<std::convert::Infallible, Failure> {
        let no_answer = |_| Failure::Passing("the login was not answered".into());
        timeout(LOGIN_TIMEOUT, self.log_in(wire)).await.map_err(no_answer)??;
        tracing::info!(
            service = self.login.service(),
            server = self.dialler.server(),
            "logged in as {}",
            self.login.callsign
        );
        self.set_fault(None);

        let silence = if self.login.is_for_sondes { SONDE_SERVER_SILENCE } else { SILENCE };
        let blocked = |_| Failure::Passing("the connection is blocked".into());
        let (verified, mut last_read, mut last_written) =
            (Instant::now(), Instant::now(), Instant::now());
        loop {
            if !unconfirmed.is_empty() {
                confirm(wire, unconfirmed);
            }
            tokio::select! {
                // A closed connection is noticed before a packet is written into it.
                biased;
                () = sleep_until(last_read + silence) => return Err(Failure::Passing(format!("the server was silent for {} s", silence.as_secs()))),
                // Messages for stations that we gated come unasked, and are dropped.
                read = wire.read() => {
                    self.heed_late_refusal(&read?)?;
                    last_read = Instant::now();
                    if verified.elapsed() >= HEALTHY {
                        backoff.reset();
                    }
                }
                Some(Order { packet, written, arrived }) = orders.recv() => {
                    if Instant::now() < packet.deadline {
                        timeout(WRITE_TIMEOUT, wire.write([&packet.line[..], b"\r\n"].concat())).await.map_err(blocked)??;
                        let _ = written.send(());
                        unconfirmed.push(arrived);
                    }
                }
                () = sleep(ARRIVAL_POLL), if !unconfirmed.is_empty() => {}
                () = sleep_until(last_written + KEEPALIVE) => {
                    timeout(WRITE_TIMEOUT, wire.keep_alive()).await.map_err(blocked)??;
                    last_written = Instant::now();
                }
            }
        }
    }

    /// The verdict of a server for sondes is not waited for, so it can come at any time.
    fn heed_late_refusal(&self, received: &[u8]) -> Result<(), Failure> {
        let refuses = |line: &str| line.starts_with("# logresp") && line.contains(" unverified");
        match self.login.is_for_sondes && String::from_utf8_lossy(received).lines().any(refuses) {
            true => Err(Failure::Config(self.login.not_verified())),
            false => Ok(()),
        }
    }

    async fn log_in(&self, wire: &mut D::Wire) -> Result<(), Failure> {
        let login_line = self.login.line();
        if login_line.is_empty() {
            // The handshake carried the login, and would have failed.
            return Ok(());
        }
        let mut received = Vec::new();
        if self.login.is_for_sondes {
            wire.write([&login_line, SONDE_FILTERS].concat()).await?;
            let answer = next_line(wire, &mut received).await?;
            if !answer.starts_with('#') {
                return Err(Failure::Passing(format!("it said: {}", self.login.quote(&answer))));
            }
            return self.heed_late_refusal(&[answer.as_bytes(), b"\n", &received].concat());
        }
        if wire.has_banner() {
            let banner = next_line(wire, &mut received).await?;
            if !banner.starts_with('#') || banner.ends_with(" full") {
                return Err(Failure::Passing(format!("it said: {}", self.login.quote(&banner))));
            }
        }
        wire.write(login_line).await?;
        loop {
            let line = next_line(wire, &mut received).await?;
            match Vec::from_iter(line.split([' ', ',']).filter(|word| !word.is_empty()))[..] {
                ["#", "logresp", _, "verified", ..] => return Ok(()),
                ["#", "logresp", ..] => return Err(Failure::Config(self.login.not_verified())),
                ["#", "Invalid" | "Login", ..] => {
                    return Err(Failure::Config(format!(
                        "APRS-IS refused the login ({}); check `callsign`",
                        self.login.quote(&line)
                    )));
                }
                _ => {}
            }
        }
    }
}

/// The next line that is not empty. `received` keeps what came after it.
async fn next_line(wire: &mut impl Wire, received: &mut Vec<u8>) -> Result<String, Failure> {
    loop {
        match received.iter().position(|byte| b"\r\n".contains(byte)) {
            Some(0) => drop(received.remove(0)),
            Some(end) => {
                return Ok(String::from_utf8_lossy(received.drain(..end).as_slice()).into_owned());
            }
            None if received.len() > MAX_LINE_BYTES => {
                return Err(Failure::Passing("it is not an APRS-IS server".into()));
            }
            None => received.extend(wire.read().await?),
        }
    }
}

#[cfg(test)]
mod tests;

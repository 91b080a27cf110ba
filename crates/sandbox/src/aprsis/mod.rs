//! A stand-in for an APRS-IS server, as aprsc or as javAPRSSrvr. It shares no code with the gateway.

mod http;
mod rules;
mod stream;

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use skyrelay_actor::Stop;
use tokio::net::UdpSocket;
use tokio::task::JoinSet;
use tokio::time::Instant;

use self::rules::{Login, Packet};
use crate::stand_in::{ANY_LOCAL_PORT, keep, listen, lock, serve_http};

const SERVER_ID: &str = "SANDBOX";
const DUPLICATE_WINDOW: Duration = Duration::from_secs(30);
const MAX_LINE_BYTES: usize = 509;
const MAX_CLIENTS: usize = 32;

/// Which server program is played.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Software {
    /// One packet to a request, the login in the body, no gzip and no WebSocket.
    Aprsc,
    /// All the send-only options.
    Javaprssrvr,
}

struct State {
    software: Software,
    is_down: bool,
    /// The verified clients, each with the means to close it.
    clients: HashMap<String, Stop>,
    received: VecDeque<Vec<u8>>,
    relayed: VecDeque<Vec<u8>>,
    recent: HashMap<Vec<u8>, Instant>,
    requests: usize,
}

type Shared = Arc<Mutex<State>>;

/// The stand-in. It stops when dropped.
pub struct Server {
    tcp: SocketAddr,
    http: SocketAddr,
    udp: SocketAddr,
    state: Shared,
    _tasks: JoinSet<()>,
}

impl Server {
    /// Starts listening on free loopback ports.
    pub async fn start(software: Software) -> std::io::Result<Self> {
        Self::start_at(ANY_LOCAL_PORT, software).await
    }

    /// Only TCP is at `address`.
    pub(crate) async fn start_at(address: SocketAddr, software: Software) -> std::io::Result<Self> {
        let (clients, recent) = Default::default();
        let state = State {
            software,
            is_down: false,
            clients,
            received: VecDeque::new(),
            relayed: VecDeque::new(),
            recent,
            requests: 0,
        };
        let (state, mut tasks) = (Arc::new(Mutex::new(state)), JoinSet::new());

        let shared = state.clone();
        let http = serve_http(ANY_LOCAL_PORT, &mut tasks, move |request| {
            std::future::ready(http::answer(&shared, request))
        })
        .await?;
        let (listener, tcp) = listen(address).await?;
        let shared = state.clone();
        tasks.spawn(async move {
            let mut clients = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                while clients.try_join_next().is_some() {}
                if clients.len() < MAX_CLIENTS {
                    clients.spawn(stream::serve_tcp(shared.clone(), client));
                }
            }
        });
        let socket = UdpSocket::bind(ANY_LOCAL_PORT).await?;
        let (udp, shared) = (socket.local_addr()?, state.clone());
        tasks.spawn(async move {
            let mut datagram = [0; 2048];
            while let Ok(length) = socket.recv(&mut datagram).await {
                lock(&shared).take_datagram(&datagram[..length]);
            }
        });
        Ok(Self { tcp, http, udp, state, _tasks: tasks })
    }

    /// The value for `url` under `[aprsis]`, with the scheme `tcp`, `udp`, `http` or `ws`.
    pub fn url(&self, scheme: &str) -> String {
        match scheme {
            "tcp" => format!("tcp://{}", self.tcp),
            "udp" => format!("udp://{}", self.udp),
            _ => format!("{scheme}://{}", self.http),
        }
    }

    /// While down it drops its clients and takes nothing.
    pub fn set_down(&self, is_down: bool) {
        let mut state = lock(&self.state);
        state.is_down = is_down;
        state.clients.values().filter(|_| is_down).for_each(Stop::cancel);
    }

    /// The latest packets from verified clients, as they were sent.
    pub fn received(&self) -> Vec<Vec<u8>> {
        lock(&self.state).received.iter().cloned().collect()
    }

    /// The latest packets as the network would get them: checked, marked and without duplicates.
    pub fn relayed(&self) -> Vec<Vec<u8>> {
        lock(&self.state).relayed.iter().cloned().collect()
    }

    /// How many HTTP requests have come.
    pub fn requests(&self) -> usize {
        lock(&self.state).requests
    }
}

/// The lines of a body, without the empty ones.
fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split(|byte| b"\r\n".contains(byte)).filter(|line| !line.is_empty())
}

impl State {
    fn take_datagram(&mut self, datagram: &[u8]) {
        let mut lines = lines(datagram);
        if let (Some(Login::Verified(login)), Some(line), false) =
            (lines.next().map(rules::read_login), lines.next(), self.is_down)
        {
            self.take(&login, line, self.software == Software::Aprsc);
        }
    }

    /// Returns whether the packet was sound. A duplicate is.
    fn take(&mut self, login: &str, line: &[u8], loses_gate: bool) -> bool {
        keep(&mut self.received, line.to_vec());
        let Some(mut packet) = Packet::read(line) else { return false };
        let construct = packet.path.iter().position(|hop| hop.starts_with("qA"));
        if loses_gate {
            packet.path.truncate(construct.unwrap_or(usize::MAX));
            packet.path.extend(["TCPIP*", "qAU", SERVER_ID]);
        } else if packet.source == login {
            packet.path = vec!["TCPIP*", "qAC", SERVER_ID];
        } else if construct.is_none() {
            packet.path.extend(["qAS", login]);
        }
        let relayed = packet.line();
        self.recent.retain(|_, first| first.elapsed() < DUPLICATE_WINDOW);
        let fits = relayed.len() <= MAX_LINE_BYTES;
        if fits && !self.recent.contains_key(&packet.duplicate_key()) {
            self.recent.insert(packet.duplicate_key(), Instant::now());
            keep(&mut self.relayed, relayed);
        }
        fits
    }
}

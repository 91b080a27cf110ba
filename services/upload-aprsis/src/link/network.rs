//! Real connections: TCP, and WebSockets with or without TLS.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use rustix::net::sockopt;
use skyrelay_config::{Aprsis, Transport, Url};
use skyrelay_http::header;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{self, Message};

use super::{Dialler, Failure, Wire};
use crate::login::Login;

const FILTERED_FEED_PORT: u16 = 14580;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
const MAX_ADDRESSES: usize = 8;
/// The kernel gives up on data that the server has not taken after this long.
#[cfg(target_os = "linux")]
const UNACKNOWLEDGED_MS: u32 = 10_000;
const MAX_MESSAGE_BYTES: usize = 64 << 10;

fn host(url: &Url) -> &str {
    url.host_str().unwrap_or_default().trim_matches(['[', ']'])
}

/// A fresh look-up, in random order, since a rotating name's answer changes within minutes.
pub(crate) async fn resolve(url: &Url, default_port: u16) -> io::Result<Vec<SocketAddr>> {
    let mut addresses: Vec<_> =
        lookup_host((host(url), url.port_or_known_default().unwrap_or(default_port)))
            .await?
            .collect();
    fastrand::shuffle(&mut addresses);
    addresses.truncate(MAX_ADDRESSES);
    Ok(addresses)
}

async fn within<T>(step: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    timeout(CONNECT_TIMEOUT, step).await.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))
}

/// `None` where the system does not say.
#[expect(unsafe_code, reason = "no crate wraps this request")]
fn unacknowledged_bytes(socket: &impl AsRawFd) -> Option<libc::c_int> {
    let mut bytes: libc::c_int = 0;
    // SAFETY: the socket is open, and the request writes one int.
    let status = unsafe { libc::ioctl(socket.as_raw_fd(), libc::TIOCOUTQ, &raw mut bytes) };
    (status == 0).then_some(bytes)
}

pub(crate) struct Network {
    url: Url,
    is_websocket: bool,
    tls: Option<TlsConnector>,
}

trait Duplex: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Duplex for T {}

enum Stream {
    Tcp(TcpStream),
    WebSocket(Box<WebSocketStream<Box<dyn Duplex>>>),
}

pub(crate) struct Connection {
    stream: Stream,
    /// The socket under all the layers.
    socket: OwnedFd,
}

impl Network {
    pub fn new(settings: &Aprsis) -> Self {
        let url = settings.upload.url.clone();
        let tls = (url.scheme() == "wss").then(|| skyrelay_http::tls_config().into());
        Self { url, is_websocket: settings.transport == Transport::WebSocket, tls }
    }

    pub fn tcp(url: Url) -> Self {
        Self { url, is_websocket: false, tls: None }
    }

    async fn connect(&self) -> io::Result<TcpStream> {
        let mut outcome = Err(io::ErrorKind::NotFound.into());
        for address in within(resolve(&self.url, FILTERED_FEED_PORT)).await? {
            outcome = within(TcpStream::connect(address)).await;
            if outcome.is_ok() {
                break;
            }
        }
        let tcp = outcome?;
        tcp.set_nodelay(true)?;
        #[cfg(target_os = "linux")]
        sockopt::set_tcp_user_timeout(&tcp, UNACKNOWLEDGED_MS)?;
        Ok(tcp)
    }

    async fn upgrade(&self, tcp: TcpStream, login: &Login) -> Result<Stream, Failure> {
        let stream: Box<dyn Duplex> = match &self.tls {
            Some(tls) => Box::new(
                tls.connect(host(&self.url).to_owned().try_into().map_err(io::Error::other)?, tcp)
                    .await?,
            ),
            None => Box::new(tcp),
        };
        let mut request = self.url.as_str().into_client_request().map_err(io::Error::other)?;
        request.headers_mut().insert(
            header::USER_AGENT,
            header::HeaderValue::from_static(skyrelay_http::USER_AGENT),
        );
        request.headers_mut().extend(login.header().map(|value| (header::AUTHORIZATION, value)));
        let limits = WebSocketConfig::default()
            .max_message_size(Some(MAX_MESSAGE_BYTES))
            .max_frame_size(Some(MAX_MESSAGE_BYTES));
        let is_unverified = |info: &header::HeaderValue| {
            info.to_str().is_ok_and(|info| info.contains("unverified"))
        };
        match tokio_tungstenite::client_async_with_config(request, stream, Some(limits)).await {
            Ok((_, answer))
                if answer.headers().get("authentication-info").is_some_and(is_unverified) =>
            {
                Err(Failure::Config(login.not_verified()))
            }
            Ok((socket, _)) => Ok(Stream::WebSocket(socket.into())),
            Err(tungstenite::Error::Http(answer)) => Err(match answer.status().as_u16() {
                401 | 403 => Failure::Config(login.not_verified()),
                409 => Failure::Config(format!(
                    "{} is logged in there already; give this gateway an SSID of its own",
                    login.callsign
                )),
                426 => Failure::Config(
                    "the server refused the WebSocket upgrade (426); a proxy may be in the way"
                        .into(),
                ),
                // A rotating name may lead to a server that has them next time.
                _ => Failure::Passing(format!(
                    "it answered {}; aprsc has no WebSockets",
                    answer.status()
                )),
            }),
            Err(error) => Err(io::Error::other(error).into()),
        }
    }
}

impl Dialler for Network {
    type Wire = Connection;

    fn server(&self) -> &str {
        self.url.as_str()
    }

    async fn dial(&self, login: &Login) -> Result<Connection, Failure> {
        let tcp = self.connect().await?;
        let socket = tcp.as_fd().try_clone_to_owned()?;
        let stream = match self.is_websocket {
            true => within(async { Ok(self.upgrade(tcp, login).await) }).await??,
            false => Stream::Tcp(tcp),
        };
        Ok(Connection { stream, socket })
    }
}

impl Wire for Connection {
    async fn read(&mut self) -> io::Result<Vec<u8>> {
        let closed = || {
            io::Error::other(
                "the server closed the connection; another program may have logged in with this callsign",
            )
        };
        match &mut self.stream {
            Stream::Tcp(tcp) => {
                let mut bytes = Vec::with_capacity(1024);
                if tcp.read_buf(&mut bytes).await? == 0 { Err(closed()) } else { Ok(bytes) }
            }
            Stream::WebSocket(socket) => {
                match socket.next().await.transpose().map_err(io::Error::other)? {
                    None | Some(Message::Close(_)) => Err(closed()),
                    // A message is a whole line, with or without its ending.
                    Some(message) => Ok([&message.into_data()[..], b"\n"].concat()),
                }
            }
        }
    }

    async fn write(&mut self, bytes: Vec<u8>) -> io::Result<()> {
        match &mut self.stream {
            Stream::Tcp(tcp) => tcp.write_all(&bytes).await,
            // A packet need not be UTF-8, which a text message must be.
            Stream::WebSocket(socket) => {
                socket.send(Message::binary(bytes)).await.map_err(io::Error::other)
            }
        }
    }

    async fn keep_alive(&mut self) -> io::Result<()> {
        match &mut self.stream {
            Stream::Tcp(tcp) => tcp.write_all(b"#\r\n").await,
            // A send-only port may say nothing by itself, but must answer this.
            Stream::WebSocket(socket) => {
                socket.send(Message::Ping(Default::default())).await.map_err(io::Error::other)
            }
        }
    }

    fn has_arrived(&self) -> bool {
        unacknowledged_bytes(&self.socket).is_none_or(|bytes| bytes == 0)
    }

    fn has_banner(&self) -> bool {
        matches!(self.stream, Stream::Tcp(_))
    }

    fn abort(self) {
        let _ = sockopt::set_socket_linger(&self.socket, Some(Duration::ZERO));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn bytes_count_as_unacknowledged_until_the_server_takes_them() {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        let (mut server, _) = listener.accept().await.unwrap();
        client.writable().await.unwrap();
        let written: usize = std::iter::from_fn(|| client.try_write(&[0; 4096]).ok()).sum();
        assert!(unacknowledged_bytes(&client) > Some(0));
        server.read_exact(&mut vec![0; written]).await.unwrap();
        let all_is_taken = async {
            while unacknowledged_bytes(&client) != Some(0) {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        };
        timeout(Duration::from_secs(60), all_is_taken).await.unwrap();
    }
}

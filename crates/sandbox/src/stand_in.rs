//! What the stand-ins have in common.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

pub(crate) use skyrelay_actor::lock;
use skyrelay_http::{MAX_BODY_BYTES, Request, Response, StatusCode, respond, serve};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

/// A stand-in forgets what is older, so that a demo can run for ever.
const MAX_KEPT: usize = 20_000;

pub(crate) const ANY_LOCAL_PORT: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 0);

pub(crate) fn keep<T>(kept: &mut VecDeque<T>, item: T) {
    if kept.len() == MAX_KEPT {
        kept.pop_front();
    }
    kept.push_back(item);
}

pub(crate) async fn listen(address: SocketAddr) -> io::Result<(TcpListener, SocketAddr)> {
    let listener = TcpListener::bind(address).await?;
    let address = listener.local_addr()?;
    Ok((listener, address))
}

/// Serves HTTP for as long as `tasks` is kept.
pub(crate) async fn serve_http<Answer>(
    address: SocketAddr,
    tasks: &mut JoinSet<()>,
    handler: impl Fn(Request) -> Answer + Send + Sync + 'static,
) -> io::Result<SocketAddr>
where
    Answer: Future<Output = Response> + Send + 'static,
{
    let (listener, address) = listen(address).await?;
    tasks.spawn(async move { match serve(&listener, MAX_BODY_BYTES, handler).await {} });
    Ok(address)
}

pub(crate) fn text(status: StatusCode, body: &str) -> Response {
    respond(status, "text/plain; charset=UTF-8", body.to_owned())
}

/// A header's value, or nothing.
pub(crate) fn header<'a>(request: &'a Request, name: &str) -> &'a str {
    request.headers().get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

/// The body, unpacked if it says that it is gzipped.
pub(crate) fn plain_body(request: &Request) -> io::Result<Vec<u8>> {
    if header(request, "content-encoding") != "gzip" {
        return Ok(request.body().to_vec());
    }
    let mut plain = Vec::new();
    flate2::read::GzDecoder::new(request.body().as_ref())
        .take(MAX_BODY_BYTES as u64)
        .read_to_end(&mut plain)?;
    Ok(plain)
}

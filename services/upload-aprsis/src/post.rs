//! The send-only HTTP port. A rotating name may lead to aprsc one time and javAPRSSrvr the next.

use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

use skyrelay_config::Aprsis;
use skyrelay_http::header::{self, HeaderValue};
use skyrelay_http::{Client, Error, Method, Request, Response, Timeouts};
use skyrelay_outbox::{Reply, Verdict};
use tokio::time::Instant;

use crate::login::Login;
use crate::{Packet, TOO_LATE};

const TIMEOUTS: Timeouts =
    Timeouts { connect: Duration::from_secs(15), answer: Duration::from_secs(10) };
/// With the login, a body stays within aprsc's 2048 bytes, the lower of the two servers' limits.
const MAX_PACKETS_BYTES: usize = 1900;
/// After a fault in the config, the server is left alone this long.
const REST: Duration = Duration::from_secs(300);

#[derive(Default)]
struct State {
    /// The last server counted our packets, so it takes several to a request.
    takes_several: bool,
    fault: Option<(String, Instant)>,
}

pub(crate) struct Post {
    client: Client,
    url: String,
    gzip: bool,
    login: Login,
    state: Mutex<State>,
}

/// What to do about a status that is not a success.
#[derive(Debug, PartialEq)]
enum Action {
    /// The packets are at fault.
    Refuse(&'static str),
    /// The config is, so the next packets would fare no better.
    Rest(&'static str),
    Split,
    Retry(&'static str),
}

fn action(status: u16) -> Action {
    match status {
        400 => Action::Refuse(
            "it could not read the packet; note that aprsc takes neither `gzip` nor `authorization`",
        ),
        401 => Action::Rest(
            "it refused the Authorization header; check `passcode`, or remove `authorization`",
        ),
        403 => Action::Rest("it refused the login; check `callsign` and `passcode`"),
        404 => Action::Rest("it has no such path; `url` should end at the port"),
        405 | 501 => Action::Rest("it takes no packets on this port; check the port in `url`"),
        407 => Action::Rest("the proxy wants a password; put it in the proxy variable"),
        409 => Action::Refuse(
            "this callsign is logged in there already; give this gateway an SSID of its own",
        ),
        411 => Action::Refuse("it missed the body's length; a proxy may be changing the request"),
        413 => Action::Split,
        415 => Action::Rest("it does not take this content; remove `gzip`"),
        417 => {
            Action::Refuse("the body did not match its length; a proxy may be changing the request")
        }
        426 => Action::Rest("it wants a WebSocket; use ws:// or wss:// in `url`"),
        408 | 429 | 500.. => Action::Retry("it is busy or failing"),
        300..=399 => Action::Rest("it has moved; change `url`"),
        _ => Action::Refuse("that is no answer that an APRS-IS server gives; check `url`"),
    }
}

impl Post {
    pub fn new(settings: &Aprsis, login: Login) -> Self {
        Self {
            client: Client::new(TIMEOUTS),
            url: settings.upload.url.to_string(),
            gzip: settings.gzip,
            login,
            state: Mutex::default(),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        skyrelay_actor::lock(&self.state)
    }

    pub fn fault(&self) -> Option<String> {
        self.state().fault.as_ref().map(|(fault, _)| fault.clone())
    }

    /// How many lines of these lengths go in the next request.
    pub fn how_many_fit(&self, lengths: impl Iterator<Item = usize>) -> usize {
        let mut room = if self.state().takes_several { MAX_PACKETS_BYTES } else { 0 };
        lengths
            .map_while(|length| room.checked_sub(length + 2).map(|left| room = left))
            .count()
            .max(1)
    }

    pub async fn send(&self, packets: &[Packet]) -> Reply {
        let all = |verdict| Reply::Settled(vec![verdict; packets.len()]);
        if let Some((fault, _)) =
            self.state().fault.clone().filter(|(_, since)| since.elapsed() < REST)
        {
            return all(Verdict::Withheld(fault));
        }
        let time_left = packets
            .iter()
            .map(|packet| packet.deadline.saturating_duration_since(Instant::now()))
            .min();
        let Some(time_left) = time_left.filter(|left| !left.is_zero()) else {
            return Reply::Failed(TOO_LATE.into());
        };
        match self.client.connecting_within(time_left).send(self.request(packets)).await {
            Ok(response) => self.read(&response, packets.len()),
            Err(error @ Error::NotSent(_)) => Reply::Failed(error.to_string()),
            Err(error) => Reply::Uncertain(error.to_string()),
        }
    }

    fn request(&self, packets: &[Packet]) -> Request {
        let mut body = self.login.line();
        body.extend(packets.iter().flat_map(|packet| packet.line.iter().chain(b"\r\n")));
        let mut request = Request::new(body.into());
        *request.method_mut() = Method::POST;
        *request.uri_mut() = self.url.parse().unwrap_or_default();
        let headers = request.headers_mut();
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/octet-stream"));
        headers.insert("accept-type", HeaderValue::from_static("text/plain"));
        headers.extend(self.login.header().map(|value| (header::AUTHORIZATION, value)));
        if self.gzip { skyrelay_http::gzipped(request) } else { request }
    }

    fn read(&self, response: &Response, sent: usize) -> Reply {
        let header = |name| response.headers().get(name).and_then(|value| value.to_str().ok());
        let counted = header("x-packetsrcvd").and_then(|count| count.trim().parse::<usize>().ok());
        let is_unverified =
            header("authentication-info").is_some_and(|info| info.contains("unverified"));
        let says = |advice| {
            format!(
                "APRS-IS answered {}: {advice}",
                self.login.quote(&skyrelay_http::describe(response))
            )
        };
        let mut state = self.state();
        *state = State {
            takes_several: counted.is_some() && response.status().is_success(),
            fault: None,
        };
        let reason = match (response.status().as_u16(), counted) {
            _ if is_unverified => {
                state.fault.insert((self.login.not_verified(), Instant::now())).0.clone()
            }
            (200 | 204, Some(counted)) => {
                let dropped = || {
                    Verdict::Refused(format!("APRS-IS passed on only {counted} of {sent} packets"))
                };
                return Reply::Settled(
                    (0..sent)
                        .map(|at| if at < counted { Verdict::Delivered } else { dropped() })
                        .collect(),
                );
            }
            // aprsc reads the first packet and ignores the rest, which go again.
            (200 | 204, None) => return Reply::Settled(vec![Verdict::Delivered]),
            (status, _) => match action(status) {
                Action::Refuse(advice) => says(advice),
                Action::Rest(advice) => {
                    state.fault.insert((says(advice), Instant::now())).0.clone()
                }
                Action::Split => return Reply::Rejected(says("the body is too large")),
                Action::Retry(advice) => return Reply::Failed(says(advice)),
            },
        };
        Reply::Settled(vec![Verdict::Refused(reason); sent])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn post() -> Post {
        let config = "[aprsis]\nenabled = true\ncallsign = 'Q0GW'\npasscode = 25989\nurl = 'http://127.0.0.1:1'";
        let settings = skyrelay_config::Config::from_toml(config).unwrap().aprsis;
        Post::new(&settings, Login::new(&settings))
    }

    fn response(status: u16, header: Option<(&'static str, &'static str)>) -> Response {
        let mut response = skyrelay_http::respond(
            status.try_into().unwrap(),
            "text/plain",
            "bad: user Q0GW pass 25989",
        );
        response.headers_mut().extend(header.map(|(name, value)| {
            (name.parse::<header::HeaderName>().unwrap(), value.parse::<HeaderValue>().unwrap())
        }));
        response
    }

    #[test]
    fn several_packets_go_only_to_a_server_that_counts_them() {
        let post = post();
        let fitting = || post.how_many_fit([500; 9].into_iter());
        assert_eq!(fitting(), 1);
        let reply = post.read(&response(204, Some(("x-packetsrcvd", "1"))), 2);
        assert!(
            matches!(&reply, Reply::Settled(all) if matches!(all[..], [Verdict::Delivered, Verdict::Refused(_)]))
        );
        assert_eq!(fitting(), 3);
        assert_eq!(post.read(&response(200, None), 3), Reply::Settled(vec![Verdict::Delivered]));
        assert_eq!(fitting(), 1);
    }

    #[test]
    fn each_status_has_its_own_message_and_none_shows_the_passcode() {
        let mut advice = std::collections::HashSet::new();
        for status in [400, 401, 403, 404, 405, 409, 411, 413, 415, 417, 426, 503] {
            let post = post();
            let reply = post.read(&response(status, None), 1);
            assert_eq!(matches!(reply, Reply::Failed(_)), status == 503);
            assert_eq!(post.fault().is_some(), [401, 403, 404, 405, 415, 426].contains(&status));
            assert!(
                !format!("{reply:?}").contains("25989")
                    && advice.insert(format!("{:?}", action(status)))
            );
        }
        let post = post();
        post.read(&response(204, Some(("authentication-info", "login=unverified"))), 1);
        assert!(post.fault().unwrap().contains("passcode"));
    }
}

//! All four stand-ins, and a page from which to watch them and take them down.

use std::collections::HashSet;
use std::io;
use std::net::{IpAddr, SocketAddr};

use serde_json::{Value, json};
use skyrelay_actor::Clock;
use skyrelay_http::{Request, Response, StatusCode, respond};

use crate::aprsis::{self, Software};
use crate::leosatdata::Leosatdata;
use crate::sondehub::Sondehub;
use crate::stand_in::{ANY_LOCAL_PORT, text};
use crate::wsprnet::Wsprnet;

/// Of SondeHub, APRS-IS, WSPRnet and leosatdata.
const PORTS: [u16; 4] = [8081, 14580, 8082, 8083];

/// The four stand-ins. They stop when dropped.
#[non_exhaustive]
pub struct Services {
    /// SondeHub's.
    pub sondehub: Sondehub,
    /// APRS-IS's.
    pub aprsis: aprsis::Server,
    /// WSPRnet's.
    pub wsprnet: Wsprnet,
    /// leosatdata's.
    pub leosatdata: Leosatdata,
}

impl Services {
    /// Starts them on free loopback ports.
    pub async fn start() -> io::Result<Self> {
        Self::start_at([ANY_LOCAL_PORT; 4]).await
    }

    /// Starts them on the ports 8081, 14580, 8082 and 8083 of `host`.
    pub async fn start_on_fixed_ports(host: IpAddr) -> io::Result<Self> {
        Self::start_at(PORTS.map(|port| SocketAddr::new(host, port))).await
    }

    async fn start_at(
        [sondehub, aprsis, wsprnet, leosatdata]: [SocketAddr; 4],
    ) -> io::Result<Self> {
        Ok(Self {
            sondehub: Sondehub::start_at(sondehub).await?,
            aprsis: aprsis::Server::start_at(aprsis, Software::Aprsc).await?,
            wsprnet: Wsprnet::start_at(wsprnet).await?,
            leosatdata: Leosatdata::start_at(leosatdata, Clock::default()).await?,
        })
    }

    /// `GET /` counts what each remembers. `PUT /down/NAME` takes one down, and `DELETE` ends that.
    pub fn answer(&self, request: &Request) -> Response {
        let (method, path) = (request.method().as_str(), request.uri().path());
        let is_down = method == "PUT";
        match (method, path.strip_prefix("/down/")) {
            ("GET", _) if path == "/" => {}
            ("PUT" | "DELETE", Some("sondehub")) => self.sondehub.behave(|behaviour| {
                behaviour.fail_with = is_down.then_some(StatusCode::SERVICE_UNAVAILABLE);
            }),
            ("PUT" | "DELETE", Some("aprsis")) => self.aprsis.set_down(is_down),
            ("PUT" | "DELETE", Some("wsprnet")) => self.wsprnet.set_down(is_down),
            ("PUT" | "DELETE", Some("leosatdata")) => self.leosatdata.set_down(is_down),
            _ => {
                let help = "try GET /, or PUT or DELETE /down/ and sondehub, aprsis, wsprnet or leosatdata";
                return text(StatusCode::NOT_FOUND, help);
            }
        }
        respond(StatusCode::OK, "application/json", self.counts().to_string())
    }

    /// A record that SondeHub got twice counts once, as it does there.
    fn counts(&self) -> Value {
        let key =
            |record: &Value| ["serial", "frame", "datetime"].map(|key| record[key].to_string());
        let frames: HashSet<_> = self.sondehub.received().iter().map(key).collect();
        json!({
            "sondehub": frames.len(),
            "aprsis": self.aprsis.received().len(),
            "wsprnet": self.wsprnet.spots().len(),
            "leosatdata": self.leosatdata.observations().len(),
        })
    }
}

//! A host and port to connect or send to.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use url::Url;

use crate::document::Value;
use crate::value;

/// A host and port. It holds no credentials, so it may be logged.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endpoint {
    /// A name in lower case, or an address; an IPv6 address has no brackets.
    pub host: String,
    /// The port.
    pub port: u16,
}

impl Endpoint {
    pub(crate) fn new(host: &str, port: u16) -> Self {
        Self { host: host.to_lowercase(), port }
    }

    /// Whether it names this machine, judged without asking DNS.
    pub fn is_loopback(&self) -> bool {
        self.host == "localhost"
            || self.host.parse().is_ok_and(|ip: IpAddr| ip.to_canonical().is_loopback())
    }

    /// Whether it stands for every machine on the local network.
    pub fn is_broadcast(&self) -> bool {
        self.host.parse() == Ok(Ipv4Addr::BROADCAST)
    }

    /// A host, a port or both, with the rest from `self`; or `true` for `self`. No message repeats
    /// the value, which may hold a password.
    pub(crate) fn parse(&self, value: &Value) -> Result<Self, String> {
        let text = value::text(value)?.to_lowercase();
        let with_host = || {
            let url: Url = format!("tcp://{}", text.trim_start_matches("tcp://")).parse().ok()?;
            let is_bare = url.username().is_empty()
                && url.password().is_none()
                && url.query().is_none()
                && url.path().len() <= 1;
            let host = match url.host_str().filter(|_| is_bare)? {
                "broadcast" => "255.255.255.255",
                host => host.trim_matches(['[', ']']),
            };
            Some(Self::new(host, url.port().unwrap_or(self.port)))
        };
        let endpoint = if text.bytes().all(|byte| byte.is_ascii_digit()) {
            text.parse().ok().map(|port| Self::new(&self.host, port))
        } else if let Ok(is_on) = value::switch(value) {
            is_on.then(|| self.clone())
        } else if text.parse::<Ipv6Addr>().is_ok() {
            Some(Self::new(&text, self.port))
        } else {
            with_host()
        };
        endpoint.filter(|endpoint| endpoint.port != 0).ok_or_else(|| {
            format!("give a host, a port or both, such as \"localhost:{}\"", self.port)
        })
    }

    /// The same, where `false` stands for nothing.
    pub(crate) fn parse_optional(&self, value: &Value) -> Result<Option<Self>, String> {
        match value::switch(value) {
            Ok(is_on) => Ok(is_on.then(|| self.clone())),
            Err(_) => self.parse(value).map(Some),
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.host.contains(':') {
            true => write!(f, "[{}]:{}", self.host, self.port),
            false => write!(f, "{}:{}", self.host, self.port),
        }
    }
}

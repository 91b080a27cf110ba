//! `[aprsis]`.

use std::time::Duration;

use crate::document::Value;
use crate::section::Section;
use crate::station::{Station, service_callsign};
use crate::upload::{Secret, Service, Upload};
use crate::value::{self, choice, duration, switch};

const APRSIS: Service = Service {
    public_url: "tcp://rotate.aprs2.net:14580",
    public_domains: &["aprs2.net", "aprs.net", "aprs-is.net", "ametx.com"],
    schemes: &["tcp", "http", "https", "ws", "wss", "udp"],
    default_max_age: Duration::from_secs(10),
    // Past the servers' 30 s window for duplicates, a late copy makes a station jump back.
    max_age_s: 3.0..=15.0,
    max_age_wanted: "3 to 15 s; late APRS is harmful",
};
/// What the APRS specification allows after a position.
const MAX_COMMENT_BYTES: usize = 43;

/// The receive-only gateway to APRS-IS.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Aprsis {
    /// The keys that all services share.
    pub upload: Upload,
    /// What the URL's scheme asks for.
    pub transport: Transport,
    /// The login, in upper case and with no `-0`. It is valid if uploads are enabled.
    pub callsign: String,
    /// It matches `callsign` if uploads are enabled.
    pub passcode: Secret,
    /// How HTTP and WebSocket carry the login.
    pub authorization: Authorization,
    /// HTTP bodies are compressed.
    pub gzip: bool,
    /// The station's own position report.
    pub beacon: Option<Beacon>,
}

/// How packets reach APRS-IS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    /// A connection that stays up, as gateways normally use.
    Tcp,
    /// The same inside a WebSocket, with or without TLS.
    WebSocket,
    /// A POST for each packet or few, with or without TLS.
    Http,
    /// A datagram for each packet.
    Udp,
}

/// Where the login goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Authorization {
    /// Before the packets. Every server takes this.
    Body,
    /// `Authorization: APRS-IS`.
    AprsIs,
    /// `Authorization: Basic`.
    Basic,
}

/// The station's own position report.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Beacon {
    /// The time between reports.
    pub interval: Duration,
    /// The symbol table or overlay, then the symbol.
    pub symbol: [char; 2],
    /// The text after the position.
    pub comment: String,
}

impl Aprsis {
    pub(crate) fn read(mut section: Section, station_section: &Section, station: &Station) -> Self {
        let upload = Upload::read(&mut section, station_section, &APRSIS);
        let transport = match upload.url.scheme() {
            "http" | "https" => Transport::Http,
            "ws" | "wss" => Transport::WebSocket,
            "udp" => Transport::Udp,
            _ => Transport::Tcp,
        };
        let callsign = service_callsign(&mut section, station)
            .map(|call| call.strip_suffix("-0").unwrap_or(&call).to_owned());
        let passcode = section.get("passcode", value::text);
        if let Some(callsign) = callsign.as_ref().filter(|_| upload.enabled) {
            check_login(&section, callsign, passcode.as_deref());
        }
        let ways = [
            ("body", Authorization::Body),
            ("aprs-is", Authorization::AprsIs),
            ("basic", Authorization::Basic),
        ];
        let authorization =
            section.get("authorization", |way| choice(way, &ways)).unwrap_or(Authorization::Body);
        if authorization != Authorization::Body
            && matches!(transport, Transport::Tcp | Transport::Udp)
        {
            section.fault(
                "authorization",
                "only an http, https, ws or wss `url` has a header for it; remove it",
            );
        }
        let gzip = section.get("gzip", switch).unwrap_or(false);
        if gzip && transport != Transport::Http {
            section.fault("gzip", "only an http or https `url` can be compressed; remove it");
        }
        let beacon = Beacon::read(&mut section, APRSIS.is_public(&upload.url));
        if beacon.is_some() && station.location.is_none() {
            section.fault(
                "beacon",
                "it needs a position; add `latitude` and `longitude` under [station]",
            );
        }
        let passcode =
            Secret(passcode.and_then(|text| text.parse::<u16>().ok()).unwrap_or(0).to_string());
        Self {
            upload,
            transport,
            callsign: callsign.unwrap_or_default(),
            passcode,
            authorization,
            gzip,
            beacon,
        }
    }
}

/// No message gives the passcode, right or wrong.
fn check_login(section: &Section, callsign: &str, passcode: Option<&str>) {
    let (base, ssid) = callsign.split_once('-').unwrap_or((callsign, "1"));
    let is_word = |text: &str, most| {
        (1..=most).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_alphanumeric())
    };
    if callsign.len() > 9 || !is_word(base, 9) || !is_word(ssid, 2) || ssid.starts_with('0') {
        let problem = format!(
            "`{callsign}` is no APRS-IS login; under [aprsis] give up to 9 letters and digits with an SSID, such as \"Q0GW-10\""
        );
        return section.fault("callsign", &problem);
    }
    let words = base
        .as_bytes()
        .chunks(2)
        .map(|pair| u16::from_be_bytes([pair[0], pair.get(1).copied().unwrap_or(0)]));
    let right = words.fold(0x73E2, |hash, word| hash ^ word) & 0x7FFF;
    match passcode {
        Some(given) if given.parse() == Ok(right) => {}
        Some(_) => section.fault("passcode", &format!("it is not the passcode of {base}, so the server would drop every packet; check both")),
        None if section.has("passcode") => {}
        None => section.fault("passcode", "a gateway needs your APRS-IS passcode; add it under [aprsis]"),
    }
}

impl Beacon {
    fn read(section: &mut Section, is_public: bool) -> Option<Self> {
        let interval = match is_public {
            true => duration(600.0..=86_400.0, "10 min to 24 h, such as \"30 min\""),
            false => duration(1.0..=86_400.0, "1 s to 24 h"),
        };
        let beacon = Self {
            interval: section.get("beacon_interval", interval).unwrap_or(Duration::from_secs(1800)),
            // A gateway with the overlay for "receive only".
            symbol: section.get("beacon_symbol", symbol).unwrap_or(['R', '&']),
            comment: section
                .get("beacon_comment", comment)
                .unwrap_or("skyrelay receive-only IGate".into()),
        };
        section.get("beacon", switch).unwrap_or(false).then_some(beacon)
    }
}

fn symbol(value: &Value) -> Result<[char; 2], String> {
    match Vec::from_iter(value::text(value)?.chars())[..] {
        [table @ ('/' | '\\' | '0'..='9' | 'A'..='Z'), code @ '!'..='~'] => Ok([table, code]),
        _ => Err("give the table or overlay and then the symbol, such as \"R&\"".into()),
    }
}

fn comment(value: &Value) -> Result<String, String> {
    value::short_text(value, MAX_COMMENT_BYTES)
}

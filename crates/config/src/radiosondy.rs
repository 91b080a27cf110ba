//! `[radiosondy]`.

use std::time::Duration;

use crate::document::Value;
use crate::endpoint::Endpoint;
use crate::section::Section;
use crate::station::{Station, service_callsign};
use crate::upload::Secret;
use crate::value::{self, duration, quantity, switch};

/// Sondes are not amateur traffic, so they go only to servers that do not pass them on.
const SONDE_HOSTS: [&str; 2] = ["radiosondy.info", "wettersonde.net"];
const SONDE_PORTS: [u16; 2] = [14580, 14590];
/// radiosondy.info reads its values from these words.
const COMMENT: &str =
    "Clb=<vel_v> t=<temp> h=<humidity> p=<pressure> <freq> Type=<type> ser=<id> Radiosonde";
const MAX_COMMENT_BYTES: usize = 160;

/// Radiosondes as APRS objects, for radiosondy.info.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Radiosondy {
    /// Nothing is sent unless this is set.
    pub enabled: bool,
    /// A server for sondes, or one on this machine. Only the latter gets frames that are not live.
    pub server: Endpoint,
    /// The login, in upper case. It is valid if uploads are enabled.
    pub callsign: String,
    /// The APRS-IS passcode of `callsign`.
    pub passcode: Secret,
    /// The time between one sonde's objects.
    pub interval: Duration,
    /// A sonde is sent once this many of its frames have passed the filters.
    pub min_frames: u32,
    /// The text after the position, with names such as `<temp>` for values.
    pub comment: String,
    /// The time between the station's own position reports, if it sends any.
    pub beacon_interval: Option<Duration>,
    /// Their symbol table and symbol.
    pub beacon_symbol: [char; 2],
    /// Their text.
    pub beacon_comment: String,
}

impl Radiosondy {
    pub(crate) fn read(mut section: Section, station: &Station, has_gpsd: bool) -> Self {
        let usual = Endpoint::new(SONDE_HOSTS[0], SONDE_PORTS[0]);
        let server = section.get("url", |value| usual.parse(value).and_then(for_sondes));
        let server = server.unwrap_or(usual);
        let (interval, beacon_interval) = match server.is_loopback() {
            true => {
                (duration(0.1..=3600.0, "0.1 s to 1 h"), duration(0.1..=86_400.0, "0.1 s to 24 h"))
            }
            false => (
                duration(30.0..=3600.0, "30 s to 1 h"),
                duration(600.0..=86_400.0, "10 min to 24 h"),
            ),
        };
        let beacon_interval = section.get("beacon_interval", beacon_interval);
        let has_beacon = section.get("beacon", switch).unwrap_or(false);
        if has_beacon && station.location.is_none() && !has_gpsd {
            section.fault("beacon", &format!("it needs a position; {}", crate::chase::NEEDS_PLACE));
        }
        let settings = Self {
            enabled: section.get("enabled", switch).unwrap_or(false),
            callsign: service_callsign(&mut section, station).unwrap_or_default(),
            passcode: section.get("passcode", passcode).unwrap_or(Secret("-1".into())),
            interval: section.get("interval", interval).unwrap_or(Duration::from_secs(30)),
            min_frames: section
                .get("min_frames", quantity(&[], 1.0..=100.0, "1 to 100"))
                .unwrap_or(3.0) as u32,
            comment: section.get("comment", comment).unwrap_or(COMMENT.into()),
            beacon_interval: has_beacon
                .then(|| beacon_interval.unwrap_or(Duration::from_secs(1800))),
            // The site lists a station only if it has the dish.
            beacon_symbol: section.get("beacon_symbol", symbol).unwrap_or(['/', '`']),
            beacon_comment: section
                .get("beacon_comment", comment)
                .unwrap_or("skyrelay SondeGate v<version>".into()),
            server,
        };
        if settings.enabled {
            settings.check_login(&section);
        }
        settings
    }

    fn check_login(&self, section: &Section) {
        let is_word =
            |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_alphanumeric());
        let is_call = self.callsign.len() <= 9 && self.callsign.splitn(2, '-').all(is_word);
        if !is_call || (self.callsign.starts_with("N0CALL") && !self.server.is_loopback()) {
            section.fault(
                if section.has("callsign") { "callsign" } else { "enabled" },
                "the login is your own callsign; under [radiosondy] give up to 9 letters and digits, such as \"Q0GW-11\"",
            );
        }
        if !section.has("passcode") {
            section.fault("enabled", "add your APRS-IS `passcode` under [radiosondy]");
        }
    }
}

fn for_sondes(server: Endpoint) -> Result<Endpoint, String> {
    let is_listed =
        SONDE_HOSTS.contains(&server.host.as_str()) && SONDE_PORTS.contains(&server.port);
    Some(server).filter(|server| is_listed || server.is_loopback()).ok_or(
        "sondes stay off the general APRS-IS; use radiosondy.info or wettersonde.net on port 14580 or 14590, or localhost".into(),
    )
}

/// No message repeats the value.
fn passcode(value: &Value) -> Result<Secret, String> {
    let number =
        value::text(value)?.parse::<u16>().ok().filter(|number| (1..0x8000).contains(number));
    number
        .map(|number| Secret(number.to_string()))
        .ok_or("give the APRS-IS passcode of the callsign, a number of up to 5 digits".into())
}

fn symbol(value: &Value) -> Result<[char; 2], String> {
    let pair = <[char; 2]>::try_from(Vec::from_iter(value::text(value)?.chars())).ok();
    pair.filter(|pair| pair.iter().all(char::is_ascii_graphic))
        .ok_or("give the table and then the symbol, such as \"/`\"".into())
}

fn comment(value: &Value) -> Result<String, String> {
    value::short_text(value, MAX_COMMENT_BYTES)
}

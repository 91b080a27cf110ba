//! `[dashboard]`.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use url::Url;

use crate::document::Value;
use crate::receiver::locate;
use crate::section::Section;
use crate::upload::Secret;
use crate::value::{self, BYTES, parse_listen_address, quantity, switch};

const DEBIAN_LEAFLET: &str = "/usr/share/javascript/leaflet";
const OPENSTREETMAP: &str = "https://tile.openstreetmap.org/{z}/{x}/{y}.png";
const MIN_TOKEN_CHARS: usize = 8;

/// The station's web page and API.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Dashboard {
    /// If not set, it is on unless every source is a file.
    pub enabled: Option<bool>,
    /// Where it listens.
    pub listen: SocketAddr,
    /// Without it the API is read-only. It is fit for a header.
    pub token: Option<Secret>,
    /// The history drops its oldest frames to stay under this size.
    pub history_limit_bytes: u64,
    /// The folder in which Leaflet is looked for.
    pub leaflet: PathBuf,
    /// The address of the map's tiles, with its origin; `None` for no background.
    pub tiles: Option<(String, String)>,
}

impl Dashboard {
    pub(crate) fn read(mut section: Section, folder: &Path) -> Self {
        let limit = quantity(BYTES, 1e6..=1e11, "1 MB to 100 GB, with the unit: \"200 MB\"");
        let leaflet = |value: &Value| Ok(locate(Path::new(&value::text(value)?), folder));
        Self {
            enabled: section.get("enabled", switch).or(section.has("listen").then_some(true)),
            listen: section
                .get("listen", |value| parse_listen_address(&value::text(value)?))
                .unwrap_or(([127, 0, 0, 1], 5000).into()),
            token: section.get("token", token),
            history_limit_bytes: section.get("history_limit", limit).unwrap_or(200e6) as u64,
            leaflet: section.get("leaflet", leaflet).unwrap_or(DEBIAN_LEAFLET.into()),
            tiles: section.get("tiles", tiles).unwrap_or_else(|| with_origin(OPENSTREETMAP)),
        }
    }
}

pub(crate) fn token(value: &Value) -> Result<Secret, String> {
    let is_fit = |text: &String| {
        text.len() >= MIN_TOKEN_CHARS && text.bytes().all(|byte| byte.is_ascii_graphic())
    };
    let advice = format!("give at least {MIN_TOKEN_CHARS} ASCII characters, with no space");
    Some(value::text(value)?).filter(is_fit).map(Secret).ok_or(advice)
}

fn with_origin(template: &str) -> Option<(String, String)> {
    let url: Url = template.parse().ok()?;
    let origin = url.origin().ascii_serialization();
    let is_plain =
        origin.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-:/[]".contains(&byte));
    (is_plain && ["http", "https"].contains(&url.scheme())).then(|| (template.to_owned(), origin))
}

fn tiles(value: &Value) -> Result<Option<(String, String)>, String> {
    match switch(value) {
        Ok(is_on) => Ok(with_origin(OPENSTREETMAP).filter(|_| is_on)),
        Err(_) => with_origin(&value::text(value)?)
            .map(Some)
            .ok_or(format!("give false, or an address like \"{OPENSTREETMAP}\"")),
    }
}

//! The station's configuration: a TOML file with overrides from the environment.
//!
//! The whole configuration is checked before anything starts, and its faults come back together.

mod aprs;
mod aprsis;
mod bus;
mod chase;
mod dashboard;
mod document;
mod endpoint;
mod environment;
mod fault;
mod leosatdata;
mod monitoring;
mod notify;
mod radiosondy;
mod receiver;
mod satellite;
mod secret_files;
mod section;
mod sonde;
mod sondehub;
mod station;
mod text;
mod upload;
mod value;
mod wspr;
mod wsprnet;

use std::path::Path;

pub use aprs::Aprs;
pub use aprsis::{Aprsis, Authorization, Beacon, Transport};
pub use bus::Bus;
pub use chase::{Chase, Rotator};
pub use dashboard::Dashboard;
pub use endpoint::Endpoint;
pub use fault::{Fault, Faults, Place};
pub use leosatdata::Leosatdata;
pub use monitoring::Monitoring;
pub use notify::{Mail, MailSecurity, Notify, SondeEvent};
pub use radiosondy::Radiosondy;
pub use receiver::{DirectSampling, Dongle, Gain, Job, Receiver, Source};
pub use satellite::{OrbitSource, Priority, Satellite, Satellites, parse_sync_word};
pub use sonde::Sonde;
pub use sondehub::Sondehub;
pub use station::{Location, Station, is_locator};
pub use text::decode_text;
pub use upload::{Secret, Upload, is_loopback};
pub use url::Url;
pub use value::{parse_frequency_hz, parse_listen_address};
pub use wspr::{Hop, Wspr, WsprBand};
pub use wsprnet::Wsprnet;

use crate::fault::Collector;
use crate::section::Section;

/// Everything that can be configured. The default uses the first dongle and uploads nothing.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Config {
    /// Who and where the station is.
    pub station: Station,
    /// The sources of samples; never empty.
    pub receivers: Vec<Receiver>,
    /// Where to look for radiosondes, and which frames to believe.
    pub sonde: Sonde,
    /// Uploads to SondeHub.
    pub sondehub: Sondehub,
    /// Uploads to radiosondy.info.
    pub radiosondy: Radiosondy,
    /// Logs, UDP, gpsd, the rotator and notices.
    pub chase: Chase,
    /// Where to listen for APRS.
    pub aprs: Aprs,
    /// The gateway to APRS-IS.
    pub aprsis: Aprsis,
    /// Which WSPR bands to listen to.
    pub wspr: Wspr,
    /// Uploads to WSPRnet.
    pub wsprnet: Wsprnet,
    /// Which satellites to listen for, and what to keep of them.
    pub satellites: Satellites,
    /// Uploads to leosatdata, and its catalogue.
    pub leosatdata: Leosatdata,
    /// The station's web page and API.
    pub dashboard: Dashboard,
    /// How to use a NATS server.
    pub bus: Bus,
    /// Where metrics and traces go.
    pub monitoring: Monitoring,
}

impl Default for Config {
    fn default() -> Self {
        Self::read("", Path::new(""), [], &Collector::default())
    }
}

impl Config {
    /// Reads `file`, if there is one, and applies the `SKYRELAY_*` entries of `environment`.
    pub fn load(
        file: Option<&Path>,
        environment: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Self, Faults> {
        let faults = Collector::default();
        let text = file.map_or(Ok(String::new()), text::read).unwrap_or_else(|problem| {
            faults.add(Place::File, problem);
            String::new()
        });
        let folder = file.and_then(Path::parent).unwrap_or(Path::new(""));
        let config = Self::read(&text, folder, environment, &faults);
        faults.into_result(file).map(|()| config)
    }

    /// Reads TOML text alone.
    pub fn from_toml(text: &str) -> Result<Self, Faults> {
        let faults = Collector::default();
        let config = Self::read(text, Path::new(""), [], &faults);
        faults.into_result(None).map(|()| config)
    }

    /// The uploads that have a queue, by name, whether enabled or not.
    pub fn uploads(&self) -> [(&'static str, &Upload); 4] {
        [
            ("sondehub", &self.sondehub.upload),
            ("aprsis", &self.aprsis.upload),
            ("wsprnet", &self.wsprnet.upload),
            ("leosatdata", &self.leosatdata.upload),
        ]
    }

    /// Whether any upload is enabled.
    pub fn uploads_anything(&self) -> bool {
        self.uploads().iter().any(|(_, upload)| upload.enabled) || self.radiosondy.enabled
    }

    fn read(
        text: &str,
        folder: &Path,
        environment: impl IntoIterator<Item = (String, String)>,
        faults: &Collector,
    ) -> Self {
        let mut table = document::parse(text, faults);
        environment::apply(&mut table, environment, faults);
        secret_files::apply(&mut table, folder, faults);

        let mut root = Section::root(table, faults);
        let mut station_section = root.section("station");
        let station = Station::read(&mut station_section);
        let chase = Chase::read(&mut root, &station);
        let config = Self {
            receivers: receiver::read_all(root.sections("receiver"), folder, station.location),
            sonde: Sonde::read(root.section("sonde")),
            sondehub: Sondehub::read(root.section("sondehub"), &station_section),
            radiosondy: Radiosondy::read(
                root.section("radiosondy"),
                &station,
                chase.gpsd.is_some(),
            ),
            chase,
            aprs: Aprs::read(root.section("aprs")),
            aprsis: Aprsis::read(root.section("aprsis"), &station_section, &station),
            wspr: Wspr::read(root.section("wspr")),
            wsprnet: Wsprnet::read(root.section("wsprnet"), &station_section, &station),
            satellites: Satellites::read(&mut root, folder),
            leosatdata: Leosatdata::read(root.section("leosatdata"), &station_section),
            dashboard: Dashboard::read(root.section("dashboard"), folder),
            station,
            bus: Bus::read(root.section("bus"), folder),
            monitoring: Monitoring::read(root.section("monitoring")),
        };
        drop((station_section, root));
        faults.report_unknown_keys();
        config
    }
}

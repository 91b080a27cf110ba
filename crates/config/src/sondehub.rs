//! `[sondehub]`.

use std::time::Duration;

use crate::section::Section;
use crate::upload::{Service, Upload};
use crate::value::{self, duration, switch};

const SONDEHUB: Service = Service {
    public_url: "https://api.v2.sondehub.org",
    public_domains: &["sondehub.org"],
    schemes: &["https", "http"],
    default_max_age: Duration::from_secs(600),
    // SondeHub rejects anything over 48 h old.
    max_age_s: 60.0..=47.0 * 3600.0,
    max_age_wanted: "1 min to 47 h, such as \"10 min\"",
};

/// The types whose decoders have met no off-air signal: each one's name in `unproven_types`, and
/// SondeHub's names for its models.
const UNPROVEN_TYPES: [(&str, &[&str]); 4] = [
    ("m10", &["M10"]),
    ("m20", &["M20"]),
    ("imet4", &["iMet-4", "iMet-1"]),
    ("imet54", &["iMet-54", "iMet-50"]),
];

/// Uploads to SondeHub.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sondehub {
    /// The keys that all services share.
    pub upload: Upload,
    /// SondeHub checks each record but stores nothing.
    pub dry_run: bool,
    /// The time between batches.
    pub interval: Duration,
    /// The station's position is sent, and shown on the public map.
    pub share_position: bool,
    /// The station is a chase car.
    pub mobile: bool,
    /// Lets SondeHub's maintainers reach the operator. It is not published.
    pub contact_email: Option<String>,
    /// The types that are uploaded although their decoders have met no off-air signal.
    pub unproven_types: Vec<&'static str>,
}

impl Sondehub {
    /// What `unproven_types` would have to list for this type of SondeHub's to be uploaded.
    pub fn missing_consent(&self, sonde_type: &str) -> Option<&'static str> {
        let (name, _) = UNPROVEN_TYPES.iter().find(|(_, models)| models.contains(&sonde_type))?;
        Some(*name).filter(|name| !self.unproven_types.contains(name))
    }

    /// Fails, with the reason and the fix, if frames of this type may not be uploaded.
    pub fn check_consent(&self, sonde_type: &str) -> Result<(), String> {
        self.missing_consent(sonde_type).map_or(Ok(()), |name| {
            Err(format!(
                "the {name} decoder has not been checked on an off-air signal; to upload its frames all the same, add \"{name}\" to `unproven_types` in [sondehub]"
            ))
        })
    }

    pub(crate) fn read(mut section: Section, station: &Section) -> Self {
        let upload = Upload::read(&mut section, station, &SONDEHUB);
        // Small batches cost SondeHub money; a server of one's own can take them.
        let interval = match SONDEHUB.is_public(&upload.url) {
            true => duration(10.0..=50.0, "10 to 50 s"),
            false => duration(0.01..=50.0, "0.01 to 50 s"),
        };
        let names = UNPROVEN_TYPES.map(|(name, _)| (name, name));
        let types = |list: &_| value::list(list, |item| value::choice(item, &names));
        Self {
            upload,
            dry_run: section.get("dry_run", switch).unwrap_or(false),
            interval: section.get("interval", interval).unwrap_or(Duration::from_secs(15)),
            share_position: section.get("share_position", switch).unwrap_or(true),
            mobile: section.get("mobile", switch).unwrap_or(false),
            contact_email: section.get("contact_email", value::text),
            unproven_types: section.get("unproven_types", types).unwrap_or_default(),
        }
    }
}

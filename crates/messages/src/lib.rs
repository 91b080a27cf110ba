//! The messages and subjects of the bus, generated from `proto/`.

pub mod json;
mod position;
mod satellite;
pub mod sonde_json;
pub mod subject;
pub mod text;

// An undocumented field in `proto/` fails the `missing_docs` lint here.
mod generated {
    include!(concat!(env!("OUT_DIR"), "/skyrelay.v1.rs"));
}

pub use generated::*;
pub use prost::Message;
pub use satellite::{FRAMES_FILE, PICTURE_FILE, SPECTROGRAM_FILE, WAITING_FILE};

/// The longest [`Telemetry::id`] that uploaders accept.
pub const MAX_ID_BYTES: usize = 200;

impl Telemetry {
    /// The WSPR spot, if that is what this is.
    pub fn wspr(&self) -> Option<&WsprSpot> {
        match &self.frame {
            Some(telemetry::Frame::Wspr(spot)) => Some(spot),
            _ => None,
        }
    }

    /// A few words that tell people which message this is.
    pub fn label(&self) -> String {
        let label = match &self.frame {
            Some(telemetry::Frame::Sonde(sonde)) => {
                format!("{} frame {}", sonde.serial(), sonde.frame())
            }
            Some(telemetry::Frame::Aprs(packet)) => packet.tnc2.clone(),
            Some(telemetry::Frame::Wspr(spot)) => {
                format!("{} on {}", spot.call.as_deref().unwrap_or("<...>"), spot.band)
            }
            Some(telemetry::Frame::Satellite(frame)) => frame.name.clone(),
            Some(telemetry::Frame::Observation(observation)) => observation.id.clone(),
            None => self.id.clone(),
        };
        text::printable(&label, 120)
    }

    /// How it was sent, in lower case, such as `rs41`, `aprs` or `fsk-g3ruh`.
    pub fn mode(&self) -> String {
        match &self.frame {
            Some(telemetry::Frame::Sonde(sonde)) => &sonde.r#type,
            Some(telemetry::Frame::Aprs(_)) => "aprs",
            Some(telemetry::Frame::Wspr(_)) => "wspr",
            Some(telemetry::Frame::Satellite(frame)) => &frame.mode,
            Some(telemetry::Frame::Observation(_)) => "observation",
            None => "unknown",
        }
        .to_lowercase()
    }

    /// The finished observation, if that is what this is.
    pub fn observation(&self) -> Option<&Observation> {
        match &self.frame {
            Some(telemetry::Frame::Observation(observation)) => Some(observation),
            _ => None,
        }
    }

    /// The radiosonde frame, if that is what this is.
    pub fn sonde(&self) -> Option<&SondeFrame> {
        match &self.frame {
            Some(telemetry::Frame::Sonde(sonde)) => Some(sonde),
            _ => None,
        }
    }
}

/// The start of the WSPR slot that a time falls in: the even UTC minute before it.
pub fn wspr_slot_start_unix_ns(unix_ns: i64) -> i64 {
    const SLOT_NS: i64 = 120_000_000_000;
    unix_ns.saturating_sub(unix_ns.rem_euclid(SLOT_NS))
}

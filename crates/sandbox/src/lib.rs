//! A simulated sky, and local stand-ins for the upload services.

pub mod aprsis;
mod earlier;
pub mod leosatdata;
pub mod rtl_tcp;
mod services;
mod sky;
pub mod sondehub;
mod stand_in;
pub mod wsprnet;

pub use earlier::record_earlier;
pub use services::Services;
pub use sky::satellites::{PASS_PERIOD_S, SATELLITE_CENTRE_HZ};
pub use sky::{HOME_DEG, Sky};

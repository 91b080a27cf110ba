//! The station itself, and how its services are doing.

use serde_json::{Map, Value, json};
use skyrelay_http::StatusCode;
use skyrelay_messages::{UploadStatus, status::Detail};

use super::{Answer, Call, json_answer};
use crate::{now_unix_ms, records, web};

impl Call {
    pub(super) async fn station(&self) -> Answer {
        let config = &self.dashboard.config;
        json_answer(json!({
            "callsign": config.station.callsign,
            "locator": config.station.locator,
            "position": self.dashboard.live.station().as_ref().map(records::place),
            "version": env!("CARGO_PKG_VERSION"),
            "time": skyrelay_messages::json::time(now_unix_ms() * 1_000_000),
            "takes_commands": config.dashboard.token.is_some(),
            "leaflet": web::leaflet_sources(&config.dashboard).await,
            "tiles": config.dashboard.tiles.as_ref().map(|(template, _)| template),
        }))
    }

    pub(super) fn services(&self) -> Answer {
        let statuses = self.dashboard.live.statuses();
        // Once a recording has ended, its decoder has nothing more to say.
        let has_ended = |name: &str| {
            statuses
                .iter()
                .any(|(it, age)| it.instance == name && records::health(it, *age) == "ended")
        };
        let current = statuses.iter().filter(|(it, _)| {
            !matches!(it.detail, Some(Detail::Decoder(_))) || !has_ended(&it.instance)
        });
        json_answer(Value::from_iter(current.map(|(status, age)| records::service(status, *age))))
    }

    /// A service that is failing still retries by itself, so only the dashboard's own state counts.
    pub(super) fn health(&self) -> Answer {
        let statuses = self.dashboard.live.statuses();
        let is_hearing =
            statuses.iter().any(|(status, age)| records::health(status, *age) != "silent");
        let failing = statuses
            .iter()
            .filter(|(status, age)| records::health(status, *age) == "failing")
            .count();
        let mut response = json_answer(
            json!({"status": if is_hearing { "ok" } else { "no service is heard" }, "failing": failing}),
        )?;
        if !is_hearing {
            *response.status_mut() = StatusCode::SERVICE_UNAVAILABLE;
        }
        Ok(response)
    }

    pub(super) fn uploads(&self) -> Answer {
        let config = &self.dashboard.config;
        let mut uploads = Map::new();
        for (name, settings) in config.uploads() {
            let (health, summary) = match settings.enabled {
                true => ("silent", "not heard from; check that it is running".to_owned()),
                false => ("off", format!("off; `enabled = true` under [{name}] turns it on")),
            };
            uploads.insert(
                name.into(),
                records::upload(&UploadStatus::default(), health, &summary.into()),
            );
        }
        for (status, age) in self.dashboard.live.statuses() {
            if let Some(Detail::Upload(upload)) = &status.detail {
                let summary = records::service(&status, age).remove("summary").unwrap_or_default();
                uploads.insert(
                    status.instance.clone(),
                    records::upload(upload, records::health(&status, age), &summary),
                );
            }
        }
        json_answer(uploads)
    }
}

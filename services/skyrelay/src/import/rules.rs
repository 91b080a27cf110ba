//! Where each of auto_rx's settings goes. Older names follow today's, with spaces between.

use super::draft::Draft;
use super::value::{
    self, Converted, bare, degrees, frequencies, frequency, list, number, plain, quoted, secret,
    small_number, string, switch, with_unit, word,
};

const MAX_DONGLES: usize = 32;
const PLACEHOLDER_CALLSIGNS: [&str; 3] = ["CHANGEME", "CHANGEME_AUTO_RX", "SONDE_AUTO_RX"];
/// auto_rx's name for each type that we decode, and ours.
const TYPES: [(&str, &str); 7] = [
    ("RS41", "rs41"),
    ("DFM", "dfm"),
    ("M10", "m10"),
    ("M20", "m20"),
    ("IMET", "imet4"),
    ("IMETWIDE", "imet4"),
    ("IMET5", "imet54"),
];
const SWITCHED_OFF: &str = "the feature is switched off in station.cfg";

pub fn apply(draft: &mut Draft) {
    for section in
        [station, receivers, sonde, sondehub, radiosondy, chase, rotator, notify, dashboard]
    {
        section(draft);
    }
    draft.lose_rest(
        |name| name.starts_with("advanced."),
        "skyrelay's scanner and decoders need no tuning or helper programs",
    );
    draft.lose_rest(|name| name.starts_with("habitat."), "the Habitat service has closed");
    draft.lose(
        "logging.save_system_log logging.enable_debug_logging",
        "skyrelay logs to standard error, at the level in SKYRELAY_LOG",
    );
}

fn on() -> Converted {
    Converted::Toml("true".into())
}

/// Whether a section's switch is on. If not, the rest of the section is given up.
fn is_on(draft: &mut Draft, switch: &str, section: &str) -> bool {
    let is_on = draft.flag(switch).unwrap_or(false);
    if !is_on {
        draft.lose_rest(|name| name.starts_with(section), SWITCHED_OFF);
    }
    is_on
}

fn address(
    draft: &mut Draft,
    host: &str,
    port: &str,
    (usual_host, usual_port): (&str, u16),
) -> Converted {
    let host = draft
        .word(host)
        .map_or(usual_host.into(), |host| host.to_lowercase().replace("<broadcast>", "broadcast"));
    let port = draft
        .read(port, |text| bare(text).parse().map_err(|_| "write a port, from 1 to 65535"))
        .unwrap_or(usual_port);
    Converted::Toml(quoted(&if host.contains(':') {
        format!("[{host}]:{port}")
    } else {
        format!("{host}:{port}")
    }))
}

fn address_if_on(
    draft: &mut Draft,
    key: &'static str,
    [switch, host, port]: [&str; 3],
    usual: (&str, u16),
) {
    if draft.flag(switch) == Some(true) {
        let address = address(draft, host, port, usual);
        draft.put(key, address);
    } else {
        draft.put(key, Converted::Unset);
        draft.lose(&format!("{host} {port}"), SWITCHED_OFF);
    }
}

fn station(draft: &mut Draft) {
    draft.section("[station]");
    draft.carry("callsign", "habitat.uploader_callsign", |text| {
        match PLACEHOLDER_CALLSIGNS.contains(&bare(text).to_uppercase().as_str()) {
            true => Ok(Converted::Lost(
                "it is the example's placeholder; add your own `callsign` under [station]",
            )),
            false => word(text),
        }
    });
    let axes = [
        ("latitude", "location.station_lat habitat.uploader_lat"),
        ("longitude", "location.station_lon habitat.uploader_lon"),
    ];
    let place = axes.map(|(_, names)| draft.read(names, small_number).unwrap_or(0.0));
    if place == [0.0; 2] {
        draft.note(
            "the station has no fixed position; add `latitude` and `longitude` under [station]",
        );
    } else {
        axes.into_iter().for_each(|(key, names)| draft.carry(key, names, degrees));
    }
    draft.carry("altitude", "location.station_alt", plain);
    draft.carry("antenna", "habitat.uploader_antenna", string);
}

fn receivers(draft: &mut Draft) {
    let is_dongle_section = |name: &str| name.starts_with("sdr_") || name.starts_with("sdr.");
    let is_remote = draft.read("sdr.sdr_type", |text| match bare(text).to_uppercase().as_str() {
        "RTLSDR" => Ok(false),
        "SPYSERVER" | "KA9Q" => Ok(true),
        _ => Err("write RTLSDR, SpyServer or KA9Q"),
    });
    if is_remote == Some(true) {
        let reason = "skyrelay reads dongles and rtl_tcp, not SpyServer or KA9Q; it will use the first dongle unless you add a [[receiver]]";
        draft.lose("sdr.sdr_type", reason);
        return draft.lose_rest(is_dongle_section, reason);
    }
    let count = draft.read("sdr.sdr_quantity", |text| {
        bare(text)
            .parse()
            .ok()
            .filter(|count| (1..=MAX_DONGLES).contains(count))
            .ok_or("write a number from 1 to 32")
    });
    for n in 1..=count.unwrap_or(1) {
        // Before several dongles were possible, the one had its settings elsewhere.
        let names = |key: &str| match n {
            1 => format!("sdr_1.{key} sdr.sdr_{key} rtlsdr.sdr_{key} rtlsdr.rtlsdr_{key}"),
            _ => format!("sdr_{n}.{key}"),
        };
        draft.section("[[receiver]]");
        let device = draft.word(&names("device_idx")).or((n == 1).then(|| "0".into()));
        let Some(device) = device else {
            draft.lose("sdr.sdr_quantity", "it counts a dongle that has no `device_idx`");
            continue;
        };
        if device.to_uppercase().starts_with("TCP") {
            draft.lose(&names("device_idx"), "skyrelay takes no decoded JSON over UDP");
            continue;
        }
        draft.put("source", Converted::Toml(quoted(&format!("rtlsdr:{device}"))));
        draft.put("name", Converted::Toml(quoted(&format!("sdr{n}"))));
        draft.carry("ppm", &names("ppm"), |text| {
            plain(&small_number(text)?.round_ties_even().to_string())
        });
        draft.carry("gain", &names("gain"), |text| {
            if small_number(text)? < 0.0 { string("auto") } else { degrees(text) }
        });
        draft.carry("bias_tee", &names("bias"), switch);
    }
    draft.lose_rest(is_dongle_section, "it is for a receiver that station.cfg does not use");
}

fn sonde(draft: &mut Draft) {
    draft.section("[sonde]");
    draft.carry("min_frequency", "search_params.min_freq", frequency);
    draft.carry("max_frequency", "search_params.max_freq", frequency);
    draft.carry("timeout", "search_params.rx_timeout", with_unit("s"));
    let only = draft.read("search_params.only_scan search_params.whitelist", frequencies);
    let has_only = matches!(only, Some(Converted::Toml(_)));
    draft.put("only", only.unwrap_or(Converted::Unset));
    for (key, names) in [
        ("never", "search_params.never_scan search_params.blacklist"),
        ("always", "search_params.always_scan search_params.greylist"),
    ] {
        draft.carry(key, names, |text| match frequencies(text)? {
            Converted::Toml(_) if has_only => {
                Ok(Converted::Lost("auto_rx ignores it beside only_scan"))
            }
            listed => Ok(listed),
        });
    }
    let decoders = draft.read("search_params.always_decode", value::decoders).unwrap_or_default();
    let ours = |(frequency, kind): &(String, String)| {
        TYPES.iter().find(|(name, _)| name == kind).map(|(_, mode)| format!("{frequency} {mode}"))
    };
    draft.put("fixed", list(decoders.iter().filter_map(ours)));
    if decoders.iter().any(|decoder| ours(decoder).is_none()) {
        draft.lose("search_params.always_decode", "its entries for types other than RS41, DFM, M10, M20 and iMet, which skyrelay does not decode");
    }
    draft.carry("block_encrypted", "advanced.close_on_encrypted", switch);
    draft.carry("block_out_of_range", "filtering.radius_temporary_block", switch);
    draft.carry("block_time", "advanced.temporary_block_time", with_unit("min"));
    draft.carry("max_altitude", "filtering.max_altitude", plain);
    draft.carry("max_range", "filtering.max_radius_km", with_unit("km"));
    let blocks = draft.flag("filtering.radius_temporary_block") == Some(true);
    draft.carry("min_range", "filtering.min_radius_km", |text| match number(text)? {
        0.0 => Ok(Converted::Unset),
        _ if blocks => with_unit("km")(text),
        _ => Ok(Converted::Lost("auto_rx ignores it without radius_temporary_block")),
    });
    draft.carry("max_time_error", "filtering.sonde_time_threshold", with_unit("h"));
    if draft.flag("filtering.enable_realtime_filter") == Some(false) {
        draft.put("max_speed", Converted::Toml("0".into()));
        draft.lose("filtering.max_velocity", SWITCHED_OFF);
    } else {
        draft.carry("max_speed", "filtering.max_velocity", plain);
    }
}

fn sondehub(draft: &mut Draft) {
    draft.section("[sondehub]");
    draft.carry("enabled", "sondehub.sondehub_enabled", switch);
    // auto_rx raises a shorter time to 10 s too.
    draft.carry("interval", "sondehub.sondehub_upload_rate", |text| {
        string(&format!("{} s", number(text)?.max(10.0)))
    });
    draft.carry("share_position", "habitat.upload_listener_position", switch);
    draft.carry("contact_email", "sondehub.sondehub_contact_email", |text| {
        if bare(text).eq_ignore_ascii_case("none@none.com") {
            Ok(Converted::Unset)
        } else {
            word(text)
        }
    });
}

fn radiosondy(draft: &mut Draft) {
    draft.section("[radiosondy]");
    if !is_on(draft, "aprs.aprs_enabled upload.enable_aprs", "aprs.") {
        return draft.lose("advanced.payload_id_valid", SWITCHED_OFF);
    }
    draft.put("enabled", on());
    let server = address(draft, "aprs.aprs_server", "aprs.aprs_port", ("radiosondy.info", 14580));
    draft.put("url", server);
    draft.carry("callsign", "aprs.aprs_user", word);
    draft.carry("passcode", "aprs.aprs_pass", |text| secret(bare(text)));
    draft.carry("interval", "aprs.upload_rate upload.upload_rate", |text| {
        string(&format!("{} s", number(text)?.max(30.0)))
    });
    draft.carry("min_frames", "advanced.payload_id_valid", plain);
    draft.carry("comment", "aprs.aprs_custom_comment", string);
    draft.carry("beacon", "aprs.station_beacon_enabled", switch);
    draft.carry("beacon_interval", "aprs.station_beacon_rate", with_unit("min"));
    draft.carry("beacon_symbol", "aprs.station_beacon_icon", string);
    // We never upload under another program's name.
    draft.carry(
        "beacon_comment",
        "aprs.station_beacon_comment aprs.station_beacon_commment",
        |text| string(&text.replace("radiosonde_auto_rx", "skyrelay")),
    );
    draft.lose(
        "aprs.aprs_object_id aprs.aprs_use_custom_object_id",
        "an object is always named after its sonde",
    );
}

fn chase(draft: &mut Draft) {
    draft.section("[chase]");
    draft.carry("log", "logging.per_sonde_log", switch);
    let summary_host = "oziplotter.payload_summary_host";
    let summary =
        ["oziplotter.payload_summary_enabled", summary_host, "oziplotter.payload_summary_port"];
    address_if_on(draft, "payload_summary", summary, ("broadcast", 55673));
    let ozimux = [
        "oziplotter.ozi_enabled",
        "oziplotter.ozi_host oziplotter.ozi_hostname",
        "oziplotter.ozi_port",
    ];
    address_if_on(draft, "ozimux", ozimux, ("broadcast", 8942));
    draft.carry("interval", "oziplotter.ozi_update_rate", with_unit("s"));
    let gpsd = [
        "location.gpsd_enabled",
        "location.gpsd_host location.gpsd_hostname",
        "location.gpsd_port",
    ];
    if draft.flag(gpsd[0]) == Some(true) {
        draft.note(
            "with gpsd, SondeHub shows the station as a chase car unless `share_position = false`",
        );
    }
    address_if_on(draft, "gpsd", gpsd, ("localhost", 2947));
}

fn rotator(draft: &mut Draft) {
    draft.section("[rotator]");
    if !is_on(draft, "rotator.rotator_enabled rotator.enable_rotator", "rotator.") {
        return;
    }
    draft.put("enabled", on());
    let rotctld =
        address(draft, "rotator.rotator_hostname", "rotator.rotator_port", ("localhost", 4533));
    draft.put("rotctld", rotctld);
    draft.carry("interval", "rotator.update_rate", with_unit("s"));
    draft.carry("threshold", "rotator.rotation_threshold", degrees);
    draft.carry("azimuth_only", "rotator.azimuth_only", switch);
    if is_on(draft, "rotator.rotator_homing_enabled", "rotator.rotator_hom") {
        draft.carry("home_azimuth", "rotator.rotator_home_azimuth", degrees);
        draft.carry("home_elevation", "rotator.rotator_home_elevation", degrees);
        draft.carry("home_delay", "rotator.rotator_homing_delay", with_unit("min"));
    }
}

fn notify(draft: &mut Draft) {
    let has_place = draft.has_place();
    draft.section("[notify]");
    if !is_on(draft, "email.email_enabled", "email.") {
        return;
    }
    let smtp = address(draft, "email.smtp_server", "email.smtp_port", ("localhost", 25));
    draft.put("smtp", smtp);
    draft.carry("smtp_security", "email.smtp_authentication email.smtp_ssl", |text| {
        match bare(text).to_lowercase().as_str() {
            "none" | "false" => string("none"),
            "tls" => string("starttls"),
            "ssl" | "true" => string("tls"),
            _ => Err("write None, TLS or SSL"),
        }
    });
    draft.carry("smtp_user", "email.smtp_login", |text| {
        if value::is_none(bare(text)) { Ok(Converted::Unset) } else { word(text) }
    });
    draft.carry("smtp_password", "email.smtp_password", secret);
    draft.carry("from", "email.from", string);
    draft.carry("to", "email.to", |text| {
        Ok(list(text.split([';', ',']).map(bare).filter(|to| !to.is_empty()).map(String::from)))
    });
    let kinds = [
        ("new", "email.launch_notifications"),
        ("encrypted", "email.encrypted_sonde_notifications"),
        ("landing", "email.landing_notifications"),
    ];
    let mut wanted =
        Vec::from_iter(kinds.into_iter().filter(|(_, names)| draft.flag(names) != Some(false)));
    let has_all = wanted.len() == kinds.len();
    // The check would drop the whole list for this one, and so bring back the others.
    if !has_all && !has_place {
        for (_, names) in wanted.extract_if(.., |(kind, _)| *kind == "landing") {
            draft.lose(names, "a landing is judged from the station's position, and there is none");
        }
    }
    let events = Vec::from_iter(wanted.iter().map(|(kind, _)| quoted(kind))).join(", ");
    let events = if has_all { Converted::Unset } else { Converted::Toml(format!("[{events}]")) };
    draft.put("events", events);
    draft.carry("landing_range", "email.landing_range_threshold", with_unit("km"));
    draft.carry("landing_altitude", "email.landing_altitude_threshold", plain);
    draft.carry("subject", "email.subject", string);
    draft.carry("landing_subject", "email.nearby_landing_subject", string);
    draft.lose(
        "email.error_notifications email.email_error_notifications",
        "skyrelay restarts what fails, and sends no mail about it",
    );
}

fn dashboard(draft: &mut Draft) {
    draft.section("[dashboard]");
    if !draft.has("web.web_host web.web_port") {
        return;
    }
    draft.put("enabled", on());
    let listen = address(draft, "web.web_host", "web.web_port", ("0.0.0.0", 5000));
    draft.put("listen", listen);
    if is_on(draft, "web.web_control", "web.web_password") {
        draft.carry("token", "web.web_password", secret);
    }
}

//! Configs as people write them.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

use std::time::Duration;

use skyrelay_config::{Config, Dongle, Faults, Gain, Place, Source, parse_frequency_hz};

const CLEAN: &str = r#"[station]
callsign = "Q0GW"
latitude = 46.05
longitude = 16.3
altitude = 120

[[receiver]]
name = "uhf"
source = "rtlsdr"    # the first one
sample_rate = 2400000
frequency = 403500000
jobs = ["sonde"]

[sondehub]
enabled = true
url = "http://127.0.0.1:8081"
"#;

fn load(bytes: &[u8], environment: &[(&str, &str)]) -> Result<Config, Faults> {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("station.toml");
    std::fs::write(&file, bytes).unwrap();
    Config::load(Some(&file), environment.iter().map(|(k, v)| (k.to_string(), v.to_string())))
}

#[track_caller]
fn assert_faults(text: &str, expected: &[(usize, &str)]) {
    let faults = load(text.as_bytes(), &[]).unwrap_err();
    assert_eq!(faults.list().len(), expected.len(), "{faults}");
    for (fault, (line, words)) in faults.list().iter().zip(expected) {
        assert!(
            fault.place == Place::Line(*line) && fault.message.contains(words),
            "{line} {words}: {faults}"
        );
    }
}

#[test]
fn a_clean_file_gives_its_values() {
    let config = load(CLEAN.as_bytes(), &[]).unwrap();
    assert_eq!(config.station.callsign.as_deref(), Some("Q0GW"));
    assert_eq!(config.station.location.unwrap().latitude_deg, 46.05);
    assert_eq!(config.receivers[0].frequency_hz, Some(403.5e6));
    assert!(config.sondehub.upload.enabled && config.sondehub.upload.takes_replay());
    assert_eq!(config.sondehub.interval, Duration::from_secs(15));
}

#[test]
fn no_config_listens_and_uploads_nothing() {
    let config = Config::load(None, []).unwrap();
    assert_eq!(config, Config::default());
    assert!(config.receivers[0].is_planned() && !config.sondehub.upload.enabled);
}

#[test]
fn encodings_and_habits_change_nothing() {
    let clean = load(CLEAN.as_bytes(), &[]).unwrap();
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let mut files = vec![
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        [b"# K\xf6ln\n", CLEAN.as_bytes()].concat(),
    ];
    for (from, to) in [
        ("[station]", "\u{feff}[Station]"),
        ("\n", "\r\n"),
        ("\n", "\r"),
        ("\n", "\u{a0}\n"),
        ("true", "True"),
        ("callsign =", "CALLSIGN\u{a0}="),
        ("46.05", "46,05"),
        ("46.05", "46,050"),
        ("403500000", "\"403.5 MHz\""),
        ("403500000", "\"403,5mhz\""),
        ("403500000", "\"403,500,000\""),
        ("403500000", "403.5e6"),
        ("2400000", "2_400_000"),
        ("2400000", "\"2.4 MS/s\""),
        ("\"sonde\"", "\"Sonde\""),
        ("\"rtlsdr\"", "\"RTLSDR:0\""),
        ("[[receiver]]", "[receiver]"),
    ] {
        files.push(CLEAN.replace(from, to).into());
    }
    for file in files {
        assert_eq!(load(&file, &[]).unwrap(), clean, "{}", String::from_utf8_lossy(&file));
    }
}

#[test]
fn every_fault_is_reported_with_its_line_and_a_fix() {
    let text = CLEAN
        .replace("\"Q0GW\"", "Q0GW")
        .replace("46.05", "146.05")
        .replace("120", "1,200")
        .replace("sample_rate", "sampel_rate")
        .replace("403500000", "403.5")
        .replace("\"sonde\"", "\"sondes\"")
        .replace("http://", "")
        + "gain = 20\n[sondhub]\n";
    assert_faults(
        &text,
        &[
            (2, "need quotes"),
            (3, "-90 (south) to 90"),
            (5, "write `1.200` or `1200`"),
            (10, "did you mean `sample_rate`?"),
            (11, "\"403 MHz\""),
            (12, "did you mean `sonde`?"),
            (16, "write it like"),
            (17, "belongs under [[receiver]]"),
            (18, "did you mean `sondehub`?"),
        ],
    );
}

#[test]
fn clashes_are_faults() {
    assert_faults(
        "[[receiver]]\nname = 'a'\n[[receiver]]\nname = 'A'\nsource = 'rtlsdr:0'\nsample_rate = 500000",
        &[(4, "is taken"), (5, "receiver `a` uses it"), (6, "900001")],
    );
    assert_faults(
        "[sondehub]\nenabled = true\ninterval = 1",
        &[(2, "callsign"), (3, "10 to 50 s")],
    );
    assert_faults(
        "[station]\ncallsign = 'changeme'\nlatitude = 1",
        &[(2, "placeholder"), (3, "longitude")],
    );
    assert_faults("[sonde]\nmin_frequency = '407 MHz'", &[(2, "from 407 to 406 MHz")]);
    assert_faults("[sondehub]\nmax_age = '48 h'", &[(2, "47 h")]);
}

#[test]
fn replay_never_goes_to_the_public_service() {
    for url in
        ["https://api.v2.sondehub.org", "http://API.SondeHub.org.:8080/x", "https://sondehub.org"]
    {
        assert_faults(
            &format!("[sondehub]\naccept_replay = true\nurl = '{url}'"),
            &[(2, "never go")],
        );
    }
    let takes_replay = |lines: &str| {
        Config::from_toml(&format!("[sondehub]\n{lines}")).unwrap().sondehub.upload.takes_replay()
    };
    assert!(takes_replay("url = 'http://[::1]:1'") && takes_replay("url = 'http://localhost'"));
    assert!(takes_replay("url = 'http://hub.example'\naccept_replay = true"));
    assert!(!takes_replay("") && !takes_replay("url = 'http://127.0.0.1.example'"));
}

#[test]
fn a_password_is_not_repeated() {
    for line in ["url = 'http://u:hunter2@hub.example'", "url = http://u:hunter2@hub.example"] {
        assert!(
            !Config::from_toml(&format!("[sondehub]\n{line}"))
                .unwrap_err()
                .to_string()
                .contains("hunter2")
        );
    }
}

#[test]
fn the_environment_overrides_the_file() {
    let config = load(
        CLEAN.as_bytes(),
        &[
            ("SKYRELAY_SONDEHUB_DRY_RUN", "yes"),
            ("SKYRELAY_STATION__CALLSIGN", "Q0TST"),
            ("SKYRELAY_STATION_ALTITUDE", ""),
            ("SKYRELAY_RECEIVER_UHF_GAIN", "32.8"),
            ("SKYRELAY_SONDE_MIN_FREQUENCY", "402 MHz"),
            ("SKYRELAY_DATA_DIR", "x"),
        ],
    )
    .unwrap();
    assert!(config.sondehub.dry_run);
    assert_eq!(config.station.callsign.as_deref(), Some("Q0TST"));
    assert_eq!(config.station.location.unwrap().altitude_m, 120.0);
    assert_eq!((config.receivers[0].gain, config.sonde.min_frequency_hz), (Gain::Db(32.8), 402e6));

    let wrong = [("SKYRELAY_SONDEHUB_ENABLE", "1"), ("SKYRELAY_RECEIVER_VHF_GAIN", "1")];
    let faults = load(CLEAN.as_bytes(), &wrong).unwrap_err().to_string();
    assert!(faults.contains(
        "SKYRELAY_SONDEHUB_ENABLE: unknown key `enable` in [sondehub]; did you mean `enabled`?"
    ));
    assert!(faults.contains("SKYRELAY_RECEIVER_VHF_GAIN: no receiver has that name"), "{faults}");
}

#[test]
fn sources() {
    let source = |text: &str| {
        Config::from_toml(&format!("[[receiver]]\nsource = '{text}'"))
            .unwrap()
            .receivers
            .remove(0)
            .source
    };
    assert_eq!(source("rtlsdr:1"), Source::RtlSdr(Dongle::Index(1)));
    assert_eq!(source("rtlsdr:00000001"), Source::RtlSdr(Dongle::Serial("00000001".into())));
    assert_eq!(source("rtlsdr:serial=1"), Source::RtlSdr(Dongle::Serial("1".into())));
    assert_eq!(source("rtl_tcp://[::1]"), Source::RtlTcp { host: "::1".into(), port: 1234 });
    assert_eq!(source("file:-"), Source::File("-".into()));

    let Source::File(path) =
        &load(b"[[receiver]]\nsource = 'file:band.cu8'", &[]).unwrap().receivers[0].source
    else {
        panic!()
    };
    assert!(path.is_absolute() && path.ends_with("band.cu8"));
}

#[test]
fn frequencies_are_exact() {
    assert_eq!(parse_frequency_hz("400.05 MHz"), Ok(400_050_000.0));
    assert_eq!(parse_frequency_hz("-12.5k"), Ok(-12_500.0));
    assert!(
        ["", "MHz", "nan", "inf", "1e999", "4 furlongs"]
            .iter()
            .all(|text| parse_frequency_hz(text).is_err())
    );
}

#[test]
fn other_files_get_one_message() {
    for (bytes, words) in [
        (vec![], "empty"),
        (vec![b'#'; 300_000], "KiB"),
        (b"\x89PNG\0\0\0\rIHDR".to_vec(), "not a text file"),
    ] {
        let message = load(&bytes, &[]).unwrap_err().to_string();
        assert!(
            message.contains("station.toml") && message.contains(words) && !message.contains('\n'),
            "{message}"
        );
    }
    for nested in
        ["[".repeat(50_000), "{a=".repeat(50_000), format!("1\n{}b = 1", "a.".repeat(50_000))]
    {
        assert!(Config::from_toml(&format!("x = {nested}")).is_err());
    }
}

#[test]
fn damage_gives_a_config_or_a_fault_inside_the_file() {
    let mut rng = fastrand::Rng::with_seed(2);
    let alphabet: Vec<char> = "[]{}\"'=,.#\\\n -_0eé°:\u{1b}".chars().collect();
    for _ in 0..3000 {
        let mut chars: Vec<char> = CLEAN.chars().collect();
        for _ in 0..rng.usize(1..6) {
            let at = rng.usize(..chars.len());
            chars[at] = alphabet[rng.usize(..alphabet.len())];
        }
        let text: String = chars.into_iter().collect();
        for fault in Config::from_toml(&text).err().iter().flat_map(Faults::list) {
            assert!(
                fault.place <= Place::Line(text.lines().count() + 1)
                    && !fault.message.contains('\u{1b}'),
                "{text}"
            );
        }
    }
}

#[test]
fn a_wrong_passcode_is_caught_and_no_passcode_is_shown() {
    let gate = |call: &str, rest: &str| {
        format!("[station]\ncallsign = '{call}'\n[aprsis]\nenabled = true\n{rest}")
    };
    for (call, passcode, login) in [
        ("N0CALL", 13023, "N0CALL"),
        ("q0gw-10", 25989, "Q0GW-10"),
        ("Q0TST-0", 8833, "Q0TST"),
        ("TEST", 29939, "TEST"),
    ] {
        let config = Config::from_toml(&gate(call, &format!("passcode = {passcode}"))).unwrap();
        assert_eq!(
            (&*config.aprsis.callsign, config.aprsis.passcode.expose()),
            (login, &*passcode.to_string())
        );
        assert!(!format!("{config:?}").contains(&passcode.to_string()));
    }
    for wrong in ["25988", "-1", "'abc'"] {
        let message = Config::from_toml(&gate("Q0GW", &format!("passcode = {wrong}")))
            .unwrap_err()
            .to_string();
        assert!(
            message.contains("not the passcode of Q0GW") && !message.contains("2598"),
            "{message}"
        );
    }
    assert_faults(&gate("Q0GW", ""), &[(3, "needs your APRS-IS passcode")]);
    assert_faults(&gate("Q0GW/P", "passcode = 25989"), &[(3, "no APRS-IS login")]);
    assert_faults(
        &gate("Q0GW", "passcode = 25989\nmax_age = 16\ngzip = true\nbeacon = true"),
        &[(6, "3 to 15 s"), (7, "http"), (8, "position")],
    );
    assert_faults(
        "[aprsis]\nurl = 'EURO.aprs2.net:14580'\naccept_replay = true",
        &[(3, "never go")],
    );
    assert!(
        Config::from_toml("[aprsis]\nurl = 'udp://127.0.0.1:8080'")
            .unwrap()
            .aprsis
            .upload
            .takes_replay()
    );
}

#[test]
fn the_locator_comes_from_the_position_unless_given() {
    let locator = |keys: &str| {
        Config::from_toml(&format!("[station]\n{keys}")).unwrap().station.locator.unwrap()
    };
    assert_eq!(locator("latitude = 41.7147\nlongitude = -72.7272"), "FN31pr");
    assert_eq!(locator("latitude = -34.91\nlongitude = -56.21166"), "GF15vc");
    assert_eq!(locator("latitude = 46\nlongitude = 16"), "JN86aa");
    assert_eq!(locator("latitude = 90\nlongitude = 180"), "RR99xx");
    assert_eq!(locator("latitude = 46\nlongitude = 16\nlocator = 'jo22AB'"), "JO22ab");
    assert_faults("[station]\ncallsign = 'Q0GW'\n[wsprnet]\nenabled = true", &[(4, "locator")]);
}

#[test]
fn wspr_bands_have_names_and_hours() {
    let wspr = Config::from_toml(
        "[wspr]\nbands = ['20 M', '7.04 MHz']\nschedule = ['20m', '80m-eu 18:30-06', '20m 0-24']",
    )
    .unwrap()
    .wspr;
    assert_eq!(
        Vec::from_iter(wspr.bands.iter().map(|band| (&*band.name, band.dial_hz))),
        [("20m", 14_095_600.0), ("7040kHz", 7.04e6), ("80m-eu", 3_592_600.0)]
    );
    let turns_at = |minute: i64| {
        Vec::from_iter(wspr.schedule.iter().map(|hop| hop.applies_at(86_400 + 60 * minute)))
    };
    assert_eq!(
        [359, 360, 1109, 1110].map(|minute| turns_at(minute)[1]),
        [true, false, false, true]
    );
    assert_eq!(turns_at(720), [true, false, true]);
    assert_faults(
        "[wspr]\nbands = ['25m']\nschedule = ['20m 9-25']",
        &[(2, "not known"), (3, "UTC hours")],
    );
}

#[test]
fn a_satellite_that_cannot_be_used_is_a_fault() {
    assert_faults("[[receiver]]\njobs = ['satellite']", &[(2, "add `latitude`")]);
    assert_faults("[[satellite]]\nname = 'A'", &[(1, "`norad`: it is missing")]);
    assert_faults(
        "[[satellite]]\nnorad = 1\nmode = 'fsk-ax25'",
        &[(1, "`frequency`: it is missing")],
    );
    assert_faults(
        "[[satellite]]\nnorad = 1\nfrequency = '401M'\nmode = 'lora'",
        &[(4, "spreading factor")],
    );
    assert_faults("[[satellite]]\ntle = ['1 25544U', '2 25544']", &[(2, "69 characters")]);
    assert_faults("[leosatdata]\napi_key = 'Bearer hunter2'", &[(2, "the key alone")]);
}

#[test]
fn sonde_lists_need_their_units_and_types() {
    let config = Config::from_toml("[sonde]\nonly = '401,5 MHz'\nfixed = ['402.5 MHz M20']");
    assert!(config.unwrap_err().to_string().contains("`only`"));
    let config =
        Config::from_toml("[sonde]\nonly = ['401,5 MHz']\nfixed = ['402.5 MHz M20']").unwrap();
    assert_eq!((config.sonde.only_hz, config.sonde.fixed), (vec![401.5e6], vec![(402.5e6, "m20")]));
    assert_faults("[sonde]\nfixed = ['402.5 MHz']", &[(2, "a frequency and a type")]);
    assert_faults("[sonde]\nalways = [402500]", &[(2, "check their units")]);
}

#[test]
fn a_secret_may_be_in_a_file_of_its_own() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "\u{feff}hunter2-key\r\n").unwrap();
    let config = load(
        CLEAN.as_bytes(),
        &[("SKYRELAY_LEOSATDATA_API_KEY_FILE", file.path().to_str().unwrap())],
    )
    .unwrap();
    assert_eq!(config.leosatdata.api_key.as_ref().unwrap().expose(), "hunter2-key");
    assert!(!format!("{config:?}").contains("hunter2"));
    assert_faults("[dashboard]\ntoken_file = 'nowhere'", &[(2, "`token_file`: cannot read")]);
}

#[test]
fn a_collectors_address_is_checked_and_never_repeated() {
    let monitoring = Config::default().monitoring;
    assert_eq!((monitoring.otlp, monitoring.prometheus), (None, None));
    let config =
        load(CLEAN.as_bytes(), &[("SKYRELAY_MONITORING_OTLP", "http://otel:4318")]).unwrap();
    assert_eq!(config.monitoring.otlp.unwrap().as_str(), "http://otel:4318/");
    for (address, words) in [
        ("otel:4318", "http://localhost:4318"),
        ("http://otel:4317", "gRPC"),
        ("http://otel:4318/v1/traces", "leave out"),
        ("http://me:hunter2@otel", "`token`"),
    ] {
        let text = format!("[monitoring]\notlp = '{address}'");
        assert_faults(&text, &[(2, words)]);
        assert!(!load(text.as_bytes(), &[]).unwrap_err().to_string().contains("hunter2"));
    }
}

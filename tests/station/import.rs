//! `skyrelay import`. The configs that it writes are checked, and never run.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use skyrelay_config::{Config, Dongle, Gain, MailSecurity, SondeEvent, Source};

use crate::process::Folder;

const SECRETS: [&str; 4] = ["25989", "p#ss \"wörd\" ;\\", "web-password", "mqtt-password"];
const BUSY_STATION: &str = r#"# A station that uses everything.
[sdr]
sdr_type = RTLSDR
sdr_quantity = 2
[sdr_1]
device_idx = 00000002
ppm = -1.6
gain = 38.6
bias = True
[sdr_2]
device_idx = 1
gain = -1
[sdr_3]
device_idx = 00000004
[search_params]
min_freq = 400.4
max_freq: 405.9
never_scan = [403.2,
    404.0]
always_decode = [[401.5,"RS41"], [402.5,"IMET5"], [403.5,"LMS6"]]
[location]
station_lat = -34.912
station_lon = 138.6
station_alt = 45.0
gpsd_enabled = True
gpsd_host = ::1
[habitat]
uploader_callsign = Q0GW
uploader_antenna = 5/8 "whip" # on the roof
[sondehub]
sondehub_enabled = True
sondehub_upload_rate = 5
[aprs]
aprs_enabled = True
aprs_user = Q0GW-11
aprs_pass = 25989
aprs_server = rotate.aprs2.net
station_beacon_enabled = True
station_beacon_comment = radiosonde_auto_rx SondeGate v<version>
[oziplotter]
payload_summary_enabled = True
payload_summary_host = <broadcast>
payload_summary_port = 55672
[email]
email_enabled = True
launch_notifications = False
smtp_server = mail.example.org
smtp_port = 587
smtp_authentication = TLS
smtp_login = me
smtp_password = p#ss "wörd" ;\
to = a@example.org;b@example.org
[rotator]
rotator_enabled = True
rotator_homing_enabled = True
rotator_home_azimuth = 270
[logging]
per_sonde_log = True
[web]
web_host = 0.0.0.0
web_port = 5001
web_control = True
web_password = web-password
[filtering]
max_altitude = 99000
max_radius_km = 400
enable_realtime_filter = False
[mqtt]
password = mqtt-password
"#;

/// The config, and all that was printed.
async fn import(cfg: impl AsRef<[u8]>) -> (Config, String) {
    let folder = Folder::new();
    folder.write("station.cfg", cfg);
    let mut process = folder.start("import station.cfg");
    let printed = process.exits_with(0).await.out() + &process.log();
    let path = folder.path("station.toml");
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    (Config::load(Some(&path), []).unwrap(), printed)
}

#[tokio::test]
async fn settings_are_carried_over_and_the_rest_are_listed() {
    let (config, printed) = import(BUSY_STATION).await;
    let receivers = Vec::from_iter(
        config.receivers.iter().map(|sdr| (sdr.source.clone(), sdr.ppm, sdr.gain, sdr.bias_tee)),
    );
    assert_eq!(
        receivers,
        [
            (Source::RtlSdr(Dongle::Serial("00000002".into())), -2, Gain::Db(38.6), true),
            (Source::RtlSdr(Dongle::Index(1)), 0, Gain::Auto, false),
        ]
    );
    let Config { sonde, chase, radiosondy, station, sondehub, .. } = &config;
    assert_eq!((sonde.max_frequency_hz, &sonde.never_hz[..]), (405.9e6, &[403.2e6, 404e6][..]));
    assert_eq!(sonde.fixed, [(401.5e6, "rs41"), (402.5e6, "imet54")]);
    assert_eq!((sonde.max_altitude_m, sonde.max_range_m, sonde.max_speed_mps), (50e3, 400e3, 0.0));
    assert_eq!(station.location.unwrap().latitude_deg, -34.912);
    assert_eq!(station.antenna.as_deref(), Some("5/8 \"whip\" # on the roof"));
    assert_eq!((sondehub.upload.enabled, sondehub.interval.as_secs()), (true, 10));
    assert_eq!((radiosondy.enabled, radiosondy.passcode.expose()), (true, SECRETS[0]));
    assert_eq!(radiosondy.server.to_string(), "radiosondy.info:14580");
    assert_eq!(radiosondy.beacon_comment, "skyrelay SondeGate v<version>");
    let addresses =
        [&chase.payload_summary, &chase.gpsd].map(|at| at.as_ref().unwrap().to_string());
    assert_eq!(addresses, ["255.255.255.255:55672", "[::1]:2947"]);
    assert_eq!((chase.log, chase.rotator.as_ref().unwrap().home_deg), (true, Some([270.0, 0.0])));
    let mail = chase.notify.mail.as_ref().unwrap();
    assert_eq!((mail.security, mail.to.len()), (MailSecurity::StartTls, 2));
    assert_eq!(mail.login.as_ref().unwrap().1.expose(), SECRETS[1]);
    assert_eq!(chase.notify.events, [SondeEvent::Encrypted, SondeEvent::Landing]);

    assert_eq!(config.dashboard.listen.to_string(), "0.0.0.0:5001");
    assert_eq!(config.dashboard.token.unwrap().expose(), SECRETS[2]);

    let mut listed = Vec::from_iter(
        printed.lines().filter(|line| line.starts_with(' ')).flat_map(str::split_whitespace),
    );
    listed.sort();
    assert_eq!(
        listed,
        [
            "aprs.aprs_server",
            "filtering.max_altitude",
            "mqtt.password",
            "sdr_3.device_idx",
            "search_params.always_decode"
        ]
    );
    assert!(!SECRETS.iter().any(|secret| printed.contains(secret)), "{printed}");
}

#[tokio::test]
async fn old_names_are_read_and_a_placeholder_uploads_nothing() {
    let (config, printed) = import(
        "[rtlsdr]\nsdr_ppm = 3\n[search_params]\nblacklist = [403.2]\ngreylist = [401.5]\n\
         [habitat]\nuploader_callsign = CHANGEME_AUTO_RX\nuploader_lat = 46\nuploader_lon = 16\n[sondehub]\nsondehub_enabled = True\n\
         [aprs]\naprs_enabled = True\naprs_user = N0CALL\naprs_pass = 00000\n[rotator]\nenable_rotator = True",
    )
    .await;
    assert_eq!((config.receivers[0].ppm, config.chase.rotator.is_some()), (3, true));
    assert_eq!(
        (&config.sonde.never_hz[..], &config.sonde.always_hz[..]),
        (&[403.2e6][..], &[401.5e6][..])
    );
    assert!(!config.uploads_anything());
    for name in ["habitat.uploader_callsign", "sondehub.sondehub_enabled", "aprs.aprs_enabled"] {
        assert!(printed.contains(name), "{name}");
    }
    let (config, printed) =
        import("[search_params]\nwhitelist = [402.5]\nblacklist = [402.5]").await;
    assert_eq!((config.sonde.only_hz, config.sonde.never_hz), (vec![402.5e6], vec![]));
    assert!(printed.contains("search_params.blacklist"));
}

#[tokio::test]
async fn mail_that_was_off_stays_off_without_a_position() {
    let (config, printed) = import(
        "[location]\nstation_lat = 146\nstation_lon = 16\n\
         [email]\nemail_enabled = True\nsmtp_server = localhost\nto = a@example.org\n\
         launch_notifications = False\nlanding_notifications = True",
    )
    .await;
    assert_eq!(config.chase.notify.events, [SondeEvent::Encrypted]);
    assert!(printed.contains("email.landing_notifications"), "{printed}");
}

#[tokio::test]
async fn it_reads_the_same_however_it_was_saved() {
    let clean = import(BUSY_STATION).await;
    let utf_16 =
        format!("\u{feff}{BUSY_STATION}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let typed = BUSY_STATION
        .replace("-34.912", "-34,912  # home")
        .replace("True", "ＹＥＳ")
        .replace(
            "= radiosonde_auto_rx SondeGate v<version>",
            "= 'radiosonde_auto_rx\u{a0}SondeGate v<version>'",
        )
        .replace("[sdr]\nsdr_type = RTLSDR", "[SDR]\n  SDR_Type=\"rtlsdr\"");
    for saved in [utf_16, BUSY_STATION.replace('\n', " \r\n").into_bytes(), typed.into_bytes()] {
        assert_eq!(import(saved).await, clean);
    }
}

#[tokio::test]
async fn no_secret_is_printed_and_no_file_is_lost() {
    let folder = Folder::new();
    folder.write("station.cfg", BUSY_STATION);
    let mut shown = folder.start("import station.cfg -o -");
    let printed = shown.exits_with(0).await.out() + &shown.log();
    assert!(
        printed.contains("set SKYRELAY_NOTIFY_SMTP_PASSWORD")
            && printed.contains("smtp_user = \"me\"")
    );
    assert!(!SECRETS.iter().any(|secret| printed.contains(secret)), "{printed}");

    folder.write("station.toml", "mine");
    assert!(folder.start("import station.cfg").exits_with(1).await.log().contains("--force"));
    folder.start("import station.cfg -o station.cfg --force").exits_with(1).await;
    for (right, wrong, cause) in [
        ("aprs_pass = ", "aprs_pass ", "line 36 is not `key = value`"),
        (
            "max_radius_km = 400",
            "max_radius_km = 1,000",
            "filtering.max_radius_km: its comma is ambiguous",
        ),
        ("RTLSDR", "RTLSDR.", "line 3: sdr.sdr_type: write RTLSDR"),
        ("403.2,", "403,2,", "search_params.never_scan: write MHz with a point"),
        ("bias = True", "bias = True\nbias = False", "lines 9 and 10 both set sdr_1.bias"),
    ] {
        folder.write("bad.cfg", BUSY_STATION.replace(right, wrong));
        let log = folder.start("import bad.cfg --force").exits_with(1).await.log();
        assert!(log.contains(cause) && !log.contains(SECRETS[0]), "{log}");
    }
    assert_eq!(fs::read_to_string(folder.path("station.toml")).unwrap(), "mine");
    assert_eq!(fs::read_to_string(folder.path("station.cfg")).unwrap(), BUSY_STATION);
}

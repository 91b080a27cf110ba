//! UDP, the logs and their export.

use std::fs;
use std::net::UdpSocket;
use std::time::{Duration, SystemTime};

use serde_json::Value;
use skyrelay_messages::Origin;
use skyrelay_track::log::HEADER;

use super::{Rig, example, live, named};
use crate::band::{Band, frames_in};
use crate::process::{self, Folder, until};

const LINE: &str = "2025-09-18T15:02:37.996Z,S1234567,1326,23.16017,120.15602,89.6,-8.0,1.1,180.0,26.3,0.0,1009.4,RS41-SGP,402.047,22.4,625,6,3.0,,\n";

struct Map(UdpSocket);

impl Map {
    fn new() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_nonblocking(true).unwrap();
        Self(socket)
    }

    fn key(&self, key: &str) -> String {
        format!("{key} = '{}'\n", self.0.local_addr().unwrap())
    }

    fn received(&self) -> Vec<String> {
        let mut bytes = [0; 2048];
        let next = || {
            self.0
                .recv(&mut bytes)
                .ok()
                .map(|length| String::from_utf8(bytes[..length].to_vec()).unwrap())
        };
        std::iter::from_fn(next).collect()
    }

    /// The callsign and frame number of each Payload Summary.
    fn points(&self) -> Vec<String> {
        let point = |text: String| {
            let summary: Value = serde_json::from_str(&text).unwrap();
            format!("{} {}", summary["callsign"].as_str().unwrap(), summary["frame"])
        };
        self.received().into_iter().map(point).collect()
    }
}

/// The name and text of each log.
fn logs(folder: &Folder) -> Vec<(String, String)> {
    let entries = fs::read_dir(folder.path("data/sondes")).unwrap().flatten();
    let mut logs = Vec::from_iter(entries.map(|entry| {
        (entry.file_name().into_string().unwrap(), fs::read_to_string(entry.path()).unwrap())
    }));
    logs.sort();
    logs
}

#[tokio::test]
async fn udp_and_the_log_are_auto_rx_s_byte_for_byte() {
    let (folder, summaries, lines) = (Folder::new(), Map::new(), Map::new());
    let config = format!(
        "[chase]\nlog = true\naccept_replay = true\n{}{}",
        summaries.key("payload_summary"),
        lines.key("ozimux")
    );
    let rig = Rig::chase(&folder, &config).await;
    for second in [-1, 0] {
        rig.hear(example(second, |_| {})).await;
    }
    rig.stop().await;
    assert_eq!(lines.received().pop().unwrap(), "TELEMETRY,15:02:37,23.16017,120.15602,89\n");
    assert_eq!(
        summaries.received().pop().unwrap(),
        r#"{"type": "PAYLOAD_SUMMARY", "station": "Q0GW", "callsign": "S1234567", "latitude": 23.16017, "longitude": 120.15602, "altitude": 89.6, "speed": 3.96, "heading": 180.0, "time": "15:02:37", "comment": "Radiosonde", "model": "RS41-SGP", "freq": "402.0470 MHz", "temp": 26.3, "frame": 1326, "bt": 65535, "humidity": 0.0, "pressure": 1009.4, "sats": 6, "batt": 3.0, "snr": 22.4, "f_centre": 402047625.0, "subtype": "RS41-SGP", "sdr_device_idx": "sdr", "vel_v": -8.0, "vel_h": 1.1}"#
    );
    let [(name, text)] = &logs(&folder)[..] else { panic!("not one log") };
    assert_eq!(&name[15..], "_S1234567_RS41-SGP_402047_sonde.log");
    assert!(text.starts_with(HEADER) && text.ends_with(LINE), "{text}");
}

#[tokio::test]
async fn every_sonde_has_its_turn_with_live_frames_only_and_in_order() {
    let (folder, map) = (Folder::new(), Map::new());
    let rig = Rig::chase(
        &folder,
        &format!("[chase]\nlog = true\ninterval = 0.1\n{}", map.key("payload_summary")),
    )
    .await;
    for second in 0..5 {
        rig.hear(live(second, |_| {})).await;
        rig.hear(live(second, named("T0000002"))).await;
    }
    let mut points = Vec::new();
    until("both have had their turn", || {
        points.extend(map.points());
        ["S1234567 1330", "T0000002 1330"]
            .iter()
            .all(|last| points.iter().any(|point| point == last))
    })
    .await;

    let mut held_up = live(5, |_| {});
    held_up.received_unix_ns -= 60_000_000_000;
    let mut simulated = live(6, |_| {});
    simulated.set_origin(Origin::Simulated);
    for message in [
        live(4, |_| {}),
        live(-1, |_| {}),
        held_up,
        simulated,
        live(7, |sonde| sonde.satellites = Some(3)),
        live(8, |sonde| sonde.encrypted = true),
    ] {
        rig.hear(message).await;
    }
    rig.stop().await;
    assert_eq!(map.points(), [""; 0]);
    // The log takes what is late or not live, but no repeat and nothing that the filters drop.
    let (_, text) = logs(&folder).into_iter().find(|(name, _)| name.contains("S1234567")).unwrap();
    let frames = Vec::from_iter(text.lines().skip(1).map(|line| line.split(',').nth(2).unwrap()));
    assert_eq!(frames, ["1326", "1327", "1328", "1329", "1330", "1325", "1331", "1332"]);
}

#[tokio::test]
async fn a_torn_log_is_carried_on_and_the_oldest_makes_room() {
    let folder = Folder::new();
    fs::create_dir_all(folder.path("data/sondes")).unwrap();
    let torn = format!("{HEADER}{}", &LINE[..40]);
    for (age_s, name, text) in [
        (400, "notes.txt", "x".repeat(600_000)),
        (300, "20200101-000000_A_RS41_402000_sonde.log", "x".repeat(600_000)),
        (200, "20200102-000000_B_RS41_402000_sonde.log", "x".repeat(600_000)),
        (100, "20250918-140000_S1234567_RS41_402047_sonde.log", torn.clone()),
    ] {
        let path = folder.path("data/sondes").join(name);
        fs::write(&path, text).unwrap();
        fs::File::open(path)
            .unwrap()
            .set_modified(SystemTime::now() - Duration::from_secs(age_s))
            .unwrap();
    }
    let rig = Rig::chase(&folder, "chase = { log = true, log_limit = '1 MB' }").await;
    rig.hear(example(0, |_| {})).await;
    rig.stop().await;
    let logs = logs(&folder);
    assert_eq!(
        Vec::from_iter(logs.iter().map(|(name, _)| &name[..8])),
        ["20200102", "20250918", "notes.tx"]
    );
    assert_eq!(
        logs[1].1,
        format!("{torn}\n{}", LINE.replace("402.047,22.4,625", "402.048,22.4,-375"))
    );
}

#[tokio::test]
async fn a_log_that_cannot_be_written_is_reported_and_stops_nothing_else() {
    let (folder, map) = (Folder::new(), Map::new());
    folder.write("data", "a file, where a folder should be");
    let rig =
        Rig::chase(&folder, &format!("[chase]\nlog = true\n{}", map.key("payload_summary"))).await;
    rig.hear(live(0, |_| {})).await;
    rig.reports("the log: cannot write in").await;
    rig.stop().await;
    assert_eq!(map.points(), ["S1234567 1326"]);
}

#[tokio::test]
async fn a_recording_is_logged_whole_and_exported() {
    let folder = Folder::new();
    let sent = Band { rate_hz: 240e3, sondes: 2, seconds: 4, ebn0_db: 20.0, seed: 1 }
        .write(&folder.path("band.cs16"));
    let receiver =
        "[[receiver]]\nsource = 'file:band.cs16'\nsample_rate = 240000\nfrequency = '403 MHz'";
    folder.write("station.toml", format!("{}{receiver}\n[chase]\nlog = true", process::STATION));
    folder.start("run --config station.toml --data-dir data").exits_with(0).await;
    folder.write("data/sondes/20200101-000000_EMPTY_RS41_0_sonde.log", "");

    let mut export = folder.start("export --data-dir data --config station.toml --format sondehub");
    let records: Vec<Value> = serde_json::from_str(&export.exits_with(0).await.out()).unwrap();
    assert_eq!(frames_in(&records), sent);
    assert_eq!(
        (&records[0]["uploader_callsign"], &records[0]["type"]),
        (&"Q0GW".into(), &"RS41".into())
    );
    assert!(export.log().contains("EMPTY_RS41_0_sonde.log: not a sonde log"));

    folder.start("export data/sondes data/sondes --serial t0001001 -o one.GPX").exits_with(0).await;
    assert_eq!(fs::read_to_string(folder.path("one.GPX")).unwrap().matches("<trkpt").count(), 4);
    assert_eq!(
        folder
            .start("export data/sondes -o -")
            .exits_with(0)
            .await
            .out()
            .matches("<LineString>")
            .count(),
        2
    );
    assert!(
        folder.start("export station.toml").exits_with(1).await.log().contains("not a sonde log")
    );
    let logs = fs::read_dir(folder.path("data/sondes")).unwrap().map(|it| it.unwrap().path());
    std::os::unix::fs::symlink(logs.max().unwrap(), folder.path("latest")).unwrap();
    for (args, file) in [
        ("export latest -o ./latest", "latest"),
        ("export data/sondes -o latest", "latest"),
        ("export data/sondes --config station.toml -o station.toml", "station.toml"),
        ("decode --mode apt --rate 240000 band.cs16 --image band.cs16", "band.cs16"),
    ] {
        let before = fs::read(folder.path(file)).unwrap();
        assert!(folder.start(args).exits_with(1).await.log().contains("would overwrite"), "{args}");
        assert!(fs::read(folder.path(file)).unwrap() == before, "{args}");
    }
}

//! Each kind of satellite signal, through the station and through `decode`.

use skyrelay_actor::Clock;
use skyrelay_sandbox::leosatdata::{API_KEY, Leosatdata, Received};

use crate::downlink::{Downlink, observation};
use crate::process::{Folder, Process};

async fn observed(downlink: Downlink) -> (Folder, Received) {
    let (server, folder) = (Leosatdata::start(Clock::default()).await.unwrap(), Folder::new());
    downlink.write(&folder.path(""));
    let mut command = folder.command("run --config station.toml --data-dir .");
    let keys = [("ENABLED", "true"), ("URL", &server.url()), ("API_KEY", API_KEY)];
    command.envs(keys.map(|(key, value)| (format!("SKYRELAY_LEOSATDATA_{key}"), value)));
    Process::start(&mut command).exits_with(0).await;
    let [received] = &server.observations()[..] else { panic!("{:?}", server.requests()) };
    (folder, received.clone())
}

async fn decoded(folder: &Folder, flags: &str) -> Vec<serde_json::Value> {
    let args = format!("decode --json --rate 240000 --offset 21000 {flags} pass.cu8");
    folder.start(&args).exits_with(0).await.json_lines()
}

#[tokio::test]
async fn packets_and_lora_are_followed_through_the_zenith() {
    for (mode, baud, header) in [
        ("bpsk-g3ruh", 1200.0, "Q0SAT>CQ"),
        ("afsk-ax25", 1200.0, "Q0SAT>CQ"),
        ("lora", 1200.0, "SF9 125 kHz 4/5"),
    ] {
        let (folder, received) = observed(Downlink { mode, baud, seconds: 12 }).await;
        assert_eq!(received.beacons.len(), 6, "{mode}");
        assert!(
            received.beacons.iter().all(|it| (it.frequency_error_hz - 700).abs() < 400),
            "{mode}: {:?}",
            received.beacons
        );
        let records = decoded(&folder, &format!("--mode {mode} --baud {baud}")).await;
        assert!(
            records.len() == 6 && records.iter().all(|record| record["header"] == header),
            "{records:?}"
        );
    }
}

#[tokio::test]
async fn meteor_sends_its_vcdus_and_keeps_its_picture() {
    let (folder, received) = observed(Downlink { mode: "lrpt", baud: 72e3, seconds: 8 }).await;
    assert!(received.beacons.len() >= 60 && received.jpeg.is_none(), "{}", received.beacons.len());
    assert!(received.beacons.iter().all(|it| it.bytes.len() == 892 && it.unix_ms == 0));
    assert!(observation(&folder.path("")).0.join("picture.jpg").exists());
    assert!(decoded(&folder, "--mode lrpt --image out.jpg").await.len() >= 60);
    assert!(std::fs::read(folder.path("out.jpg")).unwrap().starts_with(b"\xff\xd8"));
}

#[tokio::test]
async fn apt_sends_its_picture_and_names_its_channels() {
    let (folder, received) = observed(Downlink { mode: "apt", baud: 4160.0, seconds: 80 }).await;
    assert!(received.jpeg.is_some() && received.beacons.is_empty());
    assert_eq!([&received.metadata["channelA"], &received.metadata["channelB"]], ["2", "4"]);
    let record = serde_json::json!({"image": "pass-apt.jpg", "channel_a": "2", "channel_b": "4"});
    assert_eq!(decoded(&folder, "--mode apt").await, [record]);
    assert!(folder.path("pass-apt.jpg").exists());
}

#[tokio::test]
async fn a_lora_sync_word_of_two_bytes_is_refused() {
    let folder = Folder::new();
    folder.write("pass.cu8", [127; 4096]);
    let mut decode = folder.start("decode --mode lora --rate 240000 --sync-word 0x1424 pass.cu8");
    assert!(decode.exits_with(1).await.log().contains("0x12"));
}

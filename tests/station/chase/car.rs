//! gpsd and the rotator.

use serde_json::json;
use skyrelay_actor::Supervisor;
use skyrelay_config::Config;
use skyrelay_messages::{Position, SondeFrame, Telemetry, subject};
use skyrelay_outbox::Outbox;
use skyrelay_sandbox::sondehub::Sondehub;

use super::mocks::{HANG_UP, Server};
use super::{Rig, STATION, live};
use crate::process::{Folder, until};

/// A rotator that is where it was last sent.
async fn rotctld(mut now: String) -> Server {
    Server::start("", move |line| match line.strip_prefix("P ") {
        Some(wanted) => {
            now = wanted.to_owned();
            "RPRT 0\n".into()
        }
        None => now.replace(' ', "\n") + "\n",
    })
    .await
}

fn at(latitude_deg: f64, longitude_deg: f64, altitude_m: f64) -> impl FnOnce(&mut SondeFrame) {
    move |sonde| sonde.position = Some(Position { latitude_deg, longitude_deg, altitude_m })
}

#[tokio::test]
async fn the_rotator_moves_only_when_it_is_off_by_more_than_the_threshold() {
    let (folder, rotctld) = (Folder::new(), rotctld("358.0 1.0".into()).await);
    let config =
        format!("rotator = {{ enabled = true, rotctld = '{}', interval = 0.1 }}", rotctld.address);
    let rig = Rig::chase(&folder, &config).await;
    // Due north and at the horizon.
    rig.hear(live(0, |_| {})).await;
    rotctld.hears("p\np\n").await;
    rig.hear(live(1, at(22.91, 120.15602, 10_000.0))).await;
    rotctld.hears("P 180.0 44.9\np\np\n").await;
    assert_eq!(rotctld.lines_with("P").len(), 1);
    rig.stop().await;
}

#[tokio::test]
async fn a_refused_move_is_reported() {
    let (folder, rotctld) = (Folder::new(), Server::start("", |_| "RPRT -1\n".into()).await);
    let config = format!(
        "rotator = {{ enabled = true, rotctld = '{}', azimuth_only = true }}",
        rotctld.address
    );
    let rig = Rig::chase(&folder, &config).await;
    rig.hear(live(0, at(22.91, 120.15602, 10_000.0))).await;
    rig.reports("it answered a move with `RPRT -1`").await;
    assert_eq!(rotctld.heard(), "p\nP 180.0 0.0\n");
    rig.stop().await;
}

#[tokio::test]
async fn the_range_filter_and_the_rotator_go_with_the_car() {
    let mut connections = 0;
    let gpsd = Server::start("{\"class\":\"VERSION\"}\r\n", move |_| {
        connections += 1;
        // The first connection brings nothing of use, and breaks.
        let reports = match connections {
            1 => "nonsense\n{\"class\":\"TPV\",\"mode\":1,\"lat\":5,\"lon\":5}\n{\"class\":\"TPV\",\"mode\":3,\"lat\":95,\"lon\":5}\n",
            _ => "{\"class\":\"TPV\",\"mode\":3,\"lat\":0,\"lon\":-60,\"altHAE\":70,\"altMSL\":50}\r\n",
        };
        format!("{reports}{HANG_UP}")
    })
    .await;
    let (folder, rotctld) = (Folder::new(), rotctld("0 0".into()).await);
    let config = format!(
        "chase = {{ gpsd = '{}' }}\nrotator = {{ enabled = true, rotctld = '{}', interval = 0.1 }}",
        gpsd.address, rotctld.address
    );
    let rig = Rig::chase(&folder, &config).await;
    let mut fixes = rig.bus.subscribe(subject::STATION_POSITION, 8).await.unwrap();
    until("there is a fix", || {
        let fix = fixes.try_next().map(|fix| fix.decode::<Position>().unwrap());
        fix.inspect(|fix| {
            assert_eq!(*fix, Position { latitude_deg: 0.0, longitude_deg: -60.0, altitude_m: 50.0 })
        })
        .is_some()
    })
    .await;
    assert!(gpsd.heard().starts_with("?WATCH={\"enable\":true,\"json\":true};\n"));
    // The first is near the configured place, which is now half a world away.
    rig.hear(live(0, super::named("T0000002"))).await;
    rig.hear(live(0, at(0.0, -60.09, 10_050.0))).await;
    rotctld.hears("P ").await;
    assert_eq!(rotctld.lines_with("P"), ["P 270.0 44.9"]);
    rig.stop().await;
}

#[tokio::test]
async fn sondehub_sees_a_chase_car_where_it_is_now() {
    let fix =
        format!("{{\"class\":\"TPV\",\"mode\":3,\"lat\":1,\"lon\":-60,\"alt\":50}}\n{HANG_UP}");
    let gpsd = Server::start("", move |_| fix.clone()).await;
    let (folder, hub) = (Folder::new(), Sondehub::start().await.unwrap());
    let config = format!(
        "chase = {{ gpsd = '{}' }}\nsondehub = {{ enabled = true, url = '{}', interval = 0.1 }}",
        gpsd.address,
        hub.url()
    );
    let rig = Rig::chase(&folder, &config).await;
    let (mut supervisor, outbox) =
        (Supervisor::default(), Outbox::new(rig.bus.clone(), folder.path("data")));
    let config = Config::from_toml(&format!("{STATION}{config}")).unwrap();
    skyrelay_upload_sondehub::spawn(&mut supervisor, &outbox, &config);
    until("the car is listed", || !hub.exchanges("/listeners").is_empty()).await;
    let (car, here) =
        (hub.exchanges("/listeners").remove(0).records.remove(0), json!([1.0, -60.0, 50.0]));
    assert_eq!((&car["mobile"], &car["uploader_position"]), (&json!(true), &here));

    let mut publisher = rig.bus.durable_publisher();
    // The first is near the configured place.
    for (id, message) in [("far", live(0, |_| {})), ("near", live(1, at(1.1, -60.0, 900.0)))] {
        let message = Telemetry { id: id.into(), ..message };
        publisher.send(&subject::telemetry(&message), id, &message).await.unwrap();
    }
    until("a frame has arrived", || !hub.received().is_empty()).await;
    supervisor.stop().await;
    let [record] = &hub.received()[..] else { panic!("not one record") };
    assert_eq!((&record["lat"], &record["uploader_position"]), (&json!(1.1), &here));
    rig.stop().await;
}

#[test]
fn a_switch_is_never_taken_for_a_host_s_name() {
    let chase = |text: &str| {
        let station = "station = { latitude = 46.0, longitude = 16.0 }";
        skyrelay_config::Config::from_toml(&format!("{station}\n{text}")).map(|it| it.chase)
    };
    let rotator = chase("rotator = { enabled = true, rotctld = true }").unwrap().rotator.unwrap();
    assert_eq!(rotator.rotctld.to_string(), "localhost:4533");
    assert!(chase("rotator = { enabled = true, rotctld = false }").is_err());
    assert_eq!(chase("notify = { smtp = false }").unwrap().notify.mail, None);
}

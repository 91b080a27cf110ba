//! What outlasts the loss of a NATS server.
#![allow(clippy::unwrap_used)]

use std::time::Duration;

use skyrelay_bus::{Bus, Tenure};
use skyrelay_messages::Message;
use skyrelay_testkit::NatsServer;
use tokio::time::{sleep, timeout};

const PATIENCE: Duration = Duration::from_secs(120);

async fn send(publisher: &mut skyrelay_bus::DurablePublisher, numbers: std::ops::Range<u64>) {
    for number in numbers {
        publisher.send("telemetry.n", &number.to_string(), &number).await.unwrap();
    }
}

async fn assert_stored(bus: &Bus, numbers: std::ops::Range<u64>) {
    let (mut subscription, mut seen) =
        (bus.subscribe_durable("test", "telemetry.>"), std::collections::BTreeSet::new());
    while seen.len() < numbers.clone().count() {
        let delivery = timeout(PATIENCE, subscription.next()).await.unwrap().unwrap();
        seen.insert(u64::decode(delivery.payload().clone()).unwrap());
        delivery.acknowledge().await;
    }
    assert_eq!(seen, numbers.collect());
}

#[tokio::test]
async fn frames_go_to_disk_while_a_paused_server_still_looks_connected() {
    let (Some(nats), folder) = (NatsServer::start(), tempfile::tempdir().unwrap()) else { return };
    let bus = Bus::nats(&nats.url(), "skyrelay").await.unwrap();
    let mut publisher = bus.durable_publisher().spooling(folder.path());
    let files = || std::fs::read_dir(folder.path()).unwrap().count();
    nats.signal("STOP");
    for id in 0..50 {
        let frame = skyrelay_messages::Telemetry { id: id.to_string(), ..Default::default() };
        publisher.send_telemetry(&frame).await.unwrap();
    }
    let spooled = async {
        while files() < 50 {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    timeout(PATIENCE, spooled).await.unwrap();
    nats.signal("CONT");
    timeout(PATIENCE, publisher.flush()).await.unwrap();
    assert_eq!(
        (files(), bus.subscribe_durable("all", "telemetry.>").backlog().await.unwrap()),
        (0, 50)
    );
}

#[tokio::test]
async fn messages_wait_on_disk_through_an_outage_and_a_restart() {
    let (Some(mut nats), folder) = (NatsServer::start(), tempfile::tempdir().unwrap()) else {
        return;
    };
    let bus = Bus::nats(&nats.url(), "skyrelay").await.unwrap();
    let mut publisher = bus.durable_publisher().spooling(folder.path());
    send(&mut publisher, 1..5).await;
    publisher.flush().await;
    let files = || {
        std::fs::read_dir(&folder)
            .unwrap()
            .filter(|it| it.as_ref().unwrap().path().extension().unwrap() == "spooled")
            .count()
    };
    assert_eq!(files(), 0);

    nats.kill();
    send(&mut publisher, 5..10).await;
    let spooled = async {
        while files() < 5 {
            sleep(Duration::from_millis(20)).await;
        }
    };
    timeout(PATIENCE, spooled).await.unwrap();
    drop((publisher, bus));

    nats.restart();
    let bus = Bus::nats(&nats.url(), "skyrelay").await.unwrap();
    timeout(PATIENCE, bus.durable_publisher().spooling(folder.path()).resend()).await.unwrap();
    assert_stored(&bus, 1..10).await;
    assert_eq!(files(), 0);
}

#[tokio::test]
async fn a_cluster_of_three_keeps_messages_and_leases_when_a_server_dies() {
    let ports = [(); 3]
        .map(|()| std::net::TcpListener::bind("127.0.0.1:0").unwrap())
        .map(|it| it.local_addr().unwrap());
    let routes = ports.map(|address| format!("nats://{address}"));
    let start = |n: usize| {
        NatsServer::start_with(&[
            "--name",
            &format!("n{n}"),
            "--cluster_name",
            "test",
            "--cluster",
            &routes[n],
            "--routes",
            &routes.join(","),
        ])
    };
    let Some(mut servers) = (0..3).map(start).collect::<Option<Vec<_>>>() else { return };
    let settings =
        skyrelay_config::Config::from_toml("bus = { replicas = 3, stream_max_size = '10 MB' }")
            .unwrap()
            .bus;
    let bus =
        Bus::connect(&Vec::from_iter(servers.iter().map(NatsServer::url)).join(","), &settings)
            .await
            .unwrap();
    let (mut publisher, mut ours, mut theirs) =
        (bus.durable_publisher(), bus.leases("a").unwrap(), bus.leases("b").unwrap());
    for round in 0..2 {
        send(&mut publisher, 1 + 5 * round..6 + 5 * round).await;
        timeout(PATIENCE, publisher.flush()).await.unwrap();
        let excluded = async {
            while ours.hold("sdr", true).await.is_err()
                || !matches!(theirs.hold("sdr", false).await, Ok(Tenure::Taken))
            {
                sleep(Duration::from_millis(100)).await;
            }
        };
        timeout(PATIENCE, excluded).await.unwrap();
        servers[0].kill();
    }
    assert_stored(&bus, 1..11).await;
}

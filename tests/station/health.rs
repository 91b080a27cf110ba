//! What a container needs of a service: a health check, idling, and a config to fall back on.

use rustix::process::Signal;
use skyrelay_testkit::NatsServer;

use crate::process::Folder;

#[tokio::test]
async fn a_service_that_is_off_can_idle_and_says_whether_nats_is_there() {
    let (Some(mut nats), folder) = (NatsServer::start(), Folder::new()) else { return };
    let service = format!("service upload-wsprnet --health-socket health --nats {}", nats.url());
    assert!(folder.start(&service).exits_with(1).await.log().contains("[wsprnet]"));
    let check = || folder.start("health --health-socket health");
    assert!(check().exits_with(1).await.log().contains("no process listens"));

    let mut idle = folder.start(&format!("{service} --idle-if-off"));
    crate::process::until("it has a socket", || folder.path("health").exists()).await;
    assert_eq!(check().exits_with(0).await.out(), "ok\n");
    folder.start(&format!("health --nats {}", nats.url())).exits_with(0).await;
    nats.kill();
    assert!(check().exits_with(1).await.log().contains("NATS"));
    folder.start(&format!("health --nats {}", nats.url())).exits_with(1).await;
    idle.stop(Signal::TERM).await;
}

#[tokio::test]
async fn the_health_socket_never_replaces_a_file() {
    let (Some(nats), folder) = (NatsServer::start(), Folder::new()) else { return };
    folder.write("notes", "mine");
    let service = format!("service decoder --health-socket notes --nats {}", nats.url());
    assert!(folder.start(&service).exits_with(1).await.log().contains("health socket"));
    assert_eq!(std::fs::read(folder.path("notes")).unwrap(), b"mine");
}

#[tokio::test]
async fn the_fallback_is_read_only_while_the_config_is_missing() {
    let folder = Folder::new();
    let run = || folder.start("run --config own.toml --fallback-config demo.toml");
    folder.write("demo.toml", "from_the_demo = 1");
    assert!(run().exits_with(1).await.log().contains("from_the_demo"));
    folder.write("own.toml", "of_our_own = 1");
    assert!(run().exits_with(1).await.log().contains("of_our_own"));
}

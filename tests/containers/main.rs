//! `docker-compose.yml` with real containers, from images that are made here: none is pulled.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod accounts;
mod faults;
mod images;
mod stack;

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::accounts::Decoded;
use crate::stack::{DESTINATIONS, Stack, docker, until};

fn setting(name: &str) -> Option<u64> {
    Some(std::env::var(name).ok()?.parse().expect(name))
}

#[tokio::test]
async fn a_fresh_clone_delivers_to_all_four_stand_ins() {
    let Some(stack) = Stack::prepare().await else { return };
    let config = stack.plain_config().await;
    let defaults =
        include_str!("../../deploy/Dockerfile").lines().filter_map(|it| it.strip_prefix("ARG "));
    for default in defaults {
        assert!(config.contains(&default.replace('=', ": ")), "{default} is not in {config}");
    }
    stack.up(&[]).await;
    stack.delivers_everywhere().await;
    stack.becomes_healthy().await;

    let mut volumes = BTreeSet::new();
    for container in stack.containers().await {
        let (name, facts) = (&container.service, container.inspect().await);
        let host = &facts["HostConfig"];
        assert_eq!(facts["Config"]["User"], "10001:10001", "{name}");
        assert_eq!(facts["RestartCount"], 0, "{name}");
        assert_eq!(host["ReadonlyRootfs"], true, "{name}");
        assert_eq!(host["RestartPolicy"]["Name"], "unless-stopped", "{name}");
        assert_eq!(host["LogConfig"]["Config"]["max-size"], "10m", "{name}");
        assert_eq!(host.to_string().contains("/dev/bus/usb"), name == "sdr-capture", "{name}");
        let ports = host["PortBindings"].as_object().into_iter().flat_map(|ports| ports.values());
        assert!(ports.into_iter().all(|port| port[0]["HostIp"] == "127.0.0.1"), "{name}");
        let is_writable = |mount: &&Value| mount["Type"] == "volume" && mount["RW"] == true;
        for mount in facts["Mounts"].as_array().unwrap().iter().filter(is_writable) {
            assert!(volumes.insert(mount["Name"].to_string()), "{name} shares a volume");
        }
    }

    let decoder = stack.container("decoder").await;
    docker(&["kill", &stack.container("nats").await.id]).await.unwrap();
    until("the health check notices", async || {
        let checked = docker(&["exec", &decoder.id, "skyrelay", "health"]).await;
        checked.is_err_and(|complaint| complaint.contains("NATS"))
    })
    .await;
}

/// `SKYRELAY_FAULTS` and `SKYRELAY_FAULT_SEED` make it longer, or different.
#[tokio::test]
async fn every_frame_is_accounted_for_after_faults() {
    let Some(mut stack) = Stack::prepare().await else { return };
    stack.require_login();
    // A DFM's last few frames wait for more until they expire.
    stack.configure(|demo| {
        demo.replace("interval = 5", "interval = 5\nmax_age = 60") + "[chase]\nlog = true\n"
    });
    stack.up(&["--scale", "decoder=2"]).await;
    stack.delivers_everywhere().await;
    assert!(async_nats::connect(stack.nats_address()).await.is_err(), "NATS asks for no login");

    let seed = setting("SKYRELAY_FAULT_SEED").unwrap_or(1);
    let inflicted = faults::inflict(&stack, seed, setting("SKYRELAY_FAULTS")).await;
    let before = stack.uploads().await["sondehub"]["delivered"].as_u64();
    stack.becomes_healthy().await;
    until("frames flow again", async || {
        stack.retry_uploads().await;
        stack.uploads().await["sondehub"]["delivered"].as_u64() > before.max(Some(0))
    })
    .await;

    stack.compose(&["stop", "sdr-capture"]).await;
    let all_is_stored = async || {
        let decoded = Decoded::read(&stack, &inflicted.kills).await;
        decoded.lost(&accounts::stream(&stack).await).is_empty()
    };
    until("every decoded frame is in the stream", all_is_stored).await;
    stack.compose(&["stop", "decoder"]).await;
    let (decoded, stream) =
        (Decoded::read(&stack, &inflicted.kills).await, accounts::stream(&stack).await);
    assert_eq!(decoded.lost(&stream), [""; 0]);
    accounts::assert_none_was_heard_twice(&stream);

    let owed = DESTINATIONS.map(|name| accounts::owed(name, &stream));
    let ended = |counts: &Value| {
        let ends = ["delivered", "refused", "expired", "withheld"];
        ends.iter().filter_map(|end| counts[end].as_u64()).sum::<u64>()
    };
    until("every queue is empty", async || {
        stack.retry_uploads().await;
        let uploads = stack.uploads().await;
        let is_done = |(name, owed): (&&str, u64)| ended(&uploads[name]) >= owed;
        DESTINATIONS.iter().zip(owed).all(is_done)
    })
    .await;

    let (uploads, arrived) = (stack.uploads().await, stack.arrived().await);
    println!("{inflicted}\n{}\n", decoded.summary(&stream));
    println!("| Service | Decoded | Delivered | Refused | Expired | Withheld | Arrived |");
    for (name, owed) in DESTINATIONS.into_iter().zip(owed) {
        let counts = &uploads[name];
        let ends =
            ["delivered", "refused", "expired", "withheld"].map(|end| counts[end].to_string());
        println!("| {name} | {owed} | {} | {} |", ends.join(" | "), arrived[name]);
        assert_eq!((ended(counts), &counts["queued"]), (owed, &json!(0)), "{name}: {counts}");
    }
    for name in DESTINATIONS {
        assert!(arrived[name].as_u64() >= uploads[name]["delivered"].as_u64(), "{name}");
    }
}

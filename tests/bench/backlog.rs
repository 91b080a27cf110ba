//! A million records wait for a SondeHub that is down, and are delivered when it is back.

use std::time::{Duration, Instant};

use skyrelay_actor::Clock;
use skyrelay_bus::{Bus, Subscription};
use skyrelay_http::StatusCode;
use skyrelay_messages::telemetry::Frame;
use skyrelay_messages::{Status, Telemetry, UploadStatus, status::Detail, subject};
use skyrelay_sandbox::sondehub::Sondehub;
use skyrelay_testkit::NatsServer;

use crate::band::{Band, START_UNIX_MS};
use crate::running::{Running, disk_mb};

const RECORDS: u64 = 1_000_000;
const SONDES: u64 = 100;
/// Few enough for the stream's limit, which would drop what the uploader has not yet taken.
const AHEAD: u64 = 100_000;

async fn counts_when(
    statuses: &mut Subscription,
    is_so: impl Fn(&UploadStatus) -> bool,
) -> UploadStatus {
    loop {
        let status: Status = statuses.next_decoded().await.unwrap();
        match status.detail {
            Some(Detail::Upload(counts)) if is_so(&counts) => return counts,
            _ => {}
        }
    }
}

/// Record `n` of many flights, from one decoded frame.
fn record(pattern: &Telemetry, n: u64) -> Telemetry {
    let mut message = Telemetry { id: format!("{}/{n}", pattern.id), ..pattern.clone() };
    if let Some(Frame::Sonde(sonde)) = &mut message.frame {
        (sonde.serial, sonde.frame) =
            (Some(format!("T{:07}", 1000 + n % SONDES)), Some(100 + n / SONDES));
        sonde.time_unix_ms = Some(START_UNIX_MS + 1000 * (n / SONDES) as i64);
    }
    message
}

async fn measure(nats: &NatsServer) {
    let (folder, hub) = (tempfile::tempdir().unwrap(), Sondehub::start().await.unwrap());
    let clock = Clock::starting_at(
        jiff::Timestamp::from_millisecond(START_UNIX_MS + 4 * 3_600_000).unwrap(),
    );
    hub.behave(|it| (it.clock, it.fail_with) = (clock, Some(StatusCode::SERVICE_UNAVAILABLE)));
    let config = format!(
        "station = {{ callsign = 'Q0GW', latitude = 46.0, longitude = 16.3 }}
        receiver = [{{ source = 'file:one.cs16', sample_rate = 48000, frequency = 403e6 }}]
        sondehub = {{ enabled = true, url = '{}', max_age = '47 h', queue_limit = '2 GB' }}",
        hub.url()
    );
    std::fs::write(folder.path().join("station.toml"), config).unwrap();
    Band { rate_hz: 48e3, sondes: 1, seconds: 1, ebn0_db: 20.0, seed: 1 }
        .write(&folder.path().join("one.cs16"));
    let start =
        |name| Running::start(&format!("service {name} --nats {}", nats.url()), folder.path());
    let bus = Bus::nats(&nats.url(), "skyrelay").await.unwrap();
    let mut frames = bus.subscribe(subject::ALL_SONDES, 1).await.unwrap();
    let hearing = ["decoder", "sdr-capture"].map(start);
    let pattern: Telemetry = frames.next_decoded().await.unwrap();
    drop((frames, hearing));

    let mut statuses = bus.subscribe("status.upload-sondehub.*", 4).await.unwrap();
    let (uploader, mut publisher, began) =
        (start("upload-sondehub"), bus.durable_publisher(), Instant::now());
    println!("| Queued | Delivered | Seconds | Most memory | Disk |\n|---|---|---|---|---|");
    let show = |counts: UploadStatus| {
        println!(
            "| {} | {} | {} | {:.0} MB | {:.0} MB |",
            counts.queued,
            counts.delivered,
            began.elapsed().as_secs(),
            uploader.megabytes("VmHWM"),
            disk_mb(&folder.path().join("data"))
        );
    };
    for n in 1..RECORDS {
        publisher.send_telemetry(&record(&pattern, n)).await.unwrap();
        if n % AHEAD == 0 {
            let counts = counts_when(&mut statuses, |it| it.queued + it.withheld >= n).await;
            assert_eq!(counts.withheld, 0, "{counts:?}");
            if n == AHEAD {
                show(counts);
            }
        }
    }
    publisher.flush().await;
    show(counts_when(&mut statuses, |it| it.queued == RECORDS).await);
    hub.behave(|it| it.fail_with = None);
    let _: () =
        bus.request(&subject::retry("sondehub"), &(), Duration::from_secs(10)).await.unwrap();
    show(counts_when(&mut statuses, |it| it.queued == 0).await);
}

pub fn million() {
    let Some(nats) = NatsServer::start() else { return };
    tokio::runtime::Runtime::new().unwrap().block_on(measure(&nats));
}

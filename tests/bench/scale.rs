//! Many receivers in real time through NATS: what is dropped, and how late the frames are.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::{Duration, Instant};

use skyrelay_actor::Clock;
use skyrelay_bus::Bus;
use skyrelay_messages::{Status, Telemetry, status::Detail, subject};
use skyrelay_testkit::NatsServer;

use crate::band::Band;
use crate::running::Running;

const BAND: Band = Band { rate_hz: 2.4e6, sondes: 10, seconds: 50, ebn0_db: 16.0, seed: 7 };
/// Receivers open, are leased and find their sondes.
const WARM_UP_S: u64 = 12;
const MEASURED_S: u64 = 30;
/// An RS41's 320 bytes at 4800 baud, from the header on.
const BURST_NS: i64 = 320 * 8 * 1_000_000_000 / 4800;
/// What a dongle's driver hands over at a time.
const BLOCK_BYTES: usize = 48_000;
/// The most that one decoder takes.
const RECEIVERS_A_DECODER: usize = 32;

/// An rtl_tcp server that plays `samples` once, in real time. Rendering them live would cost more
/// than decoding them.
fn dongle(samples: Arc<Vec<u8>>, skipped_bytes: usize) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        let (mut client, _) = listener.accept()?;
        client.write_all(b"RTL0\0\0\0\x05\0\0\0\x1d")?;
        let mut due = Instant::now();
        for block in samples[skipped_bytes..].chunks(BLOCK_BYTES) {
            due += Duration::from_secs_f64(block.len() as f64 / 2.0 / BAND.rate_hz);
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
            client.write_all(block)?;
        }
        std::io::Result::Ok(())
    });
    port
}

/// Prints one row, and returns whether the station kept up.
async fn measure(receivers: usize, samples: &Arc<Vec<u8>>, nats: &NatsServer) -> bool {
    let (folder, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
    let receiver = |n| {
        let port = dongle(samples.clone(), 2 * rng.usize(..BAND.rate_hz as usize));
        format!(
            "[[receiver]]\nname = 'r{n}'\nsource = 'rtl_tcp://127.0.0.1:{port}'\nfrequency = 403e6\n"
        )
    };
    let config = String::from_iter((0..receivers).map(receiver));
    std::fs::write(folder.path().join("station.toml"), config).unwrap();
    let bus = Bus::nats(&nats.url(), "skyrelay").await.unwrap();
    let mut frames = bus.subscribe(subject::ALL_SONDES, 10_000).await.unwrap();
    let mut statuses = bus.subscribe(subject::ALL_STATUS, 10_000).await.unwrap();
    let services = ["decoder", "sdr-capture"].map(|name| {
        Running::start(&format!("service {name} --nats {}", nats.url()), folder.path())
    });

    let clock = Clock::default();
    let from_ns = clock.now_unix_ns() + WARM_UP_S as i64 * 1_000_000_000;
    let measured_ns = from_ns..from_ns + MEASURED_S as i64 * 1_000_000_000;
    let (mut heard, mut delays_ms, mut lost) = (BTreeSet::new(), Vec::new(), BTreeMap::new());
    let listen = async {
        loop {
            tokio::select! {
                frame = frames.next_decoded::<Telemetry>() => {
                    let frame = frame.unwrap();
                    if measured_ns.contains(&frame.received_unix_ns) && heard.insert(frame.id) {
                        delays_ms.push((clock.now_unix_ns() - frame.received_unix_ns - BURST_NS) / 1_000_000);
                    }
                }
                status = statuses.next_decoded::<Status>() => {
                    if let Status { instance, detail: Some(Detail::Decoder(figures)), .. } = status.unwrap() {
                        lost.insert(instance, figures.lost_samples);
                    }
                }
            }
        }
    };
    let _ = tokio::time::timeout(Duration::from_secs(WARM_UP_S + MEASURED_S + 3), listen).await;

    delays_ms.sort_unstable();
    let delay_ms = |percent: usize| delays_ms.get(delays_ms.len() * percent / 100).unwrap_or(&-1);
    let (sent, lost) = (receivers * BAND.sondes * MEASURED_S as usize, lost.values().sum::<u64>());
    println!(
        "| {receivers} | {sent} | {} | {lost} | {} ms | {} ms | {:.0} MB |",
        heard.len(),
        delay_ms(50),
        delay_ms(99),
        services[0].megabytes("VmHWM")
    );
    // A burst at the very edge of the measured time can fall on either side of it.
    lost == 0 && heard.len() + receivers >= sent
}

/// From 8 receivers up, until the station no longer keeps up.
pub fn receivers() {
    let folder = tempfile::tempdir().unwrap();
    BAND.write(&folder.path().join("band.cu8"));
    let samples = Arc::new(std::fs::read(folder.path().join("band.cu8")).unwrap());
    let runtime = tokio::runtime::Runtime::new().unwrap();
    println!(
        "| Receivers | Frames sent | Heard | Samples lost | Median delay | 99 % within | Decoder's memory |\n|---|---|---|---|---|---|---|"
    );
    for count in (8..=RECEIVERS_A_DECODER).step_by(8) {
        let Some(nats) = NatsServer::start() else { return };
        if !runtime.block_on(measure(count, &samples, &nats)) {
            return;
        }
    }
}

//! The decoder service, fed from the simulated sky.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

use std::time::Duration;

use skyrelay_actor::Stop;
use skyrelay_bus::{Bus, Error, Subscription};
use skyrelay_config::Config;
use skyrelay_dsp::Complex32;
use skyrelay_messages::{
    IqChunk, IqReceipt, Origin, SampleFormat, Spectrum, Status, Telemetry, status::Detail, subject,
};
use skyrelay_sandbox::Sky;

const RATE_HZ: f64 = 250e3;
const CHUNK_SAMPLES: usize = 10_000;
const START_UNIX_NS: i64 = 1_767_268_800_000_000_000;

/// Six seconds around the sonde on 402.3 MHz.
fn chunks() -> Vec<IqChunk> {
    let mut sky = Sky::new(
        RATE_HZ,
        402.25e6,
        jiff::Timestamp::from_nanosecond(START_UNIX_NS.into()).unwrap(),
    );
    let chunk = |n: u64| {
        let (mut samples, mut bytes) = (vec![Complex32::ZERO; CHUNK_SAMPLES], Vec::new());
        sky.render(&mut samples);
        skyrelay_recording::SampleFormat::Cs16.encode(&samples, &mut bytes);
        IqChunk {
            receiver: "uhf".into(),
            stream_id: 7,
            first_sample: n * CHUNK_SAMPLES as u64,
            time_unix_ns: START_UNIX_NS + n as i64 * 40_000_000,
            centre_frequency_hz: Some(402.25e6),
            sample_rate_hz: RATE_HZ,
            format: SampleFormat::Cs16.into(),
            samples: bytes.into(),
            origin: Origin::Simulated.into(),
            end_of_stream: n == 149,
            jobs: vec!["sonde".into(), "a job from the future".into()],
        }
    };
    (0..150).map(chunk).collect()
}

async fn start() -> (Bus, Subscription) {
    let bus = Bus::in_process();
    let frames = bus.subscribe(subject::ALL_TELEMETRY, 1000).await.unwrap();
    let (served, folder) = (bus.clone(), tempfile::tempdir().unwrap());
    tokio::spawn(async move {
        skyrelay_decoder::run(served, Config::default(), folder.path().into(), Stop::new()).await
    });
    (bus, frames)
}

/// Returns the receipt's error.
async fn send(bus: &Bus, chunk: &IqChunk) -> String {
    loop {
        match bus.request::<IqReceipt>("iq.uhf", chunk, Duration::from_secs(60)).await {
            Err(Error::NoResponder) => tokio::task::yield_now().await,
            receipt => return receipt.unwrap().error,
        }
    }
}

async fn decode(chunks: impl IntoIterator<Item = IqChunk>) -> (Bus, Vec<Telemetry>) {
    let (bus, mut frames) = start().await;
    for chunk in chunks {
        assert_eq!(send(&bus, &chunk).await, "");
    }
    (bus, std::iter::from_fn(|| frames.try_next()?.decode()).collect())
}

#[tokio::test]
async fn frames_carry_their_time_frequency_and_origin() {
    let frames = decode(chunks()).await.1;
    assert_eq!(frames.len(), 6);
    for (second, frame) in frames.iter().enumerate() {
        // The burst starts 9/97 s into each second, and its preamble lasts 1/15 s.
        let late_s = (frame.received_unix_ns - START_UNIX_NS) as f64 / 1e9
            - second as f64
            - 9.0 / 97.0
            - 1.0 / 15.0;
        assert!(late_s.abs() < 1e-3, "{late_s}");
        assert!(
            (frame.frequency_hz() - 402.3e6).abs() < 100.0 && frame.origin() == Origin::Simulated
        );
        assert!(frame.id.starts_with(&format!("uhf/7/{}/", frame.sample_index)));
    }
}

#[tokio::test]
async fn a_chunk_that_is_sent_twice_is_decoded_once() {
    let doubled = chunks().into_iter().flat_map(|chunk| [chunk.clone(), chunk]);
    assert_eq!(decode(doubled).await.1, decode(chunks()).await.1);
}

#[tokio::test]
async fn lost_chunks_are_counted_and_time_is_kept() {
    let whole = decode(chunks()).await.1;
    // It joins a second late, and loses all of the fourth second.
    let kept = chunks()
        .into_iter()
        .enumerate()
        .filter(|(n, _)| !(0..25).contains(n) && !(75..100).contains(n));
    let (bus, frames) = decode(kept.map(|(_, chunk)| chunk)).await;
    assert_eq!(frames.len(), 4);
    for (frame, second) in frames.iter().zip([1, 2, 4, 5]) {
        assert!(frame.sample_index.abs_diff(whole[second].sample_index) < 20);
    }
    let status: Status =
        bus.subscribe("status.decoder.uhf", 1).await.unwrap().next_decoded().await.unwrap();
    assert!(
        matches!(status.detail, Some(Detail::Decoder(figures)) if figures.lost_samples == 250_000 && figures.frames == 4)
    );
}

#[tokio::test]
async fn the_spectrum_shows_the_sonde_where_it_is() {
    let (bus, _frames) = start().await;
    let mut spectra = bus.subscribe("spectrum.uhf", 4).await.unwrap();
    let chunks = chunks();
    for (n, chunk) in chunks[..16].iter().enumerate() {
        tokio::time::sleep(Duration::from_millis(if n == 14 { 600 } else { 0 })).await;
        send(&bus, chunk).await;
    }
    let spectrum: Spectrum = spectra.next_decoded().await.unwrap();
    let at = |hz: f64| {
        spectrum.power_db[((0.5 + (hz - spectrum.centre_frequency_hz()) / spectrum.span_hz)
            * spectrum.power_db.len() as f64) as usize]
    };
    assert!(at(402.3015e6) > at(402.2e6) + 8.0, "{} {}", at(402.3015e6), at(402.2e6));
}

#[tokio::test]
async fn nonsense_gets_a_reason_and_never_a_crash() {
    let (bus, mut frames) = start().await;
    let sound = chunks();
    for rate_hz in [0.0, -1.0, f64::NAN, 1e300] {
        assert!(
            send(&bus, &IqChunk { sample_rate_hz: rate_hz, ..sound[0].clone() })
                .await
                .contains("rate")
        );
    }
    assert!(send(&bus, &IqChunk { format: 99, ..sound[0].clone() }).await.contains("format"));
    assert!(
        send(&bus, &IqChunk { first_sample: u64::MAX, ..sound[0].clone() }).await.contains("index")
    );

    let mut rng = fastrand::Rng::with_seed(8);
    for chunk in &sound[..100] {
        let wild = IqChunk {
            stream_id: rng.u64(..20) / 19,
            first_sample: rng.u64(..1 << 57) >> rng.u32(..57),
            time_unix_ns: [i64::MIN, i64::MAX][rng.usize(..2)],
            format: rng.i32(1..5),
            samples: chunk.samples.slice(rng.usize(..9)..),
            ..chunk.clone()
        };
        assert_eq!(send(&bus, &wild).await, "");
    }
    for chunk in &sound {
        send(&bus, chunk).await;
    }
    assert_eq!(std::iter::from_fn(|| frames.try_next()).count(), 6);
}

#[test]
fn the_config_knows_every_mode_that_a_satellite_or_a_sonde_can_be_given() {
    for name in skyrelay_decoder::Mode::all().into_iter().map(|mode| mode.name()) {
        let lora = if name == "lora" { "spreading_factor = 9\nbandwidth = 125000" } else { "" };
        let takers = [
            format!("sonde.fixed = ['401.5 MHz {name}']"),
            format!("[[satellite]]\nnorad = 1\nfrequency = 437e6\nmode = '{name}'\n{lora}"),
        ];
        let taken = takers.iter().filter(|text| Config::from_toml(text).is_ok()).count();
        assert_eq!(taken, usize::from(!["sonde", "aprs", "wspr"].contains(&name)), "{name}");
    }
}

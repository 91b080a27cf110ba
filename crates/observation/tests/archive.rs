//! Observations on a real disk.
#![allow(clippy::unwrap_used)]

use num_complex::Complex32;
use skyrelay_messages::{FRAMES_FILE, Observation, Pass, Telemetry, Transmitter};
use skyrelay_observation::{Archive, Beacon, Recorder};
use skyrelay_recording::{Hints, Recording};
use tempfile::TempDir;

const RATE_HZ: f64 = 25_600.0;

fn begin(folder: &TempDir, records_iq: bool) -> (Archive, Recorder) {
    let archive = Archive { path: folder.path().join("all"), budget_bytes: 1 << 30, records_iq };
    let transmitter = Some(Transmitter { frequency_hz: 437e6, ..Default::default() });
    let pass = Some(Pass {
        transmitter,
        start_unix_ns: 1_798_027_200 * 1_000_000_000,
        ..Default::default()
    });
    let observation =
        Observation { id: "one".into(), pass, sample_rate_hz: RATE_HZ, ..Default::default() };
    let recorder = Recorder::new(&archive, Telemetry::default(), observation);
    (archive, recorder)
}

fn beacon(sample: u64) -> Beacon {
    Beacon { bytes: vec![7; 20], samples: [sample, sample + 100], ..Beacon::default() }
}

#[test]
fn a_crash_keeps_every_whole_frame() {
    let folder = TempDir::new().unwrap();
    let (archive, mut recorder) = begin(&folder, false);
    [1000, 51_100, 60_000].iter().for_each(|sample| recorder.push_frame(&beacon(*sample)));
    drop(recorder);
    let file = archive.path.join("one").join(FRAMES_FILE);
    let stream = std::fs::read(&file).unwrap();
    std::fs::write(&file, &stream[..stream.len() - 5]).unwrap();
    assert!(archive.list().unwrap().is_empty());

    archive.recover().unwrap();
    assert!(!archive.list().unwrap()[0].is_announced);
    let observation = archive.read("one").unwrap().observation().cloned().unwrap();
    let pass = observation.pass.unwrap();
    assert_eq!((observation.frames, pass.end_unix_ns - pass.start_unix_ns), (2, 3_000_000_000));
    assert_eq!(std::fs::read(&file).unwrap(), stream[..2 * 76]);
}

#[test]
fn a_pass_of_which_nothing_reached_the_disk_leaves_no_folder() {
    let folder = TempDir::new().unwrap();
    let (archive, mut recorder) = begin(&folder, false);
    recorder.push_frame(&beacon(1000));
    drop(recorder);
    for file in std::fs::read_dir(archive.path.join("one")).unwrap() {
        std::fs::write(file.unwrap().path(), "").unwrap();
    }
    archive.recover().unwrap();
    assert!(!archive.path.join("one").exists());
}

#[test]
fn an_empty_glimpse_leaves_nothing_but_an_empty_pass_is_kept() {
    for (seconds, kept) in [(5, 0), (61, 1)] {
        let folder = TempDir::new().unwrap();
        let (archive, mut recorder) = begin(&folder, true);
        (0..seconds).for_each(|n| {
            recorder.push_samples((90 + n) * RATE_HZ as u64, &[Complex32::ONE; RATE_HZ as usize])
        });
        recorder.finish(None).unwrap();
        assert_eq!(std::fs::read_dir(&archive.path).unwrap().count(), kept);
    }
}

#[test]
fn the_iq_opens_as_sigmf_and_keeps_time_across_a_gap() {
    let folder = TempDir::new().unwrap();
    let (archive, mut recorder) = begin(&folder, true);
    recorder.push_frame(&beacon(0));
    [0, 5000]
        .iter()
        .for_each(|index| recorder.push_samples(*index, &[Complex32::new(0.5, 0.0); 1000]));
    recorder.finish(None).unwrap();

    let mut recording =
        Recording::open(archive.path.join("one/iq.sigmf-meta"), &Hints::default()).unwrap();
    let info = recording.info().clone();
    assert_eq!((info.rate_hz, info.frequency_hz), (RATE_HZ, Some(437e6)));
    assert_eq!(info.start.unwrap().as_second(), 1_798_027_200);
    let mut bytes = Vec::new();
    while recording.read_iq(&mut bytes, 4096).unwrap() > 0 {}
    assert_eq!(bytes.len(), 4 * 6000);
    assert!(archive.delete_iq("one").unwrap() < 24_000);
}

use crate::{BOTH, bytes_of, packet};
use skyrelay_ax25::{AudioReceiver, Check, Frame, Heard, Modem, Transmission};
use skyrelay_dsp::Noise;

const RATE_HZ: f64 = 48_000.0;

/// The frames with 0.1 s of silence between them, and none after the last.
fn send(modem: Modem, frames: &[Vec<u8>], rate_hz: f64) -> Vec<f32> {
    let mut audio = Vec::new();
    for frame in frames {
        audio.resize(audio.len() + (0.1 * rate_hz) as usize, 0.0);
        let transmission = Transmission::new(modem, frame, 256.0 / modem.baud()).unwrap();
        audio.extend(transmission.audio(rate_hz).unwrap());
    }
    audio
}

fn receive(modems: &[Modem], audio: &[f32], rate_hz: f64, chunk_len: usize) -> Vec<Heard> {
    let mut receiver = AudioReceiver::new(rate_hz, modems).unwrap();
    let mut heard = Vec::new();
    audio.chunks(chunk_len).for_each(|chunk| receiver.push(chunk, &mut heard));
    receiver.finish(&mut heard);
    heard
}

fn hear(modem: Modem, audio: &[f32]) -> Vec<Vec<u8>> {
    bytes_of(&receive(&[modem], audio, RATE_HZ, usize::MAX))
}

fn add_noise(audio: &mut [f32], modem: Modem, ebn0_db: f64) {
    let sent: Vec<f32> = audio.iter().copied().filter(|it| *it != 0.0).collect();
    let power = sent.iter().map(|it| f64::from(it * it)).sum::<f64>() / sent.len() as f64;
    let variance = power * RATE_HZ / 2.0 / modem.baud() / 10f64.powf(ebn0_db / 10.0);
    Noise::new(3).add_to_real(audio, variance.sqrt() as f32);
}

#[test]
fn any_rate_gives_the_frame_once_and_in_its_place() {
    for modem in BOTH {
        for rate_hz in [8000.0, 11_025.0, 22_050.0, 44_100.0, 48_000.0, 192_000.0] {
            if rate_hz < 2.0 * modem.baud() {
                continue;
            }
            let heard = receive(&BOTH, &send(modem, &[packet(1)], rate_hz), rate_hz, 5000);
            assert_eq!(bytes_of(&heard), [packet(1)], "{modem:?} at {rate_hz}");
            assert_eq!(heard[0].baud, modem.baud());
            let symbols = (heard[0].sample_index as f64 / rate_hz - 0.1) * modem.baud();
            assert!((symbols - 256.0).abs() < 0.6, "{modem:?} at {rate_hz}: {symbols}");
        }
    }
}

#[test]
fn a_packet_sent_twice_is_heard_twice() {
    for modem in BOTH {
        let first = Transmission::new(modem, &packet(1), 0.1).unwrap().audio(RATE_HZ).unwrap();
        assert_eq!(hear(modem, &first.repeat(2)), [packet(1), packet(1)]);
    }
}

#[test]
fn chunking_changes_nothing() {
    let mut audio = BOTH.map(|modem| send(modem, &[packet(1), packet(2)], RATE_HZ)).concat();
    Noise::new(1).add_to_real(&mut audio, 0.3);
    let whole = receive(&BOTH, &audio, RATE_HZ, usize::MAX);
    assert_eq!(whole.len(), 4);
    for chunk_len in [1, 77, 4097] {
        assert_eq!(receive(&BOTH, &audio, RATE_HZ, chunk_len), whole);
    }
}

#[test]
fn weak_signals_are_heard() {
    let frames: Vec<_> = (0..40).map(packet).collect();
    for (modem, ebn0_db) in [(Modem::AFSK_1200, 8.5), (Modem::G3RUH_9600, 8.5)] {
        let mut audio = send(modem, &frames, RATE_HZ);
        add_noise(&mut audio, modem, ebn0_db);
        let heard = hear(modem, &audio);
        assert!(heard.len() >= 32, "{modem:?}: {}", heard.len());
        assert!(heard.iter().all(|frame| frames.contains(frame)));
    }
}

#[test]
fn what_radios_do_to_audio_is_forgiven() {
    type Fault = fn(&mut [f32]);
    let faults: [(&str, Fault); 7] = [
        ("inverted", |audio| audio.iter_mut().for_each(|it| *it = -*it)),
        ("faint", |audio| audio.iter_mut().for_each(|it| *it *= 1e-5)),
        ("loud", |audio| audio.iter_mut().for_each(|it| *it *= 32_768.0)),
        ("offset", |audio| audio.iter_mut().for_each(|it| *it += 3.0)),
        ("clipped", |audio| audio.iter_mut().for_each(|it| *it = it.clamp(-0.1, 0.1))),
        ("raised", |audio| (1..audio.len()).rev().for_each(|i| audio[i] -= 0.96 * audio[i - 1])),
        ("lowered", |audio| (1..audio.len()).for_each(|i| audio[i] += 0.96 * audio[i - 1])),
    ];
    let frames: Vec<_> = (0..5).map(packet).collect();
    for modem in BOTH {
        for (name, fault) in faults {
            let mut audio = send(modem, &frames, RATE_HZ);
            add_noise(&mut audio, modem, 20.0);
            fault(&mut audio);
            assert_eq!(hear(modem, &audio).len(), frames.len(), "{modem:?} {name}");
        }
    }
}

#[test]
fn baud_and_tones_may_be_a_few_per_cent_off() {
    let frames: Vec<_> = (0..5).map(packet).collect();
    for off in [0.96, 0.985, 0.998, 1.004, 1.02, 1.04] {
        for (nominal, sender) in [
            (Modem::AFSK_1200, Modem::afsk(1200.0 * off, 1200.0, 2200.0)),
            (Modem::AFSK_1200, Modem::afsk(1200.0, 1200.0 * off, 2200.0 / off)),
            (Modem::AFSK_1200, Modem::afsk(1200.0 * off, 1200.0 * off, 2200.0 * off)),
            (Modem::G3RUH_9600, Modem::fsk(9600.0 * off).scrambled()),
        ] {
            let mut audio = send(sender, &frames, RATE_HZ);
            add_noise(&mut audio, sender, 14.0);
            assert_eq!(hear(nominal, &audio).len(), frames.len(), "{sender:?}");
        }
    }
}

#[test]
fn a_weak_sender_with_wrong_tones_is_heard_by_the_detectors_that_suit_it() {
    let (sender, frames) =
        (Modem::afsk(1200.0, 1250.0, 2130.0), Vec::from_iter((0..30).map(packet)));
    let mut audio = send(sender, &frames, RATE_HZ);
    add_noise(&mut audio, sender, 9.0);
    let heard = hear(Modem::AFSK_1200, &audio).len();
    assert!(heard >= 24, "{heard}");
}

#[test]
fn other_bauds_and_tones_work() {
    for modem in [
        Modem::afsk(300.0, 1600.0, 1800.0),
        Modem::afsk(1200.0, 1200.0, 1800.0).scrambled(),
        Modem::fsk(1200.0),
        Modem::fsk(19_200.0).scrambled(),
    ] {
        let mut audio = send(modem, &[packet(1)], RATE_HZ);
        add_noise(&mut audio, modem, 18.0);
        assert_eq!(hear(modem, &audio), [packet(1)], "{modem:?}");
    }
}

#[test]
fn frames_of_any_content_up_to_the_limit_get_through() {
    let with_info =
        |info: &[u8]| Frame::from_tnc2(&[b"Q0TST>APRS:", info].concat()).unwrap().to_bytes();
    let legal = [&[][..], &[0xFF; 256], &[0x7E; 256], &[0; 256], &[b'x'; 1008]].map(with_info);
    for modem in BOTH {
        assert_eq!(hear(modem, &send(modem, &legal, RATE_HZ)), legal, "{modem:?}");
        assert!(hear(modem, &send(modem, &[with_info(&[b'x'; 1009])], RATE_HZ)).is_empty());
    }
}

#[test]
fn an_invalid_address_needs_the_signal_check() {
    let frames = [b"no address field here, only telemetry".to_vec()];
    for modem in BOTH {
        let audio = send(modem, &frames, RATE_HZ);
        assert!(hear(modem, &audio).is_empty());
        assert_eq!(hear(modem.with_check(Check::Signal), &audio), frames);
    }
}

#[test]
fn noise_gives_nothing() {
    let mut audio = vec![0.0; 120 * RATE_HZ as usize];
    Noise::new(9).add_to_real(&mut audio, 0.3);
    assert_eq!(receive(&BOTH.map(|it| it.with_check(Check::Signal)), &audio, RATE_HZ, 9999), []);
}

#[test]
fn wild_samples_do_no_lasting_harm() {
    let wild = [f32::NAN, f32::INFINITY, -f32::MAX, 9e5, -9e5, 1e-44, 0.0];
    let mut rng = fastrand::Rng::with_seed(4);
    for modem in BOTH {
        let mut audio: Vec<f32> = (0..20_000).map(|_| wild[rng.usize(..wild.len())]).collect();
        audio.extend([0.0; 48_000]);
        audio.extend(send(modem, &[packet(1)], RATE_HZ));
        assert_eq!(hear(modem, &audio), [packet(1)], "{modem:?}");
    }
}

#[test]
fn impossible_settings_are_refused() {
    let error = AudioReceiver::new(8000.0, &[Modem::G3RUH_9600]).err().unwrap();
    assert!(
        error.to_string().starts_with("the audio sample rate is 8000 Hz, but must be between 9600")
    );
    assert!(AudioReceiver::new(f64::NAN, &BOTH).is_err());
    for modem in [Modem::fsk(0.0), Modem::fsk(f64::NAN), Modem::afsk(1200.0, 1200.0, f64::INFINITY)]
    {
        assert!(AudioReceiver::new(RATE_HZ, &[modem]).is_err());
        assert!(Transmission::new(modem, &[], 0.1).is_err());
    }
}

use crate::{BOTH, bytes_of, packet};
use skyrelay_ax25::{Heard, IqReceiver, Modem, Transmission};
use skyrelay_dsp::{Channeliser, Complex32, Noise};

/// IQ with noise whose power in 12.5 kHz is one.
struct Air {
    rate_hz: f64,
    samples: Vec<Complex32>,
}

impl Air {
    fn new(rate_hz: f64, seconds: f64) -> Self {
        let mut samples = vec![Complex32::ZERO; (rate_hz * seconds) as usize];
        Noise::new(5).add_to(&mut samples, (rate_hz / 12_500.0).sqrt() as f32);
        Self { rate_hz, samples }
    }

    /// Returns the indices of the frame's first byte and of the end of the transmission.
    fn send(
        &mut self,
        modem: Modem,
        seed: u64,
        at_s: f64,
        offset_hz: f64,
        snr_db: f32,
    ) -> (f64, usize) {
        let transmission = Transmission::new(modem, &packet(seed), 0.1).unwrap();
        let mut burst =
            transmission.burst(self.rate_hz, offset_hz, 10f32.powf(snr_db / 20.0)).unwrap();
        let start = (at_s * self.rate_hz) as usize;
        let len = burst.add_to(&mut self.samples[start..]);
        assert_eq!(burst.remaining(), 0);
        (start as f64 + transmission.lead_s() * self.rate_hz, start + len)
    }

    fn receive(&self, offsets_hz: &[f64], mistuning_hz: f64, chunk_len: usize) -> Vec<Heard> {
        let mut channeliser = Channeliser::new(self.rate_hz).unwrap();
        let open =
            |&offset_hz| IqReceiver::new(&channeliser, offset_hz, mistuning_hz, &BOTH).unwrap();
        let mut receivers: Vec<_> = offsets_hz.iter().map(open).collect();
        let mut heard = Vec::new();
        let mut on_block =
            |block: &Channeliser| receivers.iter_mut().for_each(|it| it.process(block, &mut heard));
        self.samples.chunks(chunk_len).for_each(|chunk| channeliser.push(chunk, &mut on_block));
        channeliser.flush(&mut on_block);
        receivers.iter_mut().for_each(|it| it.finish(&mut heard));
        heard
    }
}

#[test]
fn each_packet_is_tuned_placed_and_measured() {
    let mut air = Air::new(240_000.0, 8.0);
    let mut sent = Vec::new();
    for (i, error_hz) in
        [-5000.0, 5000.0, 0.0, 3000.0, 4000.0, -3100.0, -700.0, 200.0].into_iter().enumerate()
    {
        let (modem, snr_db) = (BOTH[i % 2], 11.0 + i as f32);
        let (index, _) = air.send(modem, i as u64, 0.93 * i as f64, 50_000.0 + error_hz, snr_db);
        sent.push((modem, index, 50_000.0 + error_hz, snr_db));
    }
    let heard = air.receive(&[50_000.0], 5000.0, 10_000);
    assert_eq!(bytes_of(&heard), (0..8).map(packet).collect::<Vec<_>>());
    for (heard, (modem, index, offset_hz, snr_db)) in heard.iter().zip(sent) {
        assert_eq!(heard.baud, modem.baud());
        assert!(
            (heard.sample_index as f64 - index).abs() < air.rate_hz / modem.baud(),
            "{heard:?} {index}"
        );
        assert!((heard.offset_hz.unwrap() - offset_hz).abs() < 300.0, "{heard:?} {offset_hz}");
        assert!((heard.snr_db.unwrap() - snr_db).abs() < 1.5, "{heard:?} {snr_db}");
    }
}

#[test]
fn weak_packets_are_heard() {
    for (modem, snr_db, every_s) in [(Modem::AFSK_1200, 4.0, 0.9), (Modem::G3RUH_9600, 8.0, 0.4)] {
        let mut air = Air::new(48_000.0, 20.0 * every_s);
        for i in 0..20 {
            air.send(modem, i, i as f64 * every_s, 300.0 * i as f64 - 3000.0, snr_db);
        }
        let heard = air.receive(&[0.0], 3000.0, 10_000).len();
        assert!(heard >= 17, "{modem:?}: {heard}");
    }
}

#[test]
fn neighbouring_frequencies_are_heard_at_once_and_apart() {
    let mut air = Air::new(2_400_000.0, 0.8);
    air.send(Modem::G3RUH_9600, 1, 0.2, -775_000.0, 15.0);
    air.send(Modem::AFSK_1200, 2, 0.0, -800_000.0, 50.0);
    air.send(Modem::AFSK_1200, 3, 0.1, 1000.0, 10.0);
    let heard = air.receive(&[-800_000.0, -775_000.0, 0.0, 25_000.0], 3000.0, 65_536);
    assert_eq!(bytes_of(&heard), [1, 2, 3].map(packet));
}

#[test]
fn a_weak_packet_may_follow_a_strong_one_on_another_offset() {
    for modem in BOTH {
        let mut air = Air::new(48_000.0, 1.5);
        let (_, end) = air.send(modem, 1, 0.0, 3000.0, 50.0);
        air.send(modem, 1, end as f64 / 48_000.0, -3000.0, 14.0);
        assert_eq!(bytes_of(&air.receive(&[0.0], 3000.0, 999)), [1, 1].map(packet), "{modem:?}");
    }
}

#[test]
fn chunking_changes_nothing_and_the_end_is_flushed() {
    let mut air = Air::new(44_100.0, 2.0);
    air.send(Modem::AFSK_1200, 1, 0.1, 2000.0, 12.0);
    let (_, end) = air.send(Modem::G3RUH_9600, 2, 1.2, -2000.0, 15.0);
    air.samples.truncate(end);
    let whole = air.receive(&[0.0], 5000.0, usize::MAX);
    assert_eq!(bytes_of(&whole), [1, 2].map(packet));
    for chunk_len in [1, 1001] {
        assert_eq!(air.receive(&[0.0], 5000.0, chunk_len), whole);
    }
}

#[test]
fn a_gap_in_the_input_keeps_later_indices_right() {
    const GAP: u64 = 10_000_000_000;
    let mut air = Air::new(48_000.0, 1.0);
    let (index, _) = air.send(Modem::AFSK_1200, 1, 0.2, 0.0, 20.0);
    let mut channeliser = Channeliser::new(air.rate_hz).unwrap();
    let mut receiver = IqReceiver::new(&channeliser, 0.0, 3000.0, &BOTH).unwrap();
    let mut heard = Vec::new();
    let mut on_block = |block: &Channeliser| receiver.process(block, &mut heard);
    channeliser.push(&air.samples[..24_000], &mut on_block);
    channeliser.skip(GAP, &mut on_block);
    channeliser.push(&air.samples, &mut on_block);
    assert_eq!(bytes_of(&heard), [packet(1)]);
    assert!(((heard[0].sample_index - GAP - 24_000) as f64 - index).abs() < 40.0);
}

#[test]
fn noise_and_wild_samples_give_nothing_and_do_no_lasting_harm() {
    let mut air = Air::new(48_000.0, 60.0);
    air.samples[1000..2000].fill(Complex32::new(f32::NAN, f32::INFINITY));
    air.samples[5000..9000].fill(Complex32::new(9e5, -9e5));
    air.samples[20_000..90_000].fill(Complex32::ZERO);
    air.send(Modem::AFSK_1200, 1, 58.0, 0.0, 15.0);
    air.send(Modem::G3RUH_9600, 2, 59.0, 0.0, 15.0);
    assert_eq!(bytes_of(&air.receive(&[0.0], 5000.0, 50_000)), [1, 2].map(packet));
}

#[test]
fn a_burst_is_the_same_in_any_chunks() {
    let transmission = Transmission::new(Modem::G3RUH_9600, &packet(1), 0.01).unwrap();
    let [whole, pieces] = [usize::MAX, 37].map(|chunk_len| {
        let mut burst = transmission.burst(250_000.0, -9000.0, 0.5).unwrap();
        let mut samples = vec![Complex32::ONE; 30_000];
        let len: usize = samples.chunks_mut(chunk_len).map(|chunk| burst.add_to(chunk)).sum();
        assert!((len as f64 - transmission.duration_s() * 250_000.0).abs() < 4.0);
        assert!(samples[..len].iter().all(|it| ((it - 1.0).norm() - 0.5).abs() < 1e-5));
        samples
    });
    assert_eq!(whole, pieces);
}

#[test]
fn deviation_may_be_far_from_nominal() {
    for modem in BOTH {
        let mut air = Air::new(48_000.0, 2.0);
        air.send(modem.with_deviation(1500.0), 1, 0.0, 2000.0, 18.0);
        air.send(modem.with_deviation(4800.0), 2, 1.0, -2000.0, 18.0);
        assert_eq!(bytes_of(&air.receive(&[0.0], 3000.0, 999)), [1, 2].map(packet), "{modem:?}");
    }
}

//! Every model, from IQ and from audio.

use super::{Sky, Station, content};
use skyrelay_dsp::{Complex32, Noise};
use skyrelay_sonde::{
    AudioDecoder, BandSettings, Content, Frequency, Heard, Memory, Model, SondeType,
};

/// Long enough for a DFM-17 to send its serial twice.
pub const SECONDS: f64 = 14.0;
const OTHERS: &[Model] = Model::ALL.split_at(1).1;

pub fn flight(model: Model, number: u16, second: u16) -> Content {
    let mut content = content(&model.serial(number), second);
    content.frame += 100 * number;
    (content.lat_deg, content.temp_c) = (-33.0 - f64::from(number), -21.0);
    content.pressure_hpa = Some(432.1);
    content
}

pub fn alone(model: Model, snr_db: f64, adjust: impl FnOnce(&mut Sky)) -> Sky {
    let mut sky = Sky::new(48e3, SECONDS + 0.1);
    adjust(&mut sky);
    sky.transmit(model, 0.0..SECONDS, 1500.0, snr_db, |second| flight(model, 1, second));
    sky
}

/// A signal well above the model's threshold.
pub fn clear_db(model: Model) -> f64 {
    if model == Model::Imet4 { 24.0 } else { 16.0 }
}

/// Checks every value of every frame against what was sent, and counts the frames with a position.
pub fn placed(model: Model, number: u16, heard: &[Heard]) -> usize {
    let mut count = 0;
    for got in heard.iter().map(|it| &it.telemetry).filter(|it| it.lat_deg.is_some()) {
        let Some(time_ms) = got.datetime_ms else { continue };
        let sent =
            flight(model, number, ((time_ms - Content::default().datetime_ms) / 1000) as u16);
        assert!(model == Model::Imet4 || got.serial == sent.serial, "{model:?} {got:?}");
        let values = [
            (got.lat_deg, sent.lat_deg, 1e-5),
            (got.lon_deg, sent.lon_deg, 1e-5),
            (got.alt_m, sent.alt_m, 0.01),
            (got.vel_h_m_s, sent.vel_h_m_s, 0.02),
            (got.vel_v_m_s, sent.vel_v_m_s, 0.02),
            (got.heading_deg, sent.heading_deg, 0.1),
            (got.temp_c, sent.temp_c, 0.1),
            (got.humidity_percent, sent.humidity_percent, 0.1),
            (got.pressure_hpa, 432.1, 0.01),
            (got.batt_v, sent.batt_v, 0.01),
        ];
        for (value, wanted, tolerance) in values {
            assert!(
                value.is_none_or(|value| (value - wanted).abs() < tolerance),
                "{wanted} {got:?}"
            );
        }
        count += 1;
    }
    count
}

#[test]
fn each_model_gives_its_own_values_and_no_others() {
    for (&model, wanted) in OTHERS.iter().zip([
        "DFM DFM06 speed sats temp",
        "DFM DFM09 speed sats temp batt",
        "DFM DFM17 speed sats temp batt",
        "M10 speed sats temp humidity batt ME94223E9",
        "M20 speed temp humidity pressure batt MEB501001",
        "iMet-4 sats temp humidity pressure batt",
        "iMet-54 iMet-54 temp humidity",
    ]) {
        let mut sky = Sky::new(48e3, SECONDS + 0.1);
        let content = |second| {
            let mut content = flight(model, 1, second);
            content.serial = model.serial(1001);
            content
        };
        sky.transmit(model, 0.0..SECONDS, -7300.0, clear_db(model), content);
        let last = sky.listen().pop().unwrap_or_else(|| panic!("{model:?}"));
        assert!((last.offset_hz.unwrap() + 7300.0).abs() < 100.0, "{model:?} {:?}", last.offset_hz);
        let got = last.telemetry;
        let words = [
            Some(got.sonde_type),
            got.subtype.as_deref(),
            got.vel_h_m_s.map(|_| "speed"),
            got.sats.map(|_| "sats"),
            got.temp_c.map(|_| "temp"),
            got.humidity_percent.map(|_| "humidity"),
            got.pressure_hpa.map(|_| "pressure"),
            got.batt_v.map(|_| "batt"),
            got.aprs_id.as_deref(),
        ];
        assert_eq!(Vec::from_iter(words.into_iter().flatten()).join(" "), wanted);
    }
}

#[test]
fn polarity_deviation_and_clock_may_all_be_off() {
    for &model in OTHERS {
        for (deviation, clock_error) in [(1.0, 0.0), (-1.15, 1e-3), (0.85, -1e-3)] {
            let adjust = |sky: &mut Sky| {
                (sky.modulation_index, sky.clock_error) = (0.8 * deviation, clock_error)
            };
            let count = placed(model, 1, &alone(model, clear_db(model), adjust).listen());
            assert!(count >= 12, "{model:?} {deviation}: {count}");
        }
    }
}

#[test]
fn audio_of_either_polarity_decodes_in_chunks_of_any_size() {
    for &model in OTHERS {
        let iq = alone(model, clear_db(model) + 10.0, |_| {}).with_noise();
        let decode = |gain: f32, chunk: usize| {
            let audio: Vec<_> =
                iq.array_windows().map(|[a, b]| gain * (b * a.conj()).arg()).collect();
            let mut decoder =
                AudioDecoder::new(48e3, SondeType::all(), &Memory::default()).unwrap();
            decoder.set_start(Content::default().datetime_ms);
            let mut heard = Vec::new();
            audio.chunks(chunk).for_each(|part| decoder.push(part, &mut heard));
            decoder.finish(&mut heard);
            heard
        };
        let heard = decode(0.3, 48_000);
        assert!(heard == decode(0.3, 777), "{model:?}");
        for heard in [heard, decode(-0.01, 5000)] {
            assert!(placed(model, 1, &heard) >= 12, "{model:?} {}", heard.len());
        }
    }
}

#[test]
fn models_20_khz_apart_are_told_apart_though_one_is_30_db_stronger() {
    let mut sky = Sky::new(192e3, SECONDS + 0.1);
    let offset_hz = |number: u16| 20e3 * f64::from(number) - 70e3;
    for (number, model) in (0..).zip(Model::ALL) {
        let snr_db = clear_db(model) + if number == 0 { 30.0 } else { 0.0 };
        sky.transmit(model, 0.0..SECONDS, offset_hz(number), snr_db, |second| {
            flight(model, number, second)
        });
    }
    let (heard, band) = sky.listen_with(&BandSettings::default(), &Memory::default());
    let types: Vec<_> = band.channels().iter().map(|channel| channel.sonde_type).collect();
    assert_eq!(types, Model::ALL.map(Model::sonde_type));
    for (number, model) in (0..).zip(Model::ALL) {
        let is_its = |it: &&Heard| (it.offset_hz.unwrap() - offset_hz(number)).abs() < 500.0;
        let count = placed(model, number, &Vec::from_iter(heard.iter().filter(is_its).cloned()));
        assert!(count >= 13, "{model:?}: {count}");
    }
}

#[test]
fn at_the_threshold_frames_are_lost_but_none_is_wrong() {
    for (model, snr_db) in [
        (Model::Dfm06, 4.0),
        (Model::M10, 5.5),
        (Model::M20, 5.5),
        (Model::Imet4, 11.8),
        (Model::Imet54, 2.5),
    ] {
        let mut sky = Sky::new(48e3, 60.1);
        sky.transmit(model, 0.0..60.0, 900.0, snr_db, |second| flight(model, 1, second));
        let count = placed(model, 1, &sky.listen());
        assert!((15..60).contains(&count), "{model:?}: {count}");
    }
}

#[test]
fn ten_minutes_of_noise_give_no_frame_of_any_type() {
    let mut settings = BandSettings::default();
    settings.always = vec![Frequency::Offset(0.0)];
    let mut station = Station::new(48e3, &settings, &Memory::default());
    let mut noise = Noise::new(5);
    for _ in 0..600 {
        let mut second = vec![Complex32::ZERO; 48_000];
        noise.add_to(&mut second, 0.05);
        station.push(&second);
    }
    let (heard, band) = station.finish();
    assert_eq!((heard.len(), band.channels().len()), (0, SondeType::all().len()));
}

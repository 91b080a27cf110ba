//! Radiosondes.

use skyrelay_dsp::Channeliser;
use skyrelay_messages::{
    AltitudeReference, ChannelStatus, Position, SondeFrame, TimeReference, telemetry::Frame,
};
use skyrelay_sonde::{
    self as sonde, AudioDecoder, Band, BandSettings, Frequency, Heard, Memory, SondeType,
};

use super::{Listener, Options};
use crate::stream::{Found, Stream};

/// The calibration is larger than the rest of a message, so only one frame in this many has it.
const CALIBRATION_EVERY: u32 = 51;

pub(super) fn for_mode(
    kind: Option<&'static SondeType>,
    channeliser: &Channeliser,
    stream: &Stream,
    options: &Options,
) -> Band {
    let mut settings = BandSettings::default();
    settings.centre_hz = stream.frequency_hz;
    settings.types = types(kind);
    if kind.is_some() || options.offset_hz.is_some() {
        let (offset_hz, error_hz) = options.offset_and_error_hz();
        settings.search = vec![(
            Frequency::Offset(offset_hz - error_hz),
            Frequency::Offset(offset_hz + error_hz),
        )];
    }
    // A channel that stays open hears even a sonde that shows in no spectrum.
    settings.always = Vec::from_iter(options.offset_hz.map(Frequency::Offset));
    Band::new(channeliser, &settings, &Memory::default())
}

pub(super) fn for_audio(
    kind: Option<&'static SondeType>,
    stream: &Stream,
) -> anyhow::Result<AudioDecoder> {
    let mut decoder = AudioDecoder::new(stream.rate_hz, &types(kind), &Memory::default())?;
    decoder.set_frequency(stream.frequency_hz);
    decoder.set_start(stream.time_unix_ns(0) / 1_000_000);
    Ok(decoder)
}

fn types(kind: Option<&'static SondeType>) -> Vec<&'static SondeType> {
    kind.map_or(SondeType::all().to_vec(), |kind| vec![kind])
}

impl Listener<Channeliser> for Band {
    fn listen(&mut self, channeliser: &Channeliser, stream: &Stream, found: &mut Vec<Found>) {
        // The station's clock may be set while it runs.
        self.set_start(stream.time_unix_ns(0) / 1_000_000);
        collect(found, |heard| self.process(channeliser, heard));
    }

    fn finish(&mut self, stream: &Stream, found: &mut Vec<Found>) {
        collect(found, |heard| Band::finish(self, heard));
        if stream.is_recording() {
            return;
        }
        // A sweep moves on before a DFM has sent its serial. A bare frame brings the planner back.
        found.extend(self.unnamed().into_iter().map(|channel| {
            let (manufacturer, kind) = channel.sonde_type.names();
            let bare = SondeFrame {
                manufacturer: manufacturer.into(),
                r#type: kind.into(),
                partial: true,
                ..Default::default()
            };
            Found::new(
                self.position(),
                Some(channel.offset_hz),
                None,
                Vec::new(),
                Frame::Sonde(bare.into()),
            )
        }));
    }

    fn channels(&self) -> Vec<ChannelStatus> {
        let status = |channel: sonde::OpenChannel| ChannelStatus {
            offset_hz: channel.offset_hz,
            frequency_hz: channel.frequency_hz,
            mode: channel.sonde_type.mode().to_uppercase(),
            label: channel.serial.unwrap_or_default(),
        };
        Band::channels(self).into_iter().map(status).collect()
    }
}

impl Listener<[f32]> for AudioDecoder {
    fn listen(&mut self, samples: &[f32], _: &Stream, found: &mut Vec<Found>) {
        collect(found, |heard| self.push(samples, heard));
    }

    fn finish(&mut self, _: &Stream, found: &mut Vec<Found>) {
        collect(found, |heard| AudioDecoder::finish(self, heard));
    }
}

fn collect(found: &mut Vec<Found>, hear: impl FnOnce(&mut Vec<Heard>)) {
    let mut heard = Vec::new();
    hear(&mut heard);
    found.extend(heard.into_iter().map(|heard| {
        let frame = Frame::Sonde(frame(heard.telemetry, heard.partial).into());
        Found::new(heard.sample_index, heard.offset_hz, Some(heard.snr_db), heard.bytes, frame)
    }));
}

fn frame(values: sonde::Telemetry, partial: bool) -> SondeFrame {
    let time_reference = match values.time_reference {
        Some(sonde::TimeReference::Gps) => TimeReference::Gps,
        Some(sonde::TimeReference::Utc) => TimeReference::Utc,
        _ => TimeReference::Unspecified,
    };
    let altitude_reference = match values.altitude_reference {
        Some(sonde::AltitudeReference::Ellipsoid) => AltitudeReference::Ellipsoid,
        Some(sonde::AltitudeReference::SeaLevel) => AltitudeReference::SeaLevel,
        _ => AltitudeReference::Unspecified,
    };
    let position = || {
        Some(Position {
            latitude_deg: values.lat_deg?,
            longitude_deg: values.lon_deg?,
            altitude_m: values.alt_m?,
        })
    };
    SondeFrame {
        position: position(),
        manufacturer: values.manufacturer.to_owned(),
        r#type: values.sonde_type.to_owned(),
        subtype: values.subtype,
        serial: Some(values.serial),
        frame: values.frame.map(u64::from),
        time_unix_ms: values.datetime_ms,
        time_reference: time_reference.into(),
        altitude_reference: altitude_reference.into(),
        ground_speed_mps: values.vel_h_m_s,
        climb_mps: values.vel_v_m_s,
        heading_deg: values.heading_deg,
        satellites: values.sats.map(u32::from),
        temperature_c: values.temp_c,
        humidity_percent: values.humidity_percent,
        pressure_hpa: values.pressure_hpa,
        battery_v: values.batt_v,
        burst_timer_s: values.burst_timer_s.map(u32::from),
        announced_frequency_hz: values.tx_frequency_mhz.map(|mhz| (mhz * 1e6).round()),
        xdata: values.xdata,
        mainboard: values.mainboard,
        firmware: values.firmware,
        calibration: values
            .calibration
            .filter(|_| values.frame.is_some_and(|frame| frame.is_multiple_of(CALIBRATION_EVERY))),
        encrypted: values.encrypted,
        partial,
        too_fast: false,
        aprs_id: values.aprs_id,
        dfm_code: values.dfm_code.map(u32::from),
    }
}

//! APRS objects for radiosondy.info.

use skyrelay_config::Config;
use skyrelay_sandbox::aprsis::{self, Software};
use skyrelay_upload_aprsis::radiosondy;

use super::mocks::Server;
use super::{Rig, example, live};
use crate::process::until;

async fn uploader(url: &str, more: &str) -> Rig {
    Rig::start(&format!("[radiosondy]\nenabled = true\nurl = '{url}'\n{more}"), radiosondy::run)
        .await
}

#[tokio::test]
async fn objects_are_auto_rx_s_byte_for_byte_without_its_placeholders() {
    let server = Server::start("# hello\r\n", |_| String::new()).await;
    let rig =
        uploader(&server.address, "callsign = 'N0CALL'\npasscode = 12345\nbeacon = true\n[sondehub]\nunproven_types = ['imet4']").await;
    server.hears("SondeGate").await;
    for second in -2..=0 {
        rig.hear(example(second, |_| {})).await;
        rig.hear(example(second, |sonde| {
            (sonde.r#type, sonde.subtype, sonde.serial) =
                ("iMet-4".into(), None, Some("0A1B2C3D".into()));
            (sonde.climb_mps, sonde.ground_speed_mps, sonde.heading_deg, sonde.humidity_percent) =
                Default::default();
            sonde.position.as_mut().unwrap().altitude_m = -4.0;
        }))
        .await;
        // None passes: one is of a type that is not listed, one has no lock, and one is heard twice only.
        rig.hear(example(second, |sonde| {
            (sonde.r#type, sonde.subtype, sonde.serial) =
                ("iMet-54".into(), None, Some("55064062".into()))
        }))
        .await;
        rig.hear(example(second, |sonde| {
            (sonde.serial, sonde.satellites) = (Some("T0000001".into()), Some(3))
        }))
        .await;
        rig.hear(example(second.max(-1), super::named("T0000002"))).await;
    }
    rig.stop().await;
    server.hears("IMET").await;
    let (version, header) =
        (env!("CARGO_PKG_VERSION"), "N0CALL>APZSKY,SONDEGATE,TCPIP,qAR,N0CALL:");
    assert_eq!(
        server.heard(),
        format!(
            "user N0CALL pass 12345 vers skyrelay {version}\r\n#filter p/ZZ\r\n#filter -t/po\r\n\
         {header}!2300.00N/12009.36E`skyrelay SondeGate v{version} !w!,!\r\n\
         {header};S1234567 *150237h2309.61N/12009.36EO180/002/A=000293 Clb=-8.0m/s t=26.3C h=0.0% p=1009.4hPa 402.048 MHz Type=RS41-SGP ser=S1234567 Radiosonde !w#,!\r\n\
         {header};IMETB2C3D*150237h2309.61N/12009.36EO000/000/A=-00013 t=26.3C p=1009.4hPa 402.048 MHz Type=IMET ser=0A1B2C3D Radiosonde !w#,!\r\n"
        )
    );
}

#[tokio::test]
async fn an_aprs_server_takes_them_and_a_wrong_passcode_is_reported() {
    let server = aprsis::Server::start(Software::Aprsc).await.unwrap();
    let rig = uploader(&server.url("tcp"), "passcode = 25989\nmin_frames = 1").await;
    rig.hear(live(0, |_| {})).await;
    until("the object has arrived", || server.relayed().len() == 1).await;
    rig.stop().await;

    let rig = uploader(&server.url("tcp"), "passcode = 11111").await;
    rig.reports("does not accept the passcode of Q0GW").await;
    rig.stop().await;
}

#[test]
fn the_config_keeps_sondes_off_the_general_network_and_at_the_agreed_rate() {
    let check = |line: &str| {
        Config::from_toml(&format!("[radiosondy]\n{line}")).map_err(|faults| faults.to_string())
    };
    for url in [
        "rotate.aprs2.net",
        "radiosondy.info:10152",
        "radiosondy.info.example.org",
        "192.0.2.1:14580",
    ] {
        assert!(
            check(&format!("url = '{url}'")).unwrap_err().contains("off the general APRS-IS"),
            "{url}"
        );
    }
    assert!(check("interval = 29").unwrap_err().contains("30 s"));
    assert!(
        check("enabled = true\npasscode = 1\ncallsign = 'N0CALL'")
            .unwrap_err()
            .contains("your own callsign")
    );
    assert_eq!(
        check("url = 'Wettersonde.net:14590'").unwrap().radiosondy.server.to_string(),
        "wettersonde.net:14590"
    );
}

//! The kinds of value: text, switches, and numbers with units.

use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::time::Duration;

use crate::document::Value;
use crate::fault::suggest;

const MAX_TEXT_CHARS: usize = 1000;

/// Unit names in lower case, with their size in the base unit.
pub(crate) type Units = &'static [(&'static str, f64)];

pub(crate) const HERTZ: Units =
    &[("hz", 1.0), ("khz", 1e3), ("mhz", 1e6), ("ghz", 1e9), ("k", 1e3), ("m", 1e6), ("g", 1e9)];
pub(crate) const SAMPLES_PER_SECOND: Units = &[
    ("s/s", 1.0),
    ("ks/s", 1e3),
    ("ms/s", 1e6),
    ("ksps", 1e3),
    ("msps", 1e6),
    ("hz", 1.0),
    ("khz", 1e3),
    ("mhz", 1e6),
    ("k", 1e3),
    ("m", 1e6),
];
pub(crate) const METRES: Units = &[("m", 1.0), ("km", 1e3), ("ft", 0.3048)];
pub(crate) const DEGREES: Units = &[("°", 1.0)];
pub(crate) const BYTES: Units = &[("kb", 1e3), ("mb", 1e6), ("gb", 1e9)];
const SECONDS: Units = &[("s", 1.0), ("min", 60.0), ("h", 3600.0), ("d", 86_400.0)];

/// Whether text is fit for a receiver's name, a key or a subject token.
pub(crate) fn is_name(text: &str) -> bool {
    (1..=64).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

pub(crate) fn text(value: &Value) -> Result<String, String> {
    let Value::Scalar(text) = value else {
        return Err("give one value, not a list or a section".into());
    };
    let text = text.trim();
    if text.is_empty() {
        Err("it is empty; give a value, or remove the line".into())
    } else if text.contains('\u{fffd}') {
        Err("it has a character that is not UTF-8; save the file as UTF-8".into())
    } else if text.contains(char::is_control) {
        Err("it has a line break or control character; write \\ only inside single quotes".into())
    } else if text.chars().count() > MAX_TEXT_CHARS {
        Err(format!("it is over {MAX_TEXT_CHARS} characters; shorten it"))
    } else {
        Ok(text.to_owned())
    }
}

pub(crate) fn switch(value: &Value) -> Result<bool, String> {
    match text(value)?.to_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Ok(true),
        "false" | "no" | "off" | "0" => Ok(false),
        _ => Err("write true or false".into()),
    }
}

pub(crate) fn short_text(value: &Value, max_bytes: usize) -> Result<String, String> {
    Some(text(value)?)
        .filter(|text| text.len() <= max_bytes)
        .ok_or(format!("it is over {max_bytes} bytes; shorten it"))
}

/// One of a set of words, in any letter case.
pub(crate) fn choice<T: Copy>(value: &Value, choices: &[(&str, T)]) -> Result<T, String> {
    let word = text(value)?.to_lowercase();
    let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
    let found = choices.iter().find(|(name, _)| *name == word);
    found
        .map(|(_, choice)| *choice)
        .ok_or_else(|| format!("`{word}` is not known; {}", suggest(&word, &names)))
}

/// A list, or one value that holds the items with commas between them.
pub(crate) fn list<T>(
    value: &Value,
    item: impl Fn(&Value) -> Result<T, String>,
) -> Result<Vec<T>, String> {
    match value {
        Value::List(items) => {
            items.iter().filter(|value| !matches!(value, Value::Broken)).map(item).collect()
        }
        single => {
            let text = text(single)?;
            let parts = text.trim_matches(['[', ']']).split(',');
            parts
                .map(|part| item(&Value::Scalar(part.trim().trim_matches(['"', '\'']).to_owned())))
                .collect()
        }
    }
}

/// A parser for a number in `range`, bare or with one of `units`. `wanted` says what is allowed.
pub(crate) fn quantity(
    units: Units,
    range: RangeInclusive<f64>,
    wanted: &'static str,
) -> impl Fn(&Value) -> Result<f64, String> {
    move |value| {
        let text = text(value)?;
        match number_with_unit(&text, units, &range) {
            Ok(number) => Ok(number),
            Err(Unreadable::Ambiguous) => Err(ambiguous(&text)),
            Err(Unreadable::Invalid) => Err(format!("`{text}` will not do; give {wanted}")),
        }
    }
}

pub(crate) fn duration(
    range_s: RangeInclusive<f64>,
    wanted: &'static str,
) -> impl Fn(&Value) -> Result<Duration, String> {
    let seconds = quantity(SECONDS, range_s, wanted);
    move |value| seconds(value).map(Duration::from_secs_f64)
}

/// A radio frequency. The lower limit catches `403.5` written for MHz.
pub(crate) fn radio_frequency_hz(value: &Value) -> Result<f64, String> {
    quantity(HERTZ, 1e4..=1e11, "10 kHz or more, in Hz (403000000) or with a unit (\"403 MHz\")")(
        value,
    )
}

/// Reads a frequency of either sign as the config writes it: `403000000`, `403 MHz` or `-12.5k`.
pub fn parse_frequency_hz(text: &str) -> Result<f64, String> {
    quantity(HERTZ, -1e11..=1e11, "Hz (403000000) or a number with a unit (403MHz)")(
        &Value::Scalar(text.to_owned()),
    )
}

enum Unreadable {
    Ambiguous,
    Invalid,
}

fn ambiguous(text: &str) -> String {
    let (decimal, thousands) = (text.replace(',', "."), text.replace(',', ""));
    format!("the comma in `{text}` is ambiguous; write `{decimal}` or `{thousands}`")
}

fn number_with_unit(
    text: &str,
    units: Units,
    range: &RangeInclusive<f64>,
) -> Result<f64, Unreadable> {
    let compact: String = text.chars().filter(|c| !c.is_whitespace() && *c != '_').collect();
    let compact = compact.to_lowercase().replace('−', "-");
    let digits_end = compact.rfind(|c: char| c.is_ascii_digit()).map_or(0, |at| at + 1);
    let (digits, unit) = compact.split_at(digits_end);
    let scale = match units.iter().find(|(name, _)| *name == unit) {
        Some((_, scale)) => *scale,
        None if unit.is_empty() => 1.0,
        None => return Err(Unreadable::Invalid),
    };
    // Rounding keeps 400.05 MHz from becoming 400049999.99999994 Hz.
    let scaled = |number: f64| {
        if scale > 1.0 { (number * scale * 1e3).round() / 1e3 } else { number * scale }
    };
    let reading =
        |digits: String| digits.parse().ok().map(scaled).filter(|number| range.contains(number));

    // A comma is a decimal point or marks thousands. It is ambiguous only if both make sense.
    let marks_thousands = digits.contains(',')
        && digits
            .split('.')
            .next()
            .is_some_and(|whole| whole.split(',').skip(1).all(|group| group.len() == 3));
    let as_thousands = marks_thousands.then(|| reading(digits.replace(',', ""))).flatten();
    match (reading(digits.replace(',', ".")), as_thousands) {
        (Some(_), Some(_)) => Err(Unreadable::Ambiguous),
        (decimal, thousands) => decimal.or(thousands).ok_or(Unreadable::Invalid),
    }
}

/// Keeps the first of equal items.
pub(crate) fn without_repeats<T: PartialEq>(items: Vec<T>) -> Vec<T> {
    items.into_iter().fold(Vec::new(), |mut kept, item| {
        if !kept.contains(&item) {
            kept.push(item);
        }
        kept
    })
}

/// A list of 1 to `most` items.
pub(crate) fn short_list<T>(
    most: usize,
    item: impl Fn(&Value) -> Result<T, String>,
) -> impl Fn(&Value) -> Result<Vec<T>, String> {
    move |value| {
        let items = list(value, &item)?;
        if (1..=most).contains(&items.len()) {
            Ok(items)
        } else {
            Err(format!("list 1 to {most}, or remove the line"))
        }
    }
}

/// Reads an address to listen on. A port alone means the loopback interface.
pub fn parse_listen_address(text: &str) -> Result<SocketAddr, String> {
    let on_loopback = || text.parse::<u16>().map(|port| SocketAddr::from(([127, 0, 0, 1], port)));
    let address = text.to_lowercase().replace("localhost", "127.0.0.1").parse();
    address
        .or_else(|_| on_loopback())
        .map_err(|_| "give a port, or an address and port such as 127.0.0.1:8001".into())
}

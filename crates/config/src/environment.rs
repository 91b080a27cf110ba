//! Overrides: `SKYRELAY_<SECTION>_<KEY>` and `SKYRELAY_RECEIVER_<NAME>_<KEY>`.

use crate::document::{Entry, Table, Value};
use crate::fault::{Collector, Place};
use crate::receiver::DEFAULT_NAME;

const SECTIONS: [&str; 16] = [
    "station",
    "sonde",
    "sondehub",
    "radiosondy",
    "chase",
    "rotator",
    "notify",
    "aprs",
    "aprsis",
    "wspr",
    "wsprnet",
    "satellites",
    "leosatdata",
    "dashboard",
    "bus",
    "monitoring",
];

/// Variables that name no section, such as `SKYRELAY_LOG`, are not ours to judge. An empty
/// variable counts as unset, as container tools often pass one.
pub(crate) fn apply(
    root: &mut Table,
    variables: impl IntoIterator<Item = (String, String)>,
    faults: &Collector,
) {
    let mut variables: Vec<_> =
        variables.into_iter().filter(|(_, value)| !value.is_empty()).collect();
    variables.sort();
    for (name, value) in variables {
        let Some(path) = name.strip_prefix("SKYRELAY_").map(spelling) else { continue };
        let Some((section, key)) = path.trim_start_matches('_').split_once('_') else { continue };
        let place = Place::Variable(name);
        let target = if section == "receiver" {
            let found = receiver(root, key, &place);
            if found.is_none() {
                faults.add(
                    place.clone(),
                    "no receiver has that name; write SKYRELAY_RECEIVER_<NAME>_<KEY>",
                );
            }
            found
        } else if SECTIONS.contains(&section) {
            tables(root, section, &place).pop().map(|table| (table, key))
        } else {
            None
        };
        if let Some((table, key)) = target {
            table.entries.retain(|entry| entry.key != key);
            table.entries.push(Entry { key: key.to_owned(), value: Value::Scalar(value), place });
        }
    }
}

/// A variable's name cannot hold `-`, and some people double the `_` between parts.
fn spelling(name: &str) -> String {
    name.to_lowercase().replace('-', "_").replace("__", "_")
}

/// The tables under `section`, with one made if the file has none.
fn tables<'a>(root: &'a mut Table, section: &str, place: &Place) -> Vec<&'a mut Table> {
    if root.find(section).is_none() {
        let value = Value::Table(Table::new(place.clone()));
        root.entries.push(Entry { key: section.to_owned(), value, place: place.clone() });
    }
    let values = match root.entries.iter_mut().find(|entry| entry.key == section) {
        Some(Entry { value: Value::List(items), .. }) => items.as_mut_slice(),
        Some(entry) => std::slice::from_mut(&mut entry.value),
        None => &mut [],
    };
    let table = |value: &'a mut Value| match value {
        Value::Table(table) => Some(table),
        _ => None,
    };
    values.iter_mut().filter_map(table).collect()
}

/// The receiver with the longest name that starts `name_and_key`, and the key after it.
fn receiver<'a, 'k>(
    root: &'a mut Table,
    name_and_key: &'k str,
    place: &Place,
) -> Option<(&'a mut Table, &'k str)> {
    let with_key = |table: &'a mut Table| {
        let name = match table.find("name").map(|entry| &entry.value) {
            Some(Value::Scalar(name)) => spelling(name.trim()),
            _ => DEFAULT_NAME.to_owned(),
        };
        Some((table, name_and_key.strip_prefix(&name)?.strip_prefix('_')?))
    };
    tables(root, "receiver", place)
        .into_iter()
        .filter_map(with_key)
        .min_by_key(|(_, key)| key.len())
}

//! The new config as it is built, with an account of every old setting.

use std::fmt::Write;

use anyhow::{Result, bail, ensure};
use skyrelay_config::{Config, Place};

use super::ini::Setting;
use super::value::{self, Converted, Outcome};

const TITLE: &str = "# Imported from auto_rx's station.cfg.\n";
const UNKNOWN: &str = "skyrelay has no such setting";
const REPORT_COLUMNS: usize = 100;

#[derive(Clone, PartialEq)]
enum Fate {
    Unread,
    Carried,
    Lost(String),
}

struct Entry {
    key: &'static str,
    toml: String,
    is_secret: bool,
}

struct Table {
    heading: &'static str,
    /// Each with the settings that it came from.
    entries: Vec<(Entry, Vec<usize>)>,
}

pub struct Draft {
    settings: Vec<Setting>,
    fates: Vec<Fate>,
    tables: Vec<Table>,
    /// The settings read since the last entry was made.
    sources: Vec<usize>,
    unreadable: Vec<(usize, String)>,
    notes: Vec<&'static str>,
}

impl Draft {
    pub fn new(settings: Vec<Setting>) -> Self {
        let fates = vec![Fate::Unread; settings.len()];
        let (tables, sources, unreadable, notes) = Default::default();
        Self { settings, fates, tables, sources, unreadable, notes }
    }

    /// Starts a section, which later entries go into.
    pub fn section(&mut self, heading: &'static str) {
        self.sources.clear();
        self.tables.push(Table { heading, entries: Vec::new() });
    }

    /// Something that the user should know about the result.
    pub fn note(&mut self, note: &'static str) {
        self.notes.push(note);
    }

    fn find(&self, names: &str) -> Vec<usize> {
        let index = |name| self.settings.iter().position(|setting| setting.name == name);
        names.split(' ').filter_map(index).collect()
    }

    pub fn has(&self, names: &str) -> bool {
        !self.find(names).is_empty()
    }

    /// Whether the sections so far give the station a position that the check will let stand.
    pub fn has_place(&mut self) -> bool {
        let config = self.drop_refused().ok().and_then(|()| Config::from_toml(&self.toml()).ok());
        config.is_some_and(|it| it.station.location.is_some() || it.chase.gpsd.is_some())
    }

    /// Reads the first that exists of `names`, which has today's name first and spaces between.
    pub fn read<T>(
        &mut self,
        names: &str,
        parse: impl FnOnce(&str) -> Result<T, &'static str>,
    ) -> Option<T> {
        let found = self.find(names);
        let (&index, older) = found.split_first()?;
        for &old in older {
            self.fates[old] = Fate::Lost("the file also has its newer name".into());
        }
        self.fates[index] = Fate::Carried;
        self.sources.push(index);
        let Setting { name, value, line } = &self.settings[index];
        parse(value)
            .map_err(|wanted| self.unreadable.push((*line, format!("{name}: {wanted}"))))
            .ok()
    }

    pub fn flag(&mut self, names: &str) -> Option<bool> {
        self.read(names, value::flag)
    }

    pub fn word(&mut self, names: &str) -> Option<String> {
        self.read(names, |text| Ok(value::bare(text).to_owned())).filter(|word| !word.is_empty())
    }

    /// Makes an entry from the settings that were read since the last.
    pub fn put(&mut self, key: &'static str, converted: Converted) {
        let sources = std::mem::take(&mut self.sources);
        let (toml, is_secret) = match converted {
            Converted::Toml(toml) => (toml, false),
            Converted::Secret(toml) => (toml, true),
            Converted::Unset => return,
            Converted::Lost(reason) => return self.lose_all(&sources, reason),
        };
        if let Some(table) = self.tables.last_mut() {
            table.entries.push((Entry { key, toml, is_secret }, sources));
        }
    }

    pub fn carry(&mut self, key: &'static str, names: &str, convert: impl FnOnce(&str) -> Outcome) {
        self.sources.clear();
        let converted = self.read(names, convert);
        self.put(key, converted.unwrap_or(Converted::Unset));
    }

    fn lose_all(&mut self, indices: &[usize], reason: &str) {
        indices.iter().for_each(|index| self.fates[*index] = Fate::Lost(reason.into()));
    }

    /// Gives up on the named settings, even if they were read.
    pub fn lose(&mut self, names: &str, reason: &str) {
        self.lose_all(&self.find(names), reason);
    }

    /// Gives up on the unread settings whose names pass the test.
    pub fn lose_rest(&mut self, is_meant: impl Fn(&str) -> bool, reason: &str) {
        for (setting, fate) in self.settings.iter().zip(&mut self.fates) {
            if *fate == Fate::Unread && is_meant(&setting.name) {
                *fate = Fate::Lost(reason.into());
            }
        }
    }

    /// Drops whatever our own check refuses, so that the result always passes it.
    pub fn finish(&mut self) -> Result<()> {
        self.unreadable.sort();
        let problems = Vec::from_iter(
            self.unreadable.iter().map(|(line, problem)| format!("line {line}: {problem}")),
        );
        ensure!(problems.is_empty(), "{}", problems.join("\n  "));
        ensure!(
            self.fates.contains(&Fate::Carried),
            "it has none of auto_rx's settings; name its station.cfg"
        );
        self.lose_rest(|_| true, UNKNOWN);
        self.drop_refused()
    }

    fn drop_refused(&mut self) -> Result<()> {
        loop {
            self.tables.retain(|table| !table.entries.is_empty());
            let Err(faults) = Config::from_toml(&self.toml()) else { return Ok(()) };
            // One fault can cause others, so only the first is acted on.
            let Some(fault) = faults.list().first() else { return Ok(()) };
            let Some((table, entry)) = self.at(&fault.place) else { bail!("{faults}") };
            let Table { heading, entries } = &mut self.tables[table];
            // With no source, a receiver would take the first dongle.
            let dropped = match entry.filter(|entry| entries[*entry].0.key != "source") {
                Some(entry) => vec![entries.remove(entry)],
                None => std::mem::take(entries),
            };
            let reason = format!("{heading} {}", fault.message);
            dropped.iter().for_each(|(_, sources)| self.lose_all(sources, &reason));
        }
    }

    /// The table and entry on a line of [`Draft::toml`].
    fn at(&self, place: &Place) -> Option<(usize, Option<usize>)> {
        let Place::Line(line) = place else { return None };
        let lines = self.tables.iter().enumerate().flat_map(|(at, table)| {
            [None, None]
                .into_iter()
                .chain((0..table.entries.len()).map(Some))
                .map(move |entry| (at, entry))
        });
        lines.into_iter().nth(line.checked_sub(TITLE.lines().count() + 1)?)
    }

    pub fn toml(&self) -> String {
        self.render(true)
    }

    pub fn toml_without_secrets(&self) -> String {
        self.render(false)
    }

    fn render(&self, with_secrets: bool) -> String {
        let mut text = TITLE.to_owned();
        for Table { heading, entries } in &self.tables {
            let _ = writeln!(text, "\n{heading}");
            for (Entry { key, toml, is_secret }, _) in entries {
                let _ = if with_secrets || !is_secret {
                    writeln!(text, "{key} = {toml}")
                } else {
                    let variable = format!("SKYRELAY_{}_{key}", heading.trim_matches(['[', ']']))
                        .to_uppercase();
                    writeln!(text, "# `{key}` is secret: add it here, or set {variable}")
                };
            }
        }
        text
    }

    /// The names of the settings that were not carried over, grouped by reason, and the notes.
    pub fn report(&self) -> String {
        let mut groups = Vec::<(&str, Vec<&str>)>::new();
        for (setting, fate) in self.settings.iter().zip(&self.fates) {
            let Fate::Lost(reason) = fate else { continue };
            match groups.iter_mut().find(|(known, _)| known == reason) {
                Some((_, names)) => names.push(&setting.name),
                None => groups.push((reason, vec![&setting.name])),
            }
        }
        // What our check refused starts with `[`, and matters most.
        groups.sort();
        groups.sort_by_key(|(reason, _)| !reason.starts_with('['));
        let mut text = String::new();
        for (reason, mut names) in groups {
            names.sort();
            let _ = write!(text, "Not carried over: {reason}");
            let mut column = REPORT_COLUMNS;
            for name in names {
                if column + name.len() >= REPORT_COLUMNS {
                    text.push_str("\n ");
                    column = 1;
                }
                column += name.len() + 1;
                let _ = write!(text, " {name}");
            }
            text.push('\n');
        }
        text.extend(self.notes.iter().map(|note| format!("Note: {note}\n")));
        text
    }
}

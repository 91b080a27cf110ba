//! `[notify]`.

use url::Url;

use crate::chase::NEEDS_PLACE;
use crate::document::Value;
use crate::endpoint::Endpoint;
use crate::section::Section;
use crate::upload::Secret;
use crate::value::{self, METRES, choice, quantity};

const MAX_RECIPIENTS: usize = 16;

/// Who hears of which sondes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Notify {
    /// What is worth a notice.
    pub events: Vec<SondeEvent>,
    /// A landing is nearby within this straight line.
    pub landing_range_m: f64,
    /// A sonde is landing once it falls below this.
    pub landing_altitude_m: f64,
    /// The title for a new sonde, in which `<type>`, `<freq>` and `<id>` are replaced.
    pub subject: String,
    /// The same for a landing.
    pub landing_subject: String,
    /// A URL that takes a POST. Its path is usually what grants access.
    pub webhook: Option<Secret>,
    /// E-mail.
    pub mail: Option<Mail>,
}

/// Something that a sonde does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SondeEvent {
    /// It is heard for the first time.
    New,
    /// It is heard for the first time, and is encrypted.
    Encrypted,
    /// It is coming down nearby.
    Landing,
}

impl SondeEvent {
    const ALL: [Self; 3] = [Self::New, Self::Encrypted, Self::Landing];

    /// Its name in the config and in a webhook's body.
    pub fn name(self) -> &'static str {
        match self {
            Self::New => "new",
            Self::Encrypted => "encrypted",
            Self::Landing => "landing",
        }
    }
}

/// How e-mail is sent.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Mail {
    /// The server.
    pub smtp: Endpoint,
    /// How the connection is protected.
    pub security: MailSecurity,
    /// The user and password.
    pub login: Option<(String, Secret)>,
    /// The sender.
    pub from: String,
    /// The recipients; never empty.
    pub to: Vec<String>,
}

/// How a connection to a mail server is protected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MailSecurity {
    /// Not at all.
    None,
    /// By STARTTLS, without which nothing is sent.
    StartTls,
    /// By TLS from the first byte.
    Tls,
}

impl Notify {
    /// Whether notices have anywhere to go.
    pub fn is_on(&self) -> bool {
        self.webhook.is_some() || self.mail.is_some()
    }

    pub(crate) fn read(mut section: Section, has_place: bool) -> Self {
        let event =
            |name: &Value| choice(name, &SondeEvent::ALL.map(|event| (event.name(), event)));
        let events = section.get("events", |names| value::list(names, event));
        if !has_place && events.as_ref().is_some_and(|all| all.contains(&SondeEvent::Landing)) {
            section.fault("events", &format!("a landing is near your place; {NEEDS_PLACE}"));
        }
        let range = quantity(METRES, 1e3..=1e6, "1 to 1000 km, with the unit: \"30 km\"");
        let altitude = quantity(METRES, 50.0..=50_000.0, "50 to 50000 metres");
        Self {
            events: events.unwrap_or(SondeEvent::ALL.to_vec()),
            landing_range_m: section.get("landing_range", range).unwrap_or(30e3),
            landing_altitude_m: section.get("landing_altitude", altitude).unwrap_or(1000.0),
            subject: section
                .get("subject", value::text)
                .unwrap_or("New <type> on <freq>: <id>".into()),
            landing_subject: section
                .get("landing_subject", value::text)
                .unwrap_or("<id> is landing nearby".into()),
            webhook: section.get("webhook", webhook),
            mail: Mail::read(&mut section),
        }
    }
}

/// No message repeats the value.
fn webhook(value: &Value) -> Result<Secret, String> {
    match value::text(value)?.parse::<Url>() {
        Ok(url) if !url.username().is_empty() || url.password().is_some() => {
            Err("give the address with no user or password before the host".into())
        }
        Ok(url) if ["http", "https"].contains(&url.scheme()) => Ok(Secret(url.into())),
        _ => Err("give a whole address that starts with https:// or http://".into()),
    }
}

impl Mail {
    fn read(section: &mut Section) -> Option<Self> {
        let ways = [
            ("none", MailSecurity::None),
            ("starttls", MailSecurity::StartTls),
            ("tls", MailSecurity::Tls),
        ];
        let security = section.get("smtp_security", |way| choice(way, &ways));
        let user = section.get("smtp_user", value::text);
        let password = section.get("smtp_password", value::text).map(Secret);
        let usual_port = match security {
            Some(MailSecurity::Tls) => 465,
            Some(MailSecurity::StartTls) => 587,
            None if user.is_some() => 587,
            _ => 25,
        };
        let smtp =
            section.get("smtp", |at| Endpoint::new("localhost", usual_port).parse_optional(at));
        let from = section.get("from", mailbox);
        let to = section.get("to", value::short_list(MAX_RECIPIENTS, mailbox));
        if smtp == Some(None) {
            return None;
        }
        for (given, missing) in [
            ("smtp_user", "smtp_password"),
            ("smtp_password", "smtp_user"),
            ("smtp", "to"),
            ("to", "smtp"),
        ] {
            if section.has(given) && !section.has(missing) {
                section.fault(given, &format!("there is no `{missing}` to go with it; add one"));
            }
        }
        let (smtp, to) = (smtp??, to?);
        let security = security.unwrap_or(match smtp.port {
            465 => MailSecurity::Tls,
            _ if smtp.is_loopback() => MailSecurity::None,
            _ => MailSecurity::StartTls,
        });
        let from = from.or(to.first().cloned())?;
        Some(Self { smtp, security, login: user.zip(password), from, to })
    }
}

/// `name@host`, or `Name <name@host>`.
fn mailbox(value: &Value) -> Result<String, String> {
    let text = value::text(value)?;
    let named = text.strip_suffix('>').and_then(|rest| rest.rsplit_once('<'));
    let is_part = |part: &str| {
        !part.split('.').any(str::is_empty) && !part.contains(|c| " @,;:<>()[]\\\"".contains(c))
    };
    match named.map_or(text.as_str(), |(_, address)| address).split_once('@') {
        Some((name, host)) if is_part(name) && is_part(host) => Ok(text),
        _ => Err("give an e-mail address, or several as a list: [\"a@example.org\"]".into()),
    }
}

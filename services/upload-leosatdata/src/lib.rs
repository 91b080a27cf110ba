//! Delivers observations to leosatdata: the metadata, then the data, then the spectrogram.

mod metadata;
mod reply;
mod step;

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

use skyrelay_actor::{Backoff, Supervisor};
use skyrelay_bus::Files;
use skyrelay_config::{Config, Secret};
use skyrelay_http::{Client, Error, Method, Request, Timeouts, gzipped, header};
use skyrelay_messages::{
    FRAMES_FILE, Observation, PICTURE_FILE, SPECTROGRAM_FILE, Telemetry, WAITING_FILE, subject,
};
use skyrelay_outbox::{Destination, Outbox, Policy, Queued, Reply, Verdict};

use crate::reply::Answer;
use crate::step::Step;

/// A pass of METEOR is 7 MB, which takes minutes on a slow line.
const TIMEOUTS: Timeouts =
    Timeouts { connect: Duration::from_secs(60), answer: Duration::from_secs(300) };
/// How many of the oldest observations take turns when the server fails on some of them.
const TAKING_TURNS: usize = 256;
/// An observation is refused after this many errors, if the server has meanwhile taken something.
const MAX_ERRORS: u32 = 10;
const FILES_GONE: &str = "its files were deleted before they were uploaded; raise `disk_budget`";
const BAD_KEY: &str = "leosatdata refuses the key, so the queue is paused and loses nothing; check `api_key` under [leosatdata], and restart";

/// Starts the uploader if the config enables it.
pub fn spawn(supervisor: &mut Supervisor, outbox: &Outbox, config: &Config) {
    let settings = &config.leosatdata;
    if settings.upload.enabled {
        let leosatdata = Leosatdata {
            client: Client::new(TIMEOUTS),
            files: outbox.bus.files(&outbox.data_dir),
            settings: settings.clone(),
            errors: Mutex::default(),
        };
        outbox.spawn(supervisor, settings.upload.clone(), leosatdata);
    }
}

struct Leosatdata {
    client: Client,
    files: Files,
    settings: skyrelay_config::Leosatdata,
    /// By message id, for the oldest messages.
    errors: Mutex<HashMap<String, Errors>>,
}

/// How one observation has fared in this run.
#[derive(Default)]
struct Errors {
    failures: u32,
    /// Those of them that may be its own fault.
    own: u32,
    /// The server has taken another request since the first.
    has_server_worked: bool,
}

impl Destination for Leosatdata {
    fn policy(&self) -> Policy {
        let mut policy = Policy::new("leosatdata", subject::ALL_OBSERVATIONS);
        policy.max_batch = TAKING_TURNS;
        policy.backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(1800));
        policy
    }

    fn screen(&self, message: &Telemetry) -> Result<(), String> {
        metadata::json(message.observation().ok_or("it is not an observation")?).map(drop)
    }

    fn prepare(&self, batch: &mut Vec<Queued>) {
        let mut errors = self.errors();
        errors.retain(|id, _| batch.iter().any(|queued| queued.message.id == *id));
        batch.sort_by_key(|queued| errors.get(&queued.message.id).map(|it| it.failures));
        batch.truncate(1);
    }

    async fn send(&self, batch: &[Queued]) -> Reply {
        let Some((queued, observation)) =
            batch.first().and_then(|it| Some((it, it.message.observation()?)))
        else {
            return Reply::Rejected("it is not an observation".into());
        };
        let reply = self.take_step(queued, observation).await.unwrap_or_else(|reply| reply);
        if matches!(reply, Reply::Failed(_) | Reply::Uncertain(_)) {
            self.errors().entry(queued.message.id.clone()).or_default().failures += 1;
        }
        if matches!(reply, Reply::Settled(_)) {
            // If this fails, the observation is only kept for longer.
            let _ = self.files.remove(&observation.id, WAITING_FILE).await;
        }
        reply
    }
}

fn settled(verdict: Verdict) -> Reply {
    Reply::Settled(vec![verdict])
}

/// The frames, or else the picture; never both.
fn data_file(observation: &Observation) -> Option<(&'static str, &'static str)> {
    let kinds = [(FRAMES_FILE, "application/octet-stream"), (PICTURE_FILE, "image/jpeg")];
    kinds.into_iter().find(|(file, _)| observation.has(file))
}

impl Leosatdata {
    fn errors(&self) -> MutexGuard<'_, HashMap<String, Errors>> {
        skyrelay_actor::lock(&self.errors)
    }

    async fn take_step(&self, queued: &Queued, observation: &Observation) -> Result<Reply, Reply> {
        let step = Step::recorded(&queued.progress);
        let data = data_file(observation);
        let answer = match (self.client.follow(self.request(step, observation).await?).await, step)
        {
            (Ok(response), _) => Answer::of(&response),
            (Err(error @ Error::NoAnswer(_)), Step::Metadata) => {
                return Err(Reply::Uncertain(error.to_string()));
            }
            (Err(error), _) => return Err(Reply::Failed(error.to_string())),
        };
        let said =
            |text: &str| format!("{step}: {}", Secret::hide(self.settings.api_key.as_ref(), text));
        let has_spectrogram = self.settings.sends_spectrogram && observation.has(SPECTROGRAM_FILE);
        let refusal = match (answer, step) {
            (Answer::Accepted(None), Step::Metadata) => {
                return Err(Reply::Uncertain(said("the answer has no id")));
            }
            (Answer::Accepted(id), _) => {
                self.errors().remove(&queued.message.id);
                self.errors().values_mut().for_each(|it| it.has_server_worked = true);
                let next = step.next(id.unwrap_or(0), data.is_some(), has_spectrogram);
                return Ok(next
                    .map_or(settled(Verdict::Delivered), |next| Reply::Progressed(next.record())));
            }
            (Answer::BadKey, _) => return Err(Reply::Paused(BAD_KEY.into())),
            (Answer::Unavailable(cause), _) => return Err(Reply::Failed(said(&cause))),
            (Answer::Error(cause), _) => {
                let mut errors = self.errors();
                let errors = errors.entry(queued.message.id.clone()).or_default();
                errors.own += 1;
                if errors.own < MAX_ERRORS || !errors.has_server_worked {
                    return Err(Reply::Failed(said(&cause)));
                }
                said(&cause)
            }
            (Answer::Refused(cause), _) => said(&cause),
        };
        Ok(settled(match step {
            Step::Spectrogram(_) => {
                tracing::warn!(
                    id = observation.id,
                    "delivered, but not {}",
                    skyrelay_messages::text::printable(&refusal, 400)
                );
                Verdict::Delivered
            }
            _ => Verdict::Refused(refusal),
        }))
    }

    async fn file(&self, observation: &Observation, name: &str) -> Result<Vec<u8>, Reply> {
        match self.files.read(&observation.id, name).await {
            Ok(Some(bytes)) => Ok(bytes),
            Ok(None) => Err(settled(Verdict::Expired(FILES_GONE.into()))),
            Err(error) => Err(Reply::Failed(format!("cannot read {name}: {error}"))),
        }
    }

    async fn request(&self, step: Step, observation: &Observation) -> Result<Request, Reply> {
        let data = data_file(observation);
        let (method, route, content_type, body) = match step {
            Step::Metadata => {
                // Metadata whose data is gone would only mislead.
                if let Some((file, _)) = data {
                    self.file(observation, file).await?;
                }
                let json = metadata::json(observation)
                    .map_err(|reason| settled(Verdict::Withheld(reason)))?;
                (
                    Method::POST,
                    "observation".into(),
                    "application/json",
                    json.to_string().into_bytes(),
                )
            }
            Step::Data(id) => {
                let (file, content_type) = data.ok_or(settled(Verdict::Delivered))?;
                (
                    Method::PUT,
                    format!("observation/{id}/data"),
                    content_type,
                    self.file(observation, file).await?,
                )
            }
            // The route is spelt so.
            Step::Spectrogram(id) => (
                Method::PUT,
                format!("observation/{id}/spectogram"),
                "image/png",
                self.file(observation, SPECTROGRAM_FILE).await?,
            ),
        };
        let mut request = Request::new(body.into());
        *request.method_mut() = method;
        *request.uri_mut() = self
            .settings
            .route(&route)
            .parse()
            .map_err(|_| Reply::Paused("check `url` under [leosatdata]".into()))?;
        let key = self.settings.api_key.as_ref().and_then(|key| key.expose().parse().ok());
        request
            .headers_mut()
            .extend(key.map(|key: header::HeaderValue| (header::AUTHORIZATION, key)));
        request
            .headers_mut()
            .insert(header::CONTENT_TYPE, header::HeaderValue::from_static(content_type));
        Ok(if self.settings.gzips && matches!(step, Step::Data(_)) {
            gzipped(request)
        } else {
            request
        })
    }
}

//! Observes each satellite while it is up and in a receiver's view.

use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use skyrelay_dsp::Channeliser;
use skyrelay_messages::text::printable;
use skyrelay_messages::{ChannelStatus, ListenRequest, Pass, PassList};
use skyrelay_observation::Archive;
use tokio::sync::oneshot::{self, error::TryRecvError};

use super::observing::{Ended, Observing};
use crate::family::{Event, Links, Listener};
use crate::stream::{Found, Stream};

const SECOND_NS: i64 = 1_000_000_000;
const ASK_EVERY_NS: u64 = 120 * SECOND_NS as u64;
const MAX_OBSERVATION_NS: u64 = 900 * SECOND_NS as u64;
/// Two answers put the end of a pass a little apart, and the difference is no new pass.
const MIN_REMAINING_NS: i64 = 5 * SECOND_NS;
const MAX_AT_ONCE: usize = 32;
const MAX_SUSPENDED: usize = 64;
const NO_PLANNER: &str =
    "the planner does not say which satellites are up; check that one runs on this bus";

/// Sends the planner a question. The channel closes if it goes unanswered.
pub(crate) type AskPlanner =
    Arc<dyn Fn(ListenRequest) -> oneshot::Receiver<PassList> + Send + Sync>;

/// One receiver's observations that a retune broke off, each with the end of its pass. They go on
/// if the satellite comes back into view, so that a sweeping dongle still gives one for each pass.
#[derive(Clone, Default)]
pub(crate) struct Suspended(Arc<Mutex<Vec<(Ended, i64)>>>);

impl Suspended {
    fn all(&self) -> std::sync::MutexGuard<'_, Vec<(Ended, i64)>> {
        skyrelay_actor::lock(&self.0)
    }

    fn take(&self, transmitter_id: &str) -> Option<Ended> {
        self.all()
            .extract_if(.., |(it, _)| it.transmitter_id == transmitter_id)
            .next()
            .map(|(it, _)| it)
    }
}

impl Links {
    /// Ends the suspended observations whose pass is over by this time.
    pub(crate) fn end_suspended(&self, unix_ns: i64) {
        let over = Vec::from_iter(
            self.suspended.all().extract_if(.., |(_, end_unix_ns)| *end_unix_ns <= unix_ns),
        );
        over.into_iter().for_each(|(ended, _)| (self.tell)(Event::Observed(ended.into())));
    }
}

pub(crate) struct Watch {
    archive: Archive,
    links: Links,
    centre_hz: f64,
    asked_unix_ns: Option<i64>,
    answer: Option<oneshot::Receiver<PassList>>,
    /// A recording does not wait a second time for a planner that is not there.
    has_given_up: bool,
    list: PassList,
    open: Vec<Observing>,
}

fn is_of(pass: &Pass, observing: &Observing) -> bool {
    pass.transmitter.as_ref().is_some_and(|transmitter| transmitter.id == observing.transmitter.id)
}

impl Watch {
    pub fn new(stream: &Stream, archive: &Archive, links: &Links) -> Result<Self> {
        Ok(Self {
            archive: archive.clone(),
            links: links.clone(),
            centre_hz: stream
                .frequency_hz
                .context("satellites need the centre frequency; give the receiver's `frequency`")?,
            asked_unix_ns: None,
            answer: None,
            has_given_up: false,
            list: PassList::default(),
            open: Vec::new(),
        })
    }

    /// Live samples cannot wait for the answer, and a recording must.
    fn keep_informed(&mut self, now_unix_ns: i64, stream: &Stream) {
        let is_due = self.asked_unix_ns.is_none_or(|at| at.abs_diff(now_unix_ns) > ASK_EVERY_NS);
        if is_due && self.answer.is_none() && !self.has_given_up {
            self.asked_unix_ns = Some(now_unix_ns);
            self.answer = Some((self.links.ask_planner)(ListenRequest {
                start_unix_ns: now_unix_ns.saturating_sub(SECOND_NS),
                centre_frequency_hz: self.centre_hz,
                sample_rate_hz: stream.rate_hz,
                receiver: stream.receiver.clone(),
            }));
        }
        let Some(mut answer) = self.answer.take() else { return };
        let list = match answer.try_recv() {
            Err(TryRecvError::Empty) if stream.is_recording() => answer.blocking_recv().ok(),
            Err(TryRecvError::Empty) => return self.answer = Some(answer),
            outcome => outcome.ok(),
        };
        match list {
            Some(list) => self.list = list,
            None => {
                self.has_given_up = stream.is_recording();
                (self.links.tell)(Event::Fault(NO_PLANNER.into()));
            }
        }
    }

    fn begin_observations(&mut self, now_unix_ns: i64, channeliser: &Channeliser, stream: &Stream) {
        let Some(station) = self.list.station else { return };
        self.list.passes.retain(|pass| {
            let is_due = (pass.start_unix_ns..pass.end_unix_ns.saturating_sub(MIN_REMAINING_NS))
                .contains(&now_unix_ns);
            if !is_due
                || self.open.len() == MAX_AT_ONCE
                || self.open.iter().any(|it| is_of(pass, it))
            {
                return true;
            }
            let begun = Observing::new(pass, station, channeliser, stream, &self.archive, |id| {
                self.links.suspended.take(id)
            });
            let complain = |error| {
                let name = pass.transmitter.as_ref().map_or("", |transmitter| &transmitter.name);
                (self.links.tell)(Event::Fault(format!(
                    "cannot listen for {}: {error}",
                    printable(name, 60)
                )));
            };
            begun.map(|observing| self.open.push(observing)).map_err(complain).is_ok()
        });
    }

    fn end(&self, observing: Observing, stream: &Stream, found: &mut Vec<Found>) {
        (self.links.tell)(Event::Observed(observing.end(stream, found).into()));
    }
}

impl Listener<Channeliser> for Watch {
    fn listen(&mut self, channeliser: &Channeliser, stream: &Stream, found: &mut Vec<Found>) {
        let now_unix_ns = stream.time_unix_ns(channeliser.position());
        self.keep_informed(now_unix_ns, stream);
        self.links.end_suspended(now_unix_ns);
        let is_over = |observing: &mut Observing| {
            // A slight step back of the clock does not end a pass that has just begun.
            let is_up = |pass: &Pass| {
                (pass.start_unix_ns.saturating_sub(MIN_REMAINING_NS)..pass.end_unix_ns)
                    .contains(&now_unix_ns)
            };
            observing.start_unix_ns.abs_diff(now_unix_ns) >= MAX_OBSERVATION_NS
                || !self.list.passes.iter().any(|pass| is_up(pass) && is_of(pass, observing))
        };
        for observing in Vec::from_iter(self.open.extract_if(.., is_over)) {
            self.end(observing, stream, found);
        }
        self.begin_observations(now_unix_ns, channeliser, stream);
        self.open.iter_mut().for_each(|observing| observing.listen(channeliser, stream, found));
    }

    fn finish(&mut self, stream: &Stream, found: &mut Vec<Found>) {
        for observing in std::mem::take(&mut self.open) {
            let last_unix_ns = observing.start_unix_ns.saturating_add_unsigned(MAX_OBSERVATION_NS);
            match self.list.passes.iter().find(|pass| is_of(pass, &observing)) {
                Some(pass)
                    if !stream.is_recording()
                        && self.links.suspended.all().len() < MAX_SUSPENDED =>
                {
                    let ended = observing.end(stream, found);
                    self.links.suspended.all().push((ended, pass.end_unix_ns.min(last_unix_ns)));
                }
                _ => self.end(observing, stream, found),
            }
        }
    }

    fn channels(&self) -> Vec<ChannelStatus> {
        self.open.iter().map(Observing::status).collect()
    }
}

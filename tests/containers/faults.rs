//! Kills, pauses and disconnects containers and takes destinations down, several at a time.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use tokio::time::{Instant, sleep};

use crate::stack::{Container, DESTINATIONS, Stack, docker, http};

const AT_ONCE: usize = 3;
/// From a blink to longer than a lease.
const LENGTH_MS: std::ops::Range<u64> = 300..8000;
/// The sandbox is the witness, and the others are idle.
const SPARED: [&str; 4] = ["sandbox", "json", "kiss", "upload-radiosondy"];

#[derive(Clone, Debug, PartialEq)]
enum Target {
    Container(Container),
    Destination(&'static str),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Kill,
    Pause,
    Disconnect,
    Outage,
}

/// What was done.
pub struct Inflicted {
    /// Each killed container, and when it ended.
    pub kills: Vec<(String, Timestamp)>,
    counts: BTreeMap<Kind, usize>,
    seed: u64,
    took: Duration,
}

impl std::fmt::Display for Inflicted {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "seed {}: {:?} in {} s", self.seed, self.counts, self.took.as_secs())
    }
}

/// Every fault on every target, shuffled anew for each round. Without `count` it is one round.
async fn plan(stack: &Stack, seed: u64, count: Option<u64>) -> Vec<(Target, Kind, Duration)> {
    let mut deck = Vec::from(DESTINATIONS.map(|name| (Target::Destination(name), Kind::Outage)));
    for container in stack.containers().await {
        if !SPARED.contains(&&*container.service) {
            let kinds = [Kind::Kill, Kind::Pause, Kind::Disconnect];
            deck.extend(kinds.map(|kind| (Target::Container(container.clone()), kind)));
        }
    }
    let (mut rng, count) =
        (fastrand::Rng::with_seed(seed), count.map_or(deck.len(), |n| n as usize));
    let mut plan = Vec::new();
    while plan.len() < count {
        rng.shuffle(&mut deck);
        for (target, kind) in deck.iter().take(count - plan.len()).cloned() {
            plan.push((target, kind, Duration::from_millis(rng.u64(LENGTH_MS))));
        }
    }
    plan
}

/// Returns once every fault is over.
pub async fn inflict(stack: &Stack, seed: u64, count: Option<u64>) -> Inflicted {
    let (plan, began) = (plan(stack, seed, count).await, Instant::now());
    let mut counts = BTreeMap::new();
    plan.iter().for_each(|(_, kind, _)| *counts.entry(*kind).or_default() += 1);
    let (plan, suffering) = (RefCell::new(plan), RefCell::new(Vec::new()));
    let next = || {
        let at =
            plan.borrow().iter().position(|(target, ..)| !suffering.borrow().contains(target))?;
        let fault = plan.borrow_mut().remove(at);
        suffering.borrow_mut().push(fault.0.clone());
        Some(fault)
    };
    let lane = async || {
        let mut kills = Vec::new();
        while let Some((target, kind, length)) = next() {
            println!("{:.1} {kind:?} for {length:?}: {target:?}", Timestamp::now());
            kills.extend(suffer(stack, &target, kind, length).await);
            suffering.borrow_mut().retain(|other| *other != target);
        }
        kills
    };
    let kills = futures_util::future::join_all((0..AT_ONCE).map(|_| lane())).await.concat();
    assert!(plan.borrow().is_empty());
    Inflicted { kills, counts, seed, took: began.elapsed() }
}

async fn suffer(
    stack: &Stack,
    target: &Target,
    kind: Kind,
    length: Duration,
) -> Option<(String, Timestamp)> {
    let container = match target {
        Target::Container(container) => container,
        Target::Destination(name) => {
            let path = format!("/down/{name}");
            assert!(http("PUT", stack.sandbox_port, &path).await.is_object());
            sleep(length).await;
            assert!(http("DELETE", stack.sandbox_port, &path).await.is_object());
            return None;
        }
    };
    let (id, network) = (&*container.id, format!("{}_default", stack.name));
    let (begin, end): (&[&str], &[&str]) = match kind {
        Kind::Kill => (&["kill", id], &["start", id]),
        Kind::Pause => (&["pause", id], &["unpause", id]),
        _ => (
            &["network", "disconnect", &network, id],
            &["network", "connect", "--alias", &container.service, &network, id],
        ),
    };
    docker(begin).await.unwrap();
    let began = Timestamp::now();
    sleep(length).await;
    docker(end).await.unwrap();
    (kind == Kind::Kill).then(|| (id.to_owned(), began))
}

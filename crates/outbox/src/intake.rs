//! Moves messages from the bus into the queue, many to a commit.

use std::time::Duration;

use skyrelay_actor::Stop;
use skyrelay_bus::{Delivery, DurableSubscription};
use skyrelay_messages::{MAX_ID_BYTES, Message, Origin, Telemetry};
use tokio::time::{Instant, sleep, timeout_at};

use crate::queue::Queue;
use crate::store::Arrival;
use crate::{Destination, Policy, Verdict, spans};

const MAX_PER_COMMIT: usize = 512;
/// Far above any real frame; it bounds the size of a batch.
const MAX_TELEMETRY_BYTES: usize = 64 << 10;
/// Messages this close together share a commit even after a quiet spell.
const GATHER: Duration = Duration::from_millis(20);
const DRAIN_POLL: Duration = Duration::from_millis(50);

pub(crate) async fn run(
    queue: &Queue,
    mut subscription: DurableSubscription,
    destination: &impl Destination,
    policy: &Policy,
    drain: &Stop,
    stop: &Stop,
) -> anyhow::Result<()> {
    let mut next_commit = Instant::now();
    while !stop.is_cancelled() {
        let first = tokio::select! {
            biased;
            delivery = subscription.next() => delivery?,
            () = stop.cancelled() => break,
            () = async { drain.cancelled().await; sleep(DRAIN_POLL).await } => {
                match subscription.backlog().await {
                    Ok(0) => break,
                    _ => continue,
                }
            }
        };
        let soon = Instant::now() + GATHER;
        let deadline = if drain.is_cancelled() { soon } else { next_commit.max(soon) };
        let mut deliveries = vec![first];
        while deliveries.len() < MAX_PER_COMMIT
            && let Some(Ok(delivery)) =
                stop.run_until_cancelled(timeout_at(deadline, subscription.next())).await
        {
            deliveries.push(delivery?);
        }
        commit(queue, destination, deliveries).await?;
        next_commit = Instant::now() + policy.commit_interval;
    }
    queue.closed.cancel();
    Ok(())
}

async fn commit(
    queue: &Queue,
    destination: &impl Destination,
    deliveries: Vec<Delivery>,
) -> anyhow::Result<()> {
    let now_unix_ns = queue.clock.now_unix_ns();
    let arrivals: Vec<_> = deliveries
        .iter()
        .map(|delivery| arrival(queue, destination, delivery, now_unix_ns))
        .collect();
    match queue.with_store(move |store| store.admit(&arrivals, now_unix_ns)).await? {
        Some(verdicts) => {
            queue.disk_works();
            queue.record(&verdicts);
            queue.arrived.notify_one();
            for delivery in deliveries {
                delivery.acknowledge().await;
            }
        }
        None => {
            for delivery in deliveries {
                delivery.defer().await;
            }
        }
    }
    Ok(())
}

fn arrival(
    queue: &Queue,
    destination: &impl Destination,
    delivery: &Delivery,
    now_unix_ns: i64,
) -> Arrival {
    let payload: &[u8] = delivery.payload();
    let message =
        (payload.len() <= MAX_TELEMETRY_BYTES).then(|| Telemetry::decode(payload).ok()).flatten();
    let Some(mut message) =
        message.filter(|message| (1..=MAX_ID_BYTES).contains(&message.id.len()))
    else {
        let reason = format!(
            "a message on the bus is malformed, has no id, or is over {MAX_TELEMETRY_BYTES} bytes"
        );
        return Arrival {
            id: None,
            since_unix_ns: now_unix_ns,
            payload: Err(Verdict::Withheld(reason)),
        };
    };
    // A recording's own time says nothing about how late it is.
    let since_unix_ns = match message.origin() {
        Origin::Live => message.received_unix_ns.min(now_unix_ns),
        _ => now_unix_ns,
    };
    spans::received(queue.name, &mut message, delivery.trace_parent());
    let payload = queue.judge(destination, &message, since_unix_ns).map(|()| {
        // In protobuf, a field that is added at the end replaces the earlier one.
        let trace = Telemetry { trace_parent: message.trace_parent.take(), ..Default::default() };
        [payload, &trace.encode_to_vec()].concat()
    });
    Arrival { id: Some(message.id), since_unix_ns, payload }
}

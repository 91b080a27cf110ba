//! What the decoders say that they decoded, against what the stream holds.

use std::collections::{BTreeMap, BTreeSet};

use async_nats::jetstream::consumer::pull::OrderedConfig;
use futures_util::StreamExt;
use jiff::{SignedDuration, Timestamp};
use skyrelay_messages::telemetry::Frame;
use skyrelay_messages::{Message, Telemetry};

use crate::stack::{Stack, docker};

/// A frame is logged before it is sent, and goes to disk 0.2 s later if NATS has not confirmed it.
const IN_HAND: SignedDuration = SignedDuration::from_secs(1);

/// Each message by its id.
pub type Stream = BTreeMap<String, Telemetry>;

/// Each id in the decoders' logs, and whether its decoder was killed in the moment after.
pub struct Decoded(BTreeMap<String, bool>);

impl Decoded {
    pub async fn read(stack: &Stack, kills: &[(String, Timestamp)]) -> Self {
        let mut frames = BTreeMap::new();
        for decoder in stack.containers().await.iter().filter(|it| it.service == "decoder") {
            for line in docker(&["logs", "--timestamps", &decoder.id]).await.unwrap().lines() {
                let Some((_, rest)) = line.split_once("decoded id=\"") else { continue };
                let at: Timestamp = line.split(' ').next().unwrap().parse().unwrap();
                let was_in_hand = kills.iter().any(|(killed, then)| {
                    *killed == decoder.id && then.duration_since(at).abs() < IN_HAND
                });
                frames.insert(rest.split('"').next().unwrap().to_owned(), was_in_hand);
            }
        }
        assert!(frames.len() > 100, "the logs name only {} frames", frames.len());
        Self(frames)
    }

    fn missing<'a>(&'a self, stream: &'a Stream) -> impl Iterator<Item = (&'a String, &'a bool)> {
        self.0.iter().filter(|(id, _)| !stream.contains_key(*id))
    }

    /// Those that are missing with no excuse.
    pub fn lost(&self, stream: &Stream) -> Vec<String> {
        self.missing(stream).filter(|(_, in_hand)| !**in_hand).map(|(id, _)| id.clone()).collect()
    }

    pub fn summary(&self, stream: &Stream) -> String {
        format!(
            "{} frames decoded, {} in the stream, {} in a decoder's hands as it was killed",
            self.0.len(),
            stream.len(),
            self.missing(stream).count()
        )
    }
}

pub async fn stream(stack: &Stack) -> Stream {
    let (user, password) = stack.login();
    let options = async_nats::ConnectOptions::with_user_and_password(user, password);
    let context = async_nats::jetstream::new(options.connect(stack.nats_address()).await.unwrap());
    let stream = context.get_stream("skyrelay_telemetry").await.unwrap();
    let count = stream.cached_info().state.messages as usize;
    let consumer = stream.create_consumer(OrderedConfig::default()).await.unwrap();
    let messages = consumer.messages().await.unwrap().take(count);
    let frames = messages.map(|message| Telemetry::decode(&*message.unwrap().payload).unwrap());
    frames.map(|frame| (frame.id.clone(), frame)).collect().await
}

/// How many messages that uploader has to account for.
pub fn owed(destination: &str, stream: &Stream) -> u64 {
    let is_its = |message: &&Telemetry| {
        matches!(
            (destination, &message.frame),
            ("sondehub", Some(Frame::Sonde(_)))
                | ("aprsis", Some(Frame::Aprs(_)))
                | ("wsprnet", Some(Frame::Wspr(_)))
                | ("leosatdata", Some(Frame::Observation(_)))
        )
    };
    stream.values().filter(is_its).count() as u64
}

/// Two decoders would give the same burst ids that differ by a few samples.
pub fn assert_none_was_heard_twice(stream: &Stream) {
    let mut heard = BTreeSet::new();
    for message in stream.values() {
        if let Some(sonde) = message.sonde().filter(|sonde| sonde.frame.is_some()) {
            let burst = (message.stream_id, sonde.serial(), sonde.frame());
            assert!(heard.insert(burst), "twice: {message:?}");
        }
    }
}

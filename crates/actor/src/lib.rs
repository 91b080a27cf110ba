//! Supervision, time, metrics and traces for the services.
//!
//! An actor is an async function that owns its state, reads its messages from the bus and returns
//! when its [`Stop`] is cancelled. The [`Supervisor`] runs it again if it fails or panics.

mod backoff;
mod clock;
pub mod metrics;
mod supervisor;
pub mod trace;

pub use backoff::Backoff;
pub use clock::{Clock, unix_ns};
pub use supervisor::{Failures, Fatal, Stage, Supervisor};

/// Tells an actor to finish what it holds and return.
pub type Stop = tokio_util::sync::CancellationToken;

/// Locks a mutex under which nothing is left half-changed, so that a poisoned one is still sound.
pub fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

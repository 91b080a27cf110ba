//! Gives freed memory back to the system.
//!
//! glibc keeps a heap for each thread, and each stays as large as it ever was. Work moves between
//! threads, so without this a station grows by megabytes a day.

use std::time::Duration;

const INTERVAL: Duration = Duration::from_secs(30);

/// Never returns.
pub async fn keep_trim() -> std::convert::Infallible {
    loop {
        tokio::time::sleep(INTERVAL).await;
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        malloc_trim(0);
    }
}

// SAFETY: glibc allows the call from any thread at any time, with any argument.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "the standard library has no such call")]
unsafe extern "C" {
    safe fn malloc_trim(kept_bytes: usize) -> std::ffi::c_int;
}

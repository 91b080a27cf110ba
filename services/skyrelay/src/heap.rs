//! Keeps a station's memory flat.
//!
//! glibc makes a heap for each thread, and each stays as large as it ever was. Work moves between
//! threads, so a station would grow by megabytes a day. Only the first heap can be trimmed.

use std::time::Duration;

const TRIM_INTERVAL: Duration = Duration::from_secs(30);

/// Call it before any thread starts.
pub fn share_among_threads() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        const M_ARENA_MAX: std::ffi::c_int = -8;
        mallopt(M_ARENA_MAX, 1);
    }
}

/// Gives freed memory back to the system, for ever.
pub async fn keep_trim() -> std::convert::Infallible {
    loop {
        tokio::time::sleep(TRIM_INTERVAL).await;
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        malloc_trim(0);
    }
}

// SAFETY: both take only numbers, check them, and lock the heap.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "the standard library has no such calls")]
unsafe extern "C" {
    safe fn mallopt(setting: std::ffi::c_int, value: std::ffi::c_int) -> std::ffi::c_int;
    safe fn malloc_trim(kept_bytes: usize) -> std::ffi::c_int;
}

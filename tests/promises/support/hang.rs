//! Turns a hang into a failure.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

/// Far more than any one run needs.
const HANG: Duration = Duration::from_secs(120);

/// Runs `test` on a thread of this name.
pub fn watch(name: String, test: impl FnOnce() + Send + 'static) {
    let (running, ended) = channel::<()>();
    let run = move || {
        let _running = running;
        test();
    };
    let thread = std::thread::Builder::new().name(name.clone()).spawn(run).unwrap();
    assert_ne!(ended.recv_timeout(HANG), Err(RecvTimeoutError::Timeout), "{name}: hangs");
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
}

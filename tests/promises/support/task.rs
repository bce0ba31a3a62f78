//! Futures polled by hand, so that a test decides who loads and who waits.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Wake, Waker};

use tokio::sync::oneshot;

/// A loader, and a function that lets it end with the given result.
pub fn gate<T: Send>() -> (impl FnOnce(T), impl Future<Output = T> + Send) {
    let (sender, receiver) = oneshot::channel();
    (|result| assert!(sender.send(result).is_ok()), async { receiver.await.unwrap() })
}

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

pub struct Task<'a, T> {
    future: Pin<Box<dyn Future<Output = T> + Send + 'a>>,
    /// Of the latest poll. Each has a new waker, as if the task moved between executors.
    woken: Arc<Woken>,
}

impl<'a, T> Task<'a, T> {
    /// Polls `future` once, and asserts that it has to wait.
    #[track_caller]
    pub fn pending(future: impl Future<Output = T> + Send + 'a) -> Self {
        let mut task = Self { future: Box::pin(future), woken: Arc::new(Woken(false.into())) };
        assert!(task.poll().is_pending(), "the task did not wait");
        task
    }

    pub fn poll(&mut self) -> Poll<T> {
        self.woken = Arc::new(Woken(false.into()));
        self.future.as_mut().poll(&mut Context::from_waker(&Waker::from(Arc::clone(&self.woken))))
    }

    pub fn is_woken(&self) -> bool {
        self.woken.0.load(SeqCst)
    }

    /// Asserts that the task was woken and is ready.
    #[track_caller]
    pub fn finish(mut self) -> T {
        assert!(self.is_woken(), "the task was not woken");
        let Poll::Ready(output) = self.poll() else { panic!("the task still waits") };
        output
    }
}

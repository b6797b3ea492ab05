//! The tokio runtime of a root, which can be waited on and dropped from inside another.

use std::thread;

use tokio::runtime::{Builder, Handle};
use tokio::task::JoinHandle;
use transport::clock::VirtualClock;

use crate::{RootError, RootOptions};

pub(crate) struct Runtime {
    /// `None` only while it is being dropped.
    tokio: Option<tokio::runtime::Runtime>,
    clock: Option<VirtualClock>,
}

impl Runtime {
    pub(crate) fn new(options: &RootOptions) -> Result<Self, RootError> {
        let clock = options.virtual_time.then(VirtualClock::default);
        let tokio = match clock.clone() {
            Some(clock) => {
                Builder::new_current_thread().on_thread_park(move || clock.advance()).enable_all().build()
            }
            None => Builder::new_multi_thread()
                .worker_threads(options.threads)
                .thread_name("root")
                .enable_all()
                .build(),
        };
        Ok(Self { tokio: Some(tokio.map_err(|error| RootError::Threads(error.to_string()))?), clock })
    }

    pub(crate) fn spawn<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<T> {
        self.tokio().spawn(task)
    }

    pub(crate) fn block_on<T: Send>(&self, future: impl Future<Output = T> + Send) -> T {
        outside_async_code(|| match &self.clock {
            Some(clock) => clock.in_charge_of(|| self.tokio().block_on(future)),
            None => self.tokio().block_on(future),
        })
    }

    fn tokio(&self) -> &tokio::runtime::Runtime {
        self.tokio.as_ref().expect("the runtime is taken only on drop")
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        let tokio = self.tokio.take();
        outside_async_code(|| drop(tokio));
    }
}

/// Runs `work` on a thread that is in no runtime, since tokio panics if one blocks inside another.
fn outside_async_code<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    if Handle::try_current().is_err() {
        return work();
    }
    thread::scope(|scope| scope.spawn(work).join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
}

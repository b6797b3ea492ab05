//! The threads that drive sockets. They are our own, so a caller's runtime needs no I/O driver.

use tokio::runtime::{Builder, Handle};
use tokio::task::JoinSet;

use crate::GrpcError;

/// A runtime that may be waited on and dropped anywhere, also inside async code.
pub(crate) struct Runtime {
    handle: Handle,
    owned: Option<tokio::runtime::Runtime>,
}

impl Runtime {
    pub(crate) fn start() -> Result<Self, GrpcError> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let mut builder = Builder::new_multi_thread();
        // Two threads move several gigabytes a second. Blocking threads look names up, and scan under faults.
        builder.worker_threads(2).max_blocking_threads(cores + 2).thread_name("grpc").enable_all();
        let owned =
            builder.build().map_err(|error| GrpcError::Network(format!("cannot start threads: {error}")))?;
        Ok(Self { handle: owned.handle().clone(), owned: Some(owned) })
    }

    pub(crate) fn handle(&self) -> &Handle {
        &self.handle
    }

    /// Runs `work` here for a task of any runtime. Dropping the future stops it. `None` if it did not finish.
    pub(crate) fn run<T, F>(&self, work: F) -> impl Future<Output = Option<T>> + use<T, F>
    where
        T: Send + 'static,
        F: Future<Output = T> + Send + 'static,
    {
        let mut task = JoinSet::new();
        task.spawn_on(work, &self.handle);
        async move { task.join_next().await?.ok() }
    }

    /// Runs `work` here, and blocks the caller until it is done.
    pub(crate) fn wait<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T, GrpcError>> + Send + 'static,
    ) -> Result<T, GrpcError> {
        let (done, result) = std::sync::mpsc::channel();
        self.handle.spawn(async move { drop(done.send(work.await)) });
        result
            .recv()
            .unwrap_or_else(|_| Err(GrpcError::Network("a network task ended without a result".into())))
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        match self.owned.take() {
            // tokio forbids async code to wait for a runtime's end.
            Some(runtime) if Handle::try_current().is_ok() => runtime.shutdown_background(),
            Some(runtime) => runtime.shutdown_timeout(std::time::Duration::from_secs(1)),
            None => {}
        }
    }
}

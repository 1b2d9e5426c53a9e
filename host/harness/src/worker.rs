//! The threads on which the harness works for one test.
//!
//! The test's own runtime will not do: a run that is dropped blocks it until the cleanup has
//! ended. Threads inherit the captured output of the test that starts them, so they are not shared.

use std::panic::resume_unwind;
use std::sync::mpsc;

use tokio::runtime::{Builder, Handle, Runtime};
use tokio_util::task::AbortOnDropHandle;

use crate::{Result, Settings};

/// Keeps the threads running for as long as it lives.
pub(crate) struct Threads(Option<Runtime>);

#[derive(Clone)]
pub(crate) struct Worker(Handle);

impl Worker {
    #[cfg_attr(not(feature = "application"), allow(unused_variables, reason = "no host, no log"))]
    pub(crate) fn start(settings: &Settings) -> Result<(Self, Threads)> {
        let mut builder = Builder::new_multi_thread();
        #[cfg(feature = "application")]
        if let Some(log) = settings.application.log.clone() {
            builder
                .on_thread_start(move || std::mem::forget(tracing::dispatcher::set_default(&log)));
        }
        let runtime = builder.worker_threads(2).thread_name("testkit").enable_all().build();
        let runtime = runtime.map_err(|error| format!("cannot start threads: {error}"))?;
        Ok((Self(runtime.handle().clone()), Threads(Some(runtime))))
    }

    /// # Cancel safety
    ///
    /// Dropping the future drops `work`.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> T {
        match AbortOnDropHandle::new(self.0.spawn(work)).await {
            Ok(value) => value,
            Err(error) if error.is_panic() => resume_unwind(error.into_panic()),
            Err(_) => panic!("this handle belongs to a test that has finished"),
        }
    }

    /// Blocks the thread. `None` if `work` panics.
    pub(crate) fn wait_for<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Option<T> {
        let (sender, receiver) = mpsc::channel();
        self.0.spawn(async move { sender.send(work.await).is_ok() });
        receiver.recv().ok()
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}

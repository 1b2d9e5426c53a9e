use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

/// What a service does in the background.
#[derive(Clone, Default)]
pub struct Tasks {
    /// Set when no more work is to be taken.
    pub draining: CancellationToken,
    stopped: CancellationToken,
    work: TaskTracker,
}

impl Tasks {
    /// Runs something that lasts until the shutdown.
    pub fn keep(&self, task: impl Future<Output: Send> + Send + 'static) {
        let stopped = self.stopped.clone();
        tokio::spawn(async move { drop(stopped.run_until_cancelled(task).await) });
    }

    /// Runs something that [`Self::drain`] waits for.
    pub fn work(&self, task: impl Future<Output: Send> + Send + 'static) {
        self.keep(self.work.track_future(task));
    }

    /// Takes no more work, and waits for what has been taken.
    pub async fn drain(&self) {
        self.draining.cancel();
        self.work.close();
        self.work.wait().await;
    }

    /// Ends all tasks.
    pub fn stop(&self) {
        self.draining.cancel();
        self.stopped.cancel();
    }
}

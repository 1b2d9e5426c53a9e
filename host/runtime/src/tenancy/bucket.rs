use parking_lot::Mutex;
use tokio::time::Instant;

/// A rate, of which one second's worth may be spent at once.
pub(crate) struct Bucket {
    per_second: f64,
    /// What was left, and when.
    level: Mutex<(f64, Instant)>,
}

impl Bucket {
    pub(crate) fn new(per_second: u64) -> Self {
        let per_second = per_second as f64;
        Self { per_second, level: Mutex::new((per_second, Instant::now())) }
    }

    pub(crate) fn take(&self, amount: usize) -> bool {
        let (mut level, now) = (self.level.lock(), Instant::now());
        let left = self.per_second.min(level.0 + (now - level.1).as_secs_f64() * self.per_second);
        let fits = left >= amount as f64;
        *level = (if fits { left - amount as f64 } else { left }, now);
        fits
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::Bucket;

    #[tokio::test(start_paused = true)]
    async fn it_refills_at_its_rate_and_saves_up_one_second_at_most() {
        let bucket = Bucket::new(10);
        assert!(bucket.take(10) && !bucket.take(1));
        tokio::time::sleep(Duration::from_millis(500)).await;
        assert!(!bucket.take(6) && bucket.take(5));
        tokio::time::sleep(Duration::from_secs(60)).await;
        assert!(!bucket.take(11) && bucket.take(10));
    }
}

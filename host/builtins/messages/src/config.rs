//! The keys of `config`.

use std::time::Duration;

use elements_provision::Diagnostics;
use elements_runtime::quantity::{Size, Span};
use elements_runtime::{ConfigKey, Setup};
use schemars::JsonSchema;
use serde::Deserialize;

const LONGEST_BACKOFF: Duration = Duration::from_secs(300);

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct Config {
    /// The `sql` atom that keeps the outbox and the ids of received messages. Default: the only one.
    data_source: Option<String>,
    /// How often a message is delivered before it is a dead letter. Default: 5.
    #[schemars(range(min = 1, max = 1000))]
    attempts: Option<u32>,
    /// The pause after the first failed delivery, which doubles with each further one. Default: 1s.
    backoff: Option<Span>,
    /// How many messages each subscription takes at once on this host. Default: 4.
    #[schemars(range(min = 1, max = 32))]
    concurrency: Option<usize>,
    /// How long messages wait for subscribers, and ids are remembered. Default: 7 days.
    keep: Option<Span>,
    /// The largest payload. Default: 512KiB.
    message_size: Option<Size>,
}

/// The configuration with its defaults.
#[derive(Clone)]
pub(super) struct Settings {
    pub(super) data_source: Option<String>,
    pub(super) data_source_key: ConfigKey,
    pub(super) attempts: u32,
    pub(super) backoff: Duration,
    pub(super) concurrency: usize,
    pub(super) keep: Duration,
    pub(super) message_size: u64,
    pub(super) message_size_key: ConfigKey,
}

impl Settings {
    pub(super) fn new(setup: &Setup<'_>) -> Result<Self, Diagnostics> {
        let config: Config = setup.config()?;
        let keep = config.keep.map_or(Duration::from_secs(7 * 24 * 60 * 60), |span| span.0);
        if keep < Duration::from_secs(1) {
            return Err(setup
                .error(&["keep"], "it is too short")
                .help("give it at least 1s")
                .into());
        }
        Ok(Self {
            data_source: config.data_source,
            data_source_key: setup.key(&["data-source"]),
            attempts: config.attempts.unwrap_or(5),
            backoff: config.backoff.map_or(Duration::from_secs(1), |span| span.0),
            concurrency: config.concurrency.unwrap_or(4),
            keep,
            message_size: config.message_size.map_or(512 << 10, |size| size.0),
            message_size_key: setup.key(&["message-size"]),
        })
    }

    pub(super) fn pause_after(&self, attempt: u32) -> Duration {
        let doubled = self.backoff.saturating_mul(2_u32.saturating_pow(attempt.saturating_sub(1)));
        doubled.min(LONGEST_BACKOFF.max(self.backoff))
    }

    /// How long an id stays in the inbox. One subscriber must still know the message while another
    /// has its attempts.
    pub(super) fn memory(&self) -> Duration {
        self.keep + (1..self.attempts).map(|attempt| self.pause_after(attempt)).sum::<Duration>()
    }
}

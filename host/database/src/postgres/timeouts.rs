//! [`Timeouts`] as settings that end with the transaction.

use std::time::Duration;

use crate::Timeouts;

/// In milliseconds: long enough for a holder that is about to commit.
const BRIEF_LOCK_WAIT: u64 = 25;

/// The session's own settings in milliseconds, where 0 is no limit.
pub(super) struct OwnTimeouts {
    statement: u64,
    idle: u64,
    lock: u64,
    /// Absent where the server cannot set it.
    unread: Option<u64>,
}

impl OwnTimeouts {
    pub const QUERY: &str = "\
        (extract(epoch FROM current_setting('statement_timeout')::interval) * 1000)::int8, \
        (extract(epoch FROM current_setting('idle_in_transaction_session_timeout')::interval) \
          * 1000)::int8, \
        (extract(epoch FROM current_setting('lock_timeout')::interval) * 1000)::int8, \
        CASE WHEN version() LIKE '%linux%' THEN current_setting('tcp_user_timeout', true) END";

    pub fn new(answer: [String; 4]) -> Self {
        let at = |index: usize| answer[index].parse().ok();
        let [statement, idle, lock] = [0, 1, 2].map(|index| at(index).unwrap_or(0));
        Self { statement, idle, lock, unread: at(3) }
    }

    /// With `replaces`, it also undoes earlier ones.
    pub fn sql(&self, timeouts: Timeouts, replaces: bool) -> String {
        let step = |own| timeouts.step_in(Duration::from_millis(1), own);
        let lock = match self.lock {
            own if !timeouts.gives_way => own,
            0 => BRIEF_LOCK_WAIT,
            own => own.min(BRIEF_LOCK_WAIT),
        };
        let settings = [
            ("statement_timeout", Some(step(self.statement))),
            ("idle_in_transaction_session_timeout", Some(step(self.idle))),
            // Neither of those stops a server that is stuck in sending rows which nobody reads.
            ("tcp_user_timeout", self.unread.map(step)),
            ("lock_timeout", (replaces || timeouts.gives_way).then_some(lock)),
        ];
        let set =
            |(name, value): (&str, Option<u64>)| Some(format!("SET LOCAL {name} = {}", value?));
        settings.into_iter().filter_map(set).collect::<Vec<_>>().join("; ")
    }
}

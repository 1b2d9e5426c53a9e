//! [`Timeouts`] as settings of the session.

use std::time::Duration;

use crate::Timeouts;

/// The session's own settings.
pub(super) struct OwnTimeouts {
    is_mariadb: bool,
    /// In seconds.
    idle: u64,
    unread: u64,
    lock: u64,
    /// In milliseconds, where 0 is no limit.
    statement: u64,
}

impl OwnTimeouts {
    /// Each server reads just one of the two comments.
    pub const QUERY: &str = "@@wait_timeout, @@net_write_timeout, @@innodb_lock_wait_timeout, \
        /*M! CAST(@@max_statement_time * 1000 AS UNSIGNED) */ /*!50708 @@max_execution_time */";

    pub fn new(is_mariadb: bool, answer: [&str; 4]) -> Option<Self> {
        let [idle, unread, lock, statement] = answer.map(|cell| cell.parse().ok());
        Some(Self { is_mariadb, idle: idle?, unread: unread?, lock: lock?, statement: statement? })
    }

    /// For the default, this restores the session's own.
    pub fn sql(&self, timeouts: Timeouts) -> String {
        let [idle, unread] =
            [self.idle, self.unread].map(|own| timeouts.step_in(Duration::from_secs(1), own));
        let statement = timeouts.step_in(Duration::from_millis(1), self.statement);
        let (statement, shortest_lock) = if self.is_mariadb {
            (format!("max_statement_time = {}.{:03}", statement / 1000, statement % 1000), 0)
        } else {
            (format!("max_execution_time = {statement}"), 1)
        };
        let lock = if timeouts.gives_way { shortest_lock } else { self.lock };
        format!(
            "SET wait_timeout = {idle}, net_write_timeout = {unread}, \
             innodb_lock_wait_timeout = {lock}, {statement}"
        )
    }
}

//! An entry of the log, as it is stored, and what it says about its attempt.

use std::time::{Duration, SystemTime};

use elements_scope::{Failure, Kind};
use serde::{Deserialize, Serialize};

use elements_capabilities::sql::milliseconds;

/// How long an attempt that nobody has concluded may still be committing a store without receipts.
const LONGEST_COMMIT: Duration = Duration::from_secs(60);

/// The column `entry`, in JSON.
#[derive(Serialize, Deserialize)]
pub(super) struct Entry {
    /// When it was written, in milliseconds since 1970.
    pub(super) time: i64,
    /// Whether some of the work has committed with the record.
    pub(super) with_work: bool,
    /// The stores that follow, in order, and whether each has got a receipt.
    pub(super) stores: Vec<(String, bool)>,
}

/// The column `state`: what the attempt's own host has found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    /// Nothing yet. It may have died.
    Open = 0,
    /// The commits have ended, and not all of them well.
    Ended = 1,
    /// None of the work has committed.
    Undone = 2,
    /// The same, but it has had a lasting effect.
    UndoneAfterEffects = 3,
}

impl State {
    pub(super) fn of(number: i64) -> Option<Self> {
        let all = [Self::Open, Self::Ended, Self::Undone, Self::UndoneAfterEffects];
        all.into_iter().find(|state| *state as i64 == number)
    }
}

impl Entry {
    /// Whether all of the work has committed, or else none. `found` has for each store whether it
    /// has committed, if that is known.
    pub(super) fn verdict(
        &self,
        owner: &str,
        state: State,
        found: &[Option<bool>],
    ) -> Result<bool, Failure> {
        // No store commits after one that has failed, nor before all earlier ones have.
        let failed = found.iter().position(|found| *found == Some(false)).unwrap_or(found.len());
        let done = found[..failed]
            .iter()
            .rposition(|found| *found == Some(true))
            .map_or(0, |last| last + 1);
        if done == found.len() {
            return Ok(true);
        }
        if failed == 0 && !self.with_work {
            return Ok(false);
        }
        if done < failed
            && state == State::Open
            && milliseconds(SystemTime::now() - LONGEST_COMMIT) < self.time
        {
            return Err(Failure::new(
                Kind::Unavailable,
                "an earlier attempt may still be committing",
            )
            .retryable());
        }
        let names = Vec::from_iter(self.stores.iter().map(|(name, _)| name.as_str()));
        let committed = [self.with_work.then_some(owner).as_slice(), &names[..done]].concat();
        let mut failure = Failure::new(Kind::PartialCommit, "");
        let mut parts = Vec::new();
        for (detail, stores, words) in [
            ("committed", &committed[..], "committed"),
            ("unknown", &names[done..failed], "may have committed"),
            ("uncommitted", &names[failed..], "did not commit"),
        ] {
            if !stores.is_empty() {
                parts.push(format!("`{}` {words}", stores.join("`, `")));
                failure = failure.with_detail(detail, stores.join(", "));
            }
        }
        failure.message = format!("partial commit of an earlier attempt: {}", parts.join(", and "));
        Err(failure)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(with_work: bool, state: State, found: &[Option<bool>]) -> Result<bool, String> {
        let stores = ["a", "b"].map(|name| (name.to_owned(), true))[..found.len()].to_vec();
        let entry = Entry { time: milliseconds(SystemTime::now()), with_work, stores };
        entry.verdict("db", state, found).map_err(|failure| failure.message)
    }

    #[test]
    fn receipts_also_speak_for_the_stores_before_and_after_them() {
        assert_eq!(verdict(true, State::Open, &[None, Some(true)]), Ok(true));
        assert_eq!(verdict(false, State::Open, &[Some(false), None]), Ok(false));
        let partial = verdict(true, State::Open, &[Some(true), Some(false)]).unwrap_err();
        assert!(partial.ends_with("`db`, `a` committed, and `b` did not commit"), "{partial}");
    }

    #[test]
    fn a_store_without_receipts_is_waited_for_until_its_attempt_has_ended() {
        assert!(verdict(false, State::Open, &[None]).unwrap_err().contains("still be committing"));
        assert!(
            verdict(false, State::Ended, &[None])
                .unwrap_err()
                .ends_with(": `a` may have committed")
        );
    }
}

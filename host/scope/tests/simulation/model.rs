//! What has really happened, and the promises that are checked against it.

use std::collections::{BTreeMap, BTreeSet};

use elements_scope::{Failure, Kind, Resources, Role};

/// What the runs must reach between them, for the checks to mean anything.
pub const CASES: [&str; 10] = [
    "commit",
    "retry",
    "requested abort",
    "partial commit",
    "unknown outcome",
    "abort after an effect",
    "effect put off",
    "reader lost",
    "record alone, then a retry",
    "deadline or cancellation",
];

#[derive(Default)]
pub struct Model {
    pub roles: Vec<Role>,
    pub most_attempts: u32,
    scopes: BTreeMap<u64, ScopeFacts>,
    /// The steps that have had a lasting effect or a durable write.
    done: BTreeSet<u32>,
    aborts_after_effects: u64,
    pub violations: Vec<String>,
    pub cases: BTreeSet<&'static str>,
}

#[derive(Default)]
struct ScopeFacts {
    attempts: Vec<AttemptFacts>,
    has_effects: bool,
    has_idempotent_effects: bool,
}

#[derive(Default)]
pub struct AttemptFacts {
    /// Each with its provider.
    pub hooks: Vec<(&'static str, usize)>,
    /// By store, the steps that have written to it.
    pub writes: BTreeMap<usize, Vec<u32>>,
    /// The stores whose writes are durable, and the one whose answer was lost.
    pub durable: BTreeSet<usize>,
    pub unanswered: Option<usize>,
    pub keeper: Option<usize>,
    pub has_record: bool,
    /// It has met what only a retry cures.
    pub needs_retry: bool,
    pub is_aborted_on_request: bool,
    /// Whether any provider but a store that was only read has failed.
    pub has_fault: bool,
}

impl Model {
    pub fn attempt(&mut self, resources: &Resources) -> &mut AttemptFacts {
        let attempts = &mut self.scopes.entry(resources.id()).or_default().attempts;
        let number = resources.attempt() as usize;
        attempts.resize_with(attempts.len().max(number), Default::default);
        &mut attempts[number - 1]
    }

    fn require(&mut self, holds: bool, promise: &str) {
        self.violations.extend((!holds).then(|| promise.to_owned()));
    }

    pub fn begin_work(&mut self, resources: &Resources) {
        self.attempt(resources);
        let has_effects = self.scopes[&resources.id()].has_effects;
        self.require(!has_effects, "no repeat comes after a lasting effect");
    }

    /// A step's effect happens, for these scopes.
    pub fn effect<'a>(&mut self, step: u32, scopes: impl Iterator<Item = &'a Resources>) {
        let is_first = self.done.insert(step);
        self.require(is_first, "nothing happens twice");
        self.taint(scopes);
    }

    pub fn taint<'a>(&mut self, scopes: impl Iterator<Item = &'a Resources>) {
        for scope in scopes {
            let could_retry =
                scope.attempt() < self.most_attempts && self.attempt(scope).needs_retry;
            let had_effects = std::mem::replace(
                &mut self.scopes.entry(scope.id()).or_default().has_effects,
                true,
            );
            self.require(
                had_effects || !could_retry,
                "an effect waits for a retry that is certain",
            );
        }
    }

    pub fn idempotent_effect(&mut self, resources: &Resources) {
        for scope in resources.lineage() {
            self.scopes.entry(scope.id()).or_default().has_idempotent_effects = true;
        }
    }

    /// Checks the scope inside `parent`, which has ended. Ids grow, so it has the greatest.
    pub fn end(&mut self, parent: Option<&Resources>, failure: Option<&Failure>) {
        let scope =
            self.scopes.last_entry().filter(|scope| Some(*scope.key()) > parent.map(Resources::id));
        let Some(ScopeFacts { attempts, has_effects, has_idempotent_effects }) =
            scope.map(|scope| scope.remove())
        else {
            return;
        };
        let Some((last, earlier)) = attempts.split_last() else { return };
        self.require(attempts.len() as u32 <= self.most_attempts, "there are at most `attempts`");
        for attempt in earlier {
            self.cases.insert(if attempt.has_record {
                "record alone, then a retry"
            } else {
                "retry"
            });
            self.require(
                attempt.durable.is_empty(),
                "an attempt that is retried has committed nothing",
            );
            self.check_hooks(attempt, false);
        }
        let has_committed = failure.is_none() && !last.is_aborted_on_request;
        self.check_hooks(last, has_committed);
        let written = BTreeSet::from_iter(last.writes.keys().copied());
        self.require(
            last.keeper.is_none() || last.durable.is_empty() || last.has_record,
            "no store has committed without the record",
        );
        let case = match failure {
            None if has_committed => {
                self.require(last.durable == written, "a success has committed every write");
                "commit"
            }
            Some(failure) if failure.kind == Kind::PartialCommit && !last.durable.is_empty() => {
                let named = |detail| {
                    let names = failure.detail(detail).unwrap_or_default().split(", ");
                    BTreeSet::from_iter(names.filter_map(|name| name.parse::<usize>().ok()))
                };
                let unknown = BTreeSet::from_iter(last.unanswered);
                let holds = named("unknown") == unknown
                    && named("committed") == &last.durable - &unknown
                    && named("uncommitted") == &(&written - &last.durable) - &unknown;
                self.require(
                    holds,
                    "a partial commit names the stores that were written, as they stand",
                );
                "partial commit"
            }
            Some(failure) if failure.kind == Kind::OutcomeUnknown => {
                self.require(
                    last.durable.iter().all(|store| last.unanswered == Some(*store)),
                    "at most the unanswered store has committed",
                );
                "unknown outcome"
            }
            failure => {
                self.require(last.durable.is_empty(), "an abort leaves no write");
                self.require(
                    failure.is_none_or(|failure| failure.kind != Kind::PartialCommit),
                    "a partial commit has a part",
                );
                match failure.map(|failure| failure.kind) {
                    None => "requested abort",
                    Some(Kind::Deadline | Kind::Cancelled) => "deadline or cancellation",
                    Some(_) => "abort",
                }
            }
        };
        self.cases.insert(case);
        if failure.is_some_and(Failure::may_have_committed) {
            self.require(last.has_fault, "a store that was only read spoils no commit");
        }
        if !has_committed && (has_effects || has_idempotent_effects) {
            self.cases.insert("abort after an effect");
            self.aborts_after_effects += 1;
        }
    }

    fn check_hooks(&mut self, attempt: &AttemptFacts, has_committed: bool) {
        let of = |hook: &str| {
            Vec::from_iter(
                attempt
                    .hooks
                    .iter()
                    .filter(|(name, _)| *name == hook)
                    .map(|(_, provider)| *provider),
            )
        };
        let (opened, roles) = (of("opened"), self.roles.clone());
        let reversed = || opened.iter().rev().copied();
        self.require(
            opened.iter().copied().eq(0..opened.len()),
            "providers open in declaration order",
        );
        self.require(
            of("closed") == Vec::from_iter(reversed()),
            "all that have opened are closed, in reverse",
        );
        let (participants, stores): (Vec<_>, Vec<_>) =
            reversed().partition(|provider| roles[*provider] == Role::Participant);
        let expected = if has_committed {
            (opened.clone(), Vec::new())
        } else {
            (Vec::new(), [stores, participants].concat())
        };
        self.require(
            (of("after"), of("abort")) == expected,
            "each gets one ending, and stores roll back first",
        );
        let rank = |provider: usize| match roles[provider] {
            Role::Participant => 0,
            _ if attempt.keeper == Some(provider) => 1,
            _ if !attempt.writes.contains_key(&provider) => 4,
            Role::Store => 2,
            Role::Follower => 3,
        };
        let order =
            Vec::from_iter(of("commit").into_iter().map(|provider| (rank(provider), provider)));
        self.require(order.is_sorted_by(|a, b| a < b), "the order of commits");
        self.require(
            !has_committed || order.len() == roles.len(),
            "a success has the approval of all",
        );
    }

    /// Checks what the caller and the operator are told, once the outermost scope has ended.
    pub fn finish(&mut self, is_told_of_effects: bool, counted: u64) {
        self.require(
            self.done.is_empty() || is_told_of_effects,
            "the caller learns of lasting effects",
        );
        self.require(
            counted == self.aborts_after_effects,
            "each abort after an effect is counted once",
        );
    }
}

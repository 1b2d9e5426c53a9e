//! A resource provider that records payments and vetoes large ones.
//!
//! One instance serves a whole attempt, so what other atoms note is still there when the commit
//! comes, and gone after a rollback.

use elements_sdk::prelude::*;

#[elements_sdk::config]
struct Config {
    /// The most cents that one scope may move.
    limit: i64,
}

#[derive(Entity)]
#[entity(table = "audit_entries")]
struct Entry {
    #[id(generated)]
    id: Option<i64>,
    operation: String,
    what: String,
    cents: i64,
}

#[derive(Atom)]
struct Audit {
    #[config]
    config: Config,
    noted: Vec<(String, i64)>,
}

#[elements_sdk::provides("wit", "trail")]
impl Audit {
    fn note(&mut self, what: String, cents: i64) {
        self.noted.push((what, cents));
    }
}

#[elements_sdk::hooks]
impl Audit {
    #[on_commit]
    fn approve(&self, scope: Resources, entities: EntityManager) -> Result<()> {
        let limit = self.config.limit;
        if self.noted.iter().fold(0, |sum: i64, (_, cents)| sum.saturating_add(*cents)) > limit {
            return Err(Error::http(
                403,
                format!("the audit allows at most {limit} cents at once"),
            ));
        }
        for (what, cents) in self.noted.iter().cloned() {
            entities.persist(Entry {
                id: None,
                operation: scope.operation().to_owned(),
                what,
                cents,
            })?;
        }
        Ok(())
    }

    #[on_abort]
    fn report(&self, AbortCause(cause): AbortCause) {
        if let (Some(cause), Some((what, _))) = (cause, self.noted.first()) {
            log::warn!("undone: {what}: {cause}");
        }
    }

    #[on_closed]
    fn forget(&mut self) {
        self.noted.clear();
    }
}

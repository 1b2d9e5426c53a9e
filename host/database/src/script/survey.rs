//! The first reading of a script, which touches no database.

use memchr::memmem;

use super::meaning::Meaning;
use super::reader::{Item, Reader};
use super::{Place, Role, Script, ScriptError};
use crate::Dialect;
use crate::sqlite::rebuilds::Changes;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Script,
    Migration,
    /// A migration in which Flyway would replace each `${name}`.
    FlywayMigration,
}

pub(crate) struct Survey {
    pub(super) script: Script,
    pub purpose: Purpose,
    pub statements: usize,
    /// Those of them that change more than the session.
    pub work: usize,
    /// Whether it runs in one transaction. Its own `BEGIN` and `COMMIT` are then left out.
    pub is_atomic: bool,
    pub is_dump: bool,
    /// Whether other scripts can run in the same transaction.
    pub(super) is_sociable: bool,
    pub tables: Changes,
}

/// What has been seen so far.
#[derive(Default)]
struct Tally {
    statements: usize,
    work: usize,
    needs_autocommit: bool,
    changes_session: bool,
    labels: Vec<String>,
    /// Where the script's own open transaction has begun.
    open: Option<Place>,
    transactions: usize,
    has_work_outside: bool,
    tables: Changes,
}

impl Survey {
    pub fn of(script: Script, dialect: Dialect, purpose: Purpose) -> Result<Self, ScriptError> {
        let script = script.rereadable()?;
        let as_it_is = script.clone().or_encoded_as(None);
        let is_dump = as_it_is.open()?.is_dump;
        // Only PostgreSQL's dumps have no binary data.
        let converts = script.code_page.is_some()
            && (!is_dump || dialect == Dialect::Postgres)
            && !script.is_unicode().map_err(|cause| script.unreadable(cause))?;
        let mut script = if converts { script } else { as_it_is.clone() };
        let (mut tally, declares_code_page) = Tally::of(&script, dialect, purpose);
        if converts && declares_code_page {
            (tally, _) = Tally::of(&as_it_is, dialect, purpose);
            script = as_it_is;
        }
        let tally = tally?;
        // Its work would be rolled back without a word.
        if let Some(begin) = tally.open {
            return Err(begin.error("this transaction never ends").advise("add a `COMMIT`"));
        }
        let is_one =
            tally.transactions == 0 || (tally.transactions == 1 && !tally.has_work_outside);
        let is_atomic = !tally.needs_autocommit && (is_one || is_dump);
        Ok(Self {
            script,
            purpose,
            statements: tally.statements,
            work: tally.work,
            is_atomic,
            is_dump,
            // Only PostgreSQL can clean a session in the middle of a transaction.
            is_sociable: is_atomic && !tally.changes_session && tally.labels.is_empty(),
            tables: tally.tables,
        })
    }
}

impl Tally {
    fn of(
        script: &Script,
        dialect: Dialect,
        purpose: Purpose,
    ) -> (Result<Self, ScriptError>, bool) {
        let mut tally = Self::default();
        let mut accept = |item: Item<'_>, place: Place| {
            match item {
                Item::Statement(sql, _) if purpose == Purpose::FlywayMigration => {
                    refuse_placeholders(sql, &place)?;
                }
                _ => {}
            }
            match item {
                Item::Statement(sql, meaning) => tally.add(sql, meaning, place),
                Item::NoTransaction => tally.needs_autocommit = true,
                Item::Data(_) | Item::EndOfData => {}
            }
            Ok(())
        };
        let mut reader = Reader::new(dialect, purpose, &mut accept);
        let (result, declares_code_page) = (reader.read(script), reader.declares_code_page());
        (result.map(|()| tally), declares_code_page)
    }

    fn add(&mut self, sql: &[u8], meaning: Meaning, place: Place) {
        let uses = |label: &String| memmem::find(sql, label.as_bytes()).is_some();
        self.needs_autocommit |= meaning.new_label.is_none() && self.labels.iter().any(uses);
        self.labels.extend(meaning.new_label);
        self.changes_session |= meaning.changes_session;
        meaning
            .table_change
            .into_iter()
            .for_each(|change| self.tables.add(change, self.statements));
        self.statements += 1;
        match meaning.role {
            Role::Setting => {}
            Role::Work | Role::Alone => {
                self.work += 1;
                self.has_work_outside |= self.open.is_none();
                self.needs_autocommit |= meaning.role == Role::Alone;
            }
            Role::Begin { is_plain } => {
                (self.open, self.transactions) = (Some(place), self.transactions + 1);
                self.needs_autocommit |= !is_plain;
            }
            // One without a `BEGIN` is there to commit at this very point.
            Role::Commit => self.transactions += usize::from(self.open.take().is_none()) * 2,
            Role::Rollback => (self.open, self.needs_autocommit) = (None, true),
        }
    }
}

fn refuse_placeholders(sql: &[u8], place: &Place) -> Result<(), ScriptError> {
    let in_name = |byte: &&u8| byte.is_ascii_alphanumeric() || b"_.:-".contains(byte);
    let end = |start: usize| start + 2 + sql[start + 2..].iter().take_while(in_name).count();
    let is_one = |&start: &usize| end(start) > start + 2 && sql.get(end(start)) == Some(&b'}');
    let Some(start) = memmem::find_iter(sql, b"${").find(is_one) else { return Ok(()) };
    let name = String::from_utf8_lossy(&sql[start..=end(start)]);
    let file = place.file.file_name().unwrap_or_default().display();
    Err(place.after(&sql[..start]).error(format!("Flyway would replace `{name}`, which has no value here")).advise(format!(
        "write the value; if this is plain text, put `placeholderReplacement=false` into `{file}.conf`"
    )))
}

//! Scripts that rebuild a table, which is how SQLite changes most of a table's definition.
//!
//! With foreign keys on, `DROP TABLE` first deletes every row, and so the rows that refer to them.
//! The pragma that turns them off does nothing inside the transaction that a script runs in. So
//! they are turned off around it, and checked before it commits.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::handle::Handle;
use super::prepared::Prepared;
use super::values::{Cell, Parameter};
use crate::lexer::Token;
use crate::script::{Purpose, Survey};
use crate::{Error, ErrorKind};

/// What a statement does to a table, whose names are in lower case.
#[derive(Debug)]
pub(crate) enum Change {
    KeysOff,
    Drop(String),
    Create(String),
    Rename(String, String),
}

impl Change {
    pub fn of(statement: &[Token<'_>]) -> Option<Self> {
        let plain = |token: &Token<'_>| token.name_or_string().to_ascii_lowercase();
        match statement {
            [verb, .., name, sign, value] | [verb, .., name, sign, value, _]
                if verb.is("pragma") && name.is("foreign_keys") && sign.name().is_none() =>
            {
                ["off", "0", "false", "no"].contains(&&*plain(value)).then_some(Self::KeysOff)
            }
            [verb, kind, .., name] if verb.is("drop") && kind.is("table") => {
                Some(Self::Drop(plain(name)))
            }
            [verb, kind, rest @ ..] if verb.is("create") && kind.is("table") => {
                let head =
                    rest.iter().take_while(|token| !token.is_symbol(b'(') && !token.is("as"));
                head.last().map(plain).map(Self::Create)
            }
            [verb, .., old, rename, to, new]
                if verb.is("alter") && rename.is("rename") && to.is("to") =>
            {
                Some(Self::Rename(plain(old), plain(new)))
            }
            _ => None,
        }
    }
}

/// What a script does to tables.
#[derive(Default)]
pub(crate) struct Changes {
    turns_keys_off: bool,
    /// By every name that they have had.
    dropped: BTreeSet<String>,
    /// The names that it creates or renames to.
    made: BTreeSet<String>,
    /// The old name and the new one, by the number of the statement.
    renamed: BTreeMap<usize, (String, String)>,
}

impl Changes {
    pub fn add(&mut self, change: Change, statement: usize) {
        match change {
            Change::KeysOff => self.turns_keys_off = true,
            Change::Create(name) => _ = self.made.insert(name),
            Change::Rename(old, new) => {
                self.made.insert(new.clone());
                self.renamed.insert(statement, (old, new));
            }
            Change::Drop(mut name) => {
                for (old, new) in self.renamed.values().rev() {
                    if *new == name {
                        self.dropped.insert(std::mem::replace(&mut name, old.clone()));
                    }
                }
                self.dropped.insert(name);
            }
        }
    }

    /// A rename makes all that refers to a table follow it, and refuses a view of a table that is
    /// missing for the moment. Neither is wanted when a table makes way for its copy, or the copy
    /// takes its place.
    pub(super) fn is_swap(&self, statement: usize) -> bool {
        self.renamed.get(&statement).is_some_and(|(old, new)| {
            self.dropped.contains(new) && (self.made.contains(old) || self.dropped.contains(old))
        })
    }
}

/// How many rows of a table refer to a row of another that is not there, by the two names.
type Dangling = BTreeMap<Vec<String>, i64>;

/// What the database was like before scripts ran with foreign keys off.
pub(super) struct Rebuild {
    /// `None` if the keys are not to be checked.
    dangling: Option<Dangling>,
    counters: BTreeMap<Vec<String>, i64>,
}

impl Rebuild {
    /// Begins the scripts' transaction, if they have one. `None` if they run with foreign keys on.
    pub fn begin(handle: &Handle, group: &[Arc<Survey>]) -> Result<Option<Self>, Error> {
        let referred = "SELECT lower(key.\"table\"), 0 FROM sqlite_schema, \
            pragma_foreign_key_list(sqlite_schema.name) AS key WHERE sqlite_schema.type = 'table'";
        let referred = numbers(handle, referred)?;
        let is_at_risk = |table: &String| {
            referred.contains_key(std::slice::from_ref(table))
                || group.iter().any(|survey| survey.tables.made.contains(table))
        };
        let drops = group.iter().any(|survey| survey.tables.dropped.iter().any(is_at_risk));
        let turns_keys_off = drops || group.iter().any(|survey| survey.tables.turns_keys_off);
        if turns_keys_off {
            handle.execute("PRAGMA foreign_keys = OFF")?;
        }
        if group[0].is_atomic {
            handle.execute("BEGIN IMMEDIATE")?;
        }
        if !turns_keys_off || group[0].is_dump {
            return Ok(None);
        }
        // A schema whose keys could not be checked before is no fault of these scripts.
        let checks = drops || group[0].purpose != Purpose::Script;
        let dangling = checks.then(|| dangling(handle).ok()).flatten();
        Ok(Some(Self { dangling, counters: key_counters(handle)? }))
    }

    pub fn finish(self, handle: &Handle) -> Result<(), Error> {
        if let Some(before) = self.dangling {
            let after = dangling(handle)?;
            let is_new =
                |(tables, rows): &(_, &i64)| before.get(*tables).is_none_or(|old| old < *rows);
            if after.values().sum::<i64>() > before.values().sum()
                && let Some((tables, rows)) = after.iter().find(is_new)
            {
                let problem = format!(
                    "it leaves {rows} rows of `{}` without the row of `{}` that they refer to; \
                     copy those rows too, or first delete the ones that refer to them",
                    tables[0], tables[1]
                );
                return Err(Error::new(ErrorKind::ForeignKeyViolation, problem));
            }
        }
        // A copy knows only the keys of its rows, and would hand out those of deleted ones again.
        let current = key_counters(handle)?;
        for (table, counter) in self.counters {
            if current.get(&table).is_some_and(|now| *now < counter) {
                let values = [Parameter::Integer(counter), Parameter::Text(table.concat())];
                let raise = "UPDATE sqlite_sequence SET seq = ? WHERE name = ?";
                Prepared::new(handle, raise)?.start(handle, &values)?.step()?;
            }
        }
        Ok(())
    }
}

fn dangling(handle: &Handle) -> Result<Dangling, Error> {
    numbers(
        handle,
        "SELECT \"table\", parent, count(*) FROM pragma_foreign_key_check GROUP BY 1, 2",
    )
}

/// The greatest key that each table with `AUTOINCREMENT` has handed out.
fn key_counters(handle: &Handle) -> Result<BTreeMap<Vec<String>, i64>, Error> {
    let exists = numbers(handle, "SELECT 1 FROM sqlite_schema WHERE name = 'sqlite_sequence'")?;
    if exists.is_empty() {
        return Ok(BTreeMap::new());
    }
    numbers(handle, "SELECT name, CAST(seq AS INTEGER) FROM sqlite_sequence")
}

/// The number in each row, by the texts before it.
fn numbers(handle: &Handle, sql: &str) -> Result<BTreeMap<Vec<String>, i64>, Error> {
    let (mut prepared, mut found) = (Prepared::new(handle, sql)?, BTreeMap::new());
    let mut run = prepared.start(handle, &[])?;
    while run.step()? {
        let mut names = Vec::new();
        while let Cell::Text(name) = run.cell(names.len() as i32)? {
            names.push(String::from_utf8_lossy(name).into_owned());
        }
        if let Cell::Integer(number) = run.cell(names.len() as i32)? {
            found.insert(names, number);
        }
    }
    Ok(found)
}

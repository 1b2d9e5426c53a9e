//! Migrations that rebuild a table, which is how SQLite changes most of a table's definition.
//!
//! With foreign keys on, `DROP TABLE` first deletes every row, and so the rows that refer to them.
//! The pragma that turns them off does nothing inside the transaction that a migration runs in. So
//! they are turned off around it, and checked before it commits.

use std::collections::{BTreeMap, BTreeSet};

use sqlx::migrate::{Migrate, MigrateError, Migration};
use sqlx::{AssertSqlSafe, Connection, Executor, SqlSafeStr, SqliteConnection};

use crate::Dialect;
use crate::lexer::{Token, tokenize};

/// Applies one migration, and records it in the table `history`.
pub(crate) async fn apply(
    connection: &mut SqliteConnection,
    history: &str,
    migration: &Migration,
) -> Result<(), MigrateError> {
    let changes = Changes::of(migration.sql.as_str());
    let referred: Vec<String> = sqlx::query_scalar(
        "SELECT lower(key.\"table\") FROM sqlite_schema, pragma_foreign_key_list(sqlite_schema.name) AS key \
         WHERE sqlite_schema.type = 'table'",
    )
    .fetch_all(&mut *connection)
    .await?;
    let is_at_risk = |table| referred.contains(table) || changes.made.contains(table);
    if !changes.turns_keys_off && !changes.dropped.iter().any(is_at_risk) {
        connection.execute("PRAGMA foreign_keys = ON").await?;
        return connection.apply(history, migration).await.map(drop);
    }
    connection.execute("PRAGMA foreign_keys = OFF").await?;
    let sql = AssertSqlSafe(changes.keep_references(migration.sql.as_str())).into_sql_str();
    let migration = Migration { sql, ..migration.clone() };
    if migration.no_tx {
        return rebuild(connection, history, &migration).await;
    }
    let mut transaction = connection.begin_with("BEGIN IMMEDIATE").await?;
    rebuild(&mut transaction, history, &migration).await?;
    Ok(transaction.commit().await?)
}

async fn rebuild(
    connection: &mut SqliteConnection,
    history: &str,
    migration: &Migration,
) -> Result<(), MigrateError> {
    let (before, counters) = (dangling(connection).await, key_counters(connection).await?);
    connection.apply(history, migration).await?;
    let failed = |cause| MigrateError::ExecuteMigration(cause, migration.version);
    // A schema whose keys could not be checked before is no fault of this migration.
    if let Ok(before) = before {
        let after = dangling(connection).await.map_err(failed)?;
        let is_new = |(tables, rows): &(_, &i64)| before.get(*tables).is_none_or(|old| old < *rows);
        if after.values().sum::<i64>() > before.values().sum()
            && let Some(((child, parent), rows)) = after.iter().find(is_new)
        {
            return Err(failed(sqlx::Error::InvalidArgument(format!(
                "it leaves {rows} rows of `{child}` without the row of `{parent}` that they refer \
                 to; copy those rows too, or first delete the ones that refer to them"
            ))));
        }
    }
    // A copy knows only the keys of its rows, and would hand out those of deleted ones again.
    let mut current = key_counters(connection).await?;
    for (table, counter) in counters {
        if current.remove(&table).is_some_and(|now| now < counter) {
            let raise = sqlx::query("UPDATE sqlite_sequence SET seq = ? WHERE name = ?");
            connection.execute(raise.bind(counter).bind(table)).await?;
        }
    }
    Ok(())
}

/// How many rows of a table refer to a row of another that is not there.
async fn dangling(
    connection: &mut SqliteConnection,
) -> sqlx::Result<BTreeMap<(String, String), i64>> {
    let count = "SELECT \"table\", parent, count(*) FROM pragma_foreign_key_check GROUP BY 1, 2";
    let rows: Vec<(String, String, i64)> = sqlx::query_as(count).fetch_all(connection).await?;
    Ok(rows.into_iter().map(|(child, parent, rows)| ((child, parent), rows)).collect())
}

/// The greatest key that each table with `AUTOINCREMENT` has handed out.
async fn key_counters(connection: &mut SqliteConnection) -> sqlx::Result<BTreeMap<String, i64>> {
    let exists = "SELECT 1 FROM sqlite_schema WHERE name = 'sqlite_sequence'";
    if connection.fetch_all(exists).await?.is_empty() {
        return Ok(BTreeMap::new());
    }
    let read = sqlx::query_as("SELECT name, CAST(seq AS INTEGER) FROM sqlite_sequence");
    Ok(read.fetch_all(connection).await?.into_iter().collect())
}

/// What a migration does to tables, whose names are in lower case.
#[derive(Default)]
struct Changes {
    turns_keys_off: bool,
    /// By every name that they have had.
    dropped: BTreeSet<String>,
    /// The names that it creates or renames to.
    made: BTreeSet<String>,
    /// The old name, the new one, and the statement's place.
    renamed: Vec<(String, String, std::ops::Range<usize>)>,
}

impl Changes {
    /// SQLite reports what the lexer cannot read.
    fn of(sql: &str) -> Self {
        let (tokens, mut changes) =
            (tokenize(Dialect::Sqlite, sql).unwrap_or_default(), Self::default());
        for statement in tokens.split(|token| token.is_symbol(b';')) {
            match statement {
                [verb, .., name, sign, value] | [verb, .., name, sign, value, _]
                    if verb.is("pragma") && name.is("foreign_keys") && sign.name().is_none() =>
                {
                    changes.turns_keys_off |= ["off", "0", "false", "no"].contains(&&*plain(value));
                }
                [verb, kind, .., name] if verb.is("drop") && kind.is("table") => {
                    let mut name = plain(name);
                    for (old, new, _) in changes.renamed.iter().rev() {
                        if *new == name {
                            changes.dropped.insert(std::mem::replace(&mut name, old.clone()));
                        }
                    }
                    changes.dropped.insert(name);
                }
                [verb, kind, rest @ ..] if verb.is("create") && kind.is("table") => {
                    let head =
                        rest.iter().take_while(|token| !token.is_symbol(b'(') && !token.is("as"));
                    changes.made.extend(head.last().map(plain));
                }
                [verb, .., old, rename, to, new]
                    if verb.is("alter") && rename.is("rename") && to.is("to") =>
                {
                    changes.made.insert(plain(new));
                    changes.renamed.push((plain(old), plain(new), verb.start..new.end()));
                }
                _ => {}
            }
        }
        changes
    }

    /// A rename makes all that refers to a table follow it, and refuses a view of a table that is
    /// missing for the moment. Neither is wanted when a table makes way for its copy, or the copy
    /// takes its place.
    fn keep_references(&self, sql: &str) -> String {
        let mut sql = sql.to_owned();
        for (old, new, place) in self.renamed.iter().rev() {
            if self.dropped.contains(new) && (self.made.contains(old) || self.dropped.contains(old))
            {
                sql.insert_str(place.end, "; PRAGMA legacy_alter_table = OFF");
                sql.insert_str(place.start, "PRAGMA legacy_alter_table = ON; ");
            }
        }
        sql
    }
}

fn plain(token: &Token<'_>) -> String {
    token.name_or_string().to_ascii_lowercase()
}

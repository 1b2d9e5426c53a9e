//! Compares mappings with the database's tables, and creates those that are missing.

use std::collections::BTreeSet;

use elements_database::{Connection, Dialect, Statement, Value};
use elements_provision::nearest;
use elements_scope::{Failure, Kind};

use super::mapping::{Column, Mapping};
use super::statements::is_serial;
use crate::failure;

/// A column as the database has it.
struct Found {
    name: String,
    declared: String,
    is_key: bool,
    is_generated: bool,
}

/// Nothing if there is no such table.
async fn columns_of(
    connection: &mut Connection,
    dialect: Dialect,
    table: &str,
) -> Result<Vec<Found>, Failure> {
    let sql = match dialect {
        Dialect::Sqlite => {
            "SELECT name, type, pk > 0, (pk > 0 AND upper(type) = 'INTEGER') OR dflt_value IS NOT NULL FROM pragma_table_info(?)"
        }
        Dialect::Postgres => {
            "SELECT a.attname::text, format_type(a.atttypid, NULL), \
             EXISTS (SELECT 1 FROM pg_index i WHERE i.indrelid = a.attrelid AND i.indisprimary AND a.attnum = ANY (i.indkey))::int, \
             (a.atthasdef OR a.attidentity <> '')::int \
             FROM pg_attribute a WHERE a.attrelid = to_regclass(quote_ident(?)) AND a.attnum > 0 AND NOT a.attisdropped"
        }
        Dialect::Mysql => {
            "SELECT CAST(column_name AS CHAR), CAST(data_type AS CHAR), column_key = 'PRI', extra LIKE '%auto_increment%' \
             FROM information_schema.columns WHERE table_schema = DATABASE() AND table_name = ?"
        }
    };
    let statement = Statement::trusted(dialect, sql).map_err(failure)?;
    let rows = connection
        .query(&statement, &[Value::Text(table.to_owned())], 1 << 20)
        .await
        .map_err(failure)?;
    let is_true = |value| matches!(value, Value::Integer(1) | Value::Boolean(true));
    let found = |row: Vec<Value>| match <[Value; 4]>::try_from(row) {
        Ok([Value::Text(name), Value::Text(declared), is_key, is_generated]) => Ok(Found {
            name,
            declared,
            is_key: is_true(is_key),
            is_generated: is_true(is_generated),
        }),
        other => Err(Failure::new(
            Kind::Failed,
            format!("the database describes `{table}` as {other:?}"),
        )),
    };
    rows.rows.into_iter().map(found).collect()
}

/// Fails with every difference that would break an entity.
pub(super) async fn validate(
    connection: &mut Connection,
    dialect: Dialect,
    mappings: &[(&str, &Mapping)],
) -> Result<(), Failure> {
    let mut problems = Vec::new();
    for (atom, mapping) in mappings {
        let found = columns_of(connection, dialect, &mapping.table).await?;
        let own = differences(dialect, mapping, &found).into_iter();
        problems
            .extend(own.map(|problem| format!("{} of `{atom}`: {problem}", mapping.short_name())));
    }
    if problems.is_empty() {
        return Ok(());
    }
    let message = format!(
        "entities do not fit the database: {}. Add a migration, or for missing tables set `schema: create`",
        problems.join("; ")
    );
    Err(Failure::new(Kind::Invalid, message))
}

/// A warning for each table in which SQLite gives a new row the key of one that was deleted.
pub(super) async fn reused_keys(
    connection: &mut Connection,
    dialect: Dialect,
    mappings: &[(&str, &Mapping)],
) -> Result<Vec<String>, Failure> {
    const REUSES: &str = "SELECT 1 FROM sqlite_schema, pragma_table_info(sqlite_schema.name) AS c \
        WHERE sqlite_schema.type = 'table' AND sqlite_schema.name = ? COLLATE NOCASE \
        AND c.pk > 0 AND upper(c.type) = 'INTEGER' AND sql NOT LIKE '%AUTOINCREMENT%'";
    let generating = mappings
        .iter()
        .filter(|(_, mapping)| dialect == Dialect::Sqlite && mapping.keys().any(is_serial));
    let mut warnings = Vec::new();
    for table in BTreeSet::from_iter(generating.map(|(_, mapping)| &mapping.table)) {
        let (ask, name) =
            (Statement::trusted(dialect, REUSES).map_err(failure)?, Value::Text(table.clone()));
        if !connection.query(&ask, &[name], 1 << 10).await.map_err(failure)?.rows.is_empty() {
            warnings.push(format!(
                "SQLite reuses the key of the newest row of `{table}` once that is deleted, so a \
                 repeated request can hit another row; rebuild the table in a migration, with \
                 `INTEGER PRIMARY KEY AUTOINCREMENT`"
            ));
        }
    }
    Ok(warnings)
}

fn differences(dialect: Dialect, mapping: &Mapping, found: &[Found]) -> Vec<String> {
    let table = &mapping.table;
    if found.is_empty() {
        return vec![format!("there is no table `{table}`")];
    }
    let fold = |name: &str| {
        if dialect == Dialect::Postgres { name.to_owned() } else { name.to_lowercase() }
    };
    let difference = |column: &Column| {
        let name = &column.name;
        let Some(Found { declared, is_generated, .. }) =
            found.iter().find(|found| fold(&found.name) == fold(name))
        else {
            let near = nearest(name, found.iter().map(|found| found.name.as_str()));
            return Some(format!(
                "`{table}` has no column `{name}`{}",
                near.map(|near| format!(" (it has `{near}`)")).unwrap_or_default()
            ));
        };
        if !column.ty.fits(declared) {
            return Some(format!(
                "`{table}.{name}` is {declared}, which does not hold {}",
                format!("{:?}", column.ty).to_lowercase()
            ));
        }
        (is_serial(column) && !is_generated)
            .then(|| format!("the database does not generate `{table}.{name}`"))
    };
    let mut problems: Vec<_> = mapping.columns.iter().filter_map(difference).collect();
    let primary: BTreeSet<_> =
        found.iter().filter(|found| found.is_key).map(|found| fold(&found.name)).collect();
    // A view has no primary key to compare with.
    if !primary.is_empty() && primary != mapping.keys().map(|key| fold(&key.name)).collect() {
        problems.push(format!(
            "the primary key of `{table}` is `{}`",
            Vec::from_iter(primary).join("`, `")
        ));
    }
    problems
}

/// Creates the missing tables, and never changes one that is there.
pub(super) async fn create(
    connection: &mut Connection,
    dialect: Dialect,
    mappings: &[(&str, &Mapping)],
) -> Result<(), Failure> {
    let mut missing = Vec::<&Mapping>::new();
    for (_, mapping) in mappings {
        let is_planned = missing.iter().any(|other| other.table == mapping.table);
        if !is_planned && columns_of(connection, dialect, &mapping.table).await?.is_empty() {
            missing.push(mapping);
        }
    }
    // Foreign keys come last, so that tables can refer to each other.
    let tables = missing.iter().map(|mapping| create_table(dialect, mapping));
    let script: Vec<_> =
        tables.chain(missing.iter().flat_map(|mapping| link_table(dialect, mapping))).collect();
    if !script.is_empty() {
        connection
            .script(&script.join(";\n"))
            .await
            .map_err(|error| failure(error).context("cannot create the tables of entities"))?;
    }
    Ok(())
}

fn create_table(dialect: Dialect, mapping: &Mapping) -> String {
    let define = |column: &Column| {
        let declared = match (is_serial(column), dialect) {
            (true, Dialect::Sqlite) => "INTEGER",
            _ => column.ty.declaration(dialect, column.key || column.target.is_some()),
        };
        let constraint = match (is_serial(column), dialect) {
            (true, Dialect::Postgres) => " GENERATED BY DEFAULT AS IDENTITY",
            (true, Dialect::Mysql) => " AUTO_INCREMENT",
            _ if column.nullable => "",
            _ => " NOT NULL",
        };
        // SQLite cannot add a foreign key later, and does not mind one whose table is yet to come.
        let references =
            references(dialect, column).filter(|_| dialect == Dialect::Sqlite).unwrap_or_default();
        format!("{} {declared}{constraint}{references}", dialect.quote(&column.name))
    };
    let columns: Vec<_> = mapping.columns.iter().map(define).collect();
    let key = |key: &Column| {
        // Otherwise SQLite hands out the key of a deleted row again.
        let once = if dialect == Dialect::Sqlite && is_serial(key) { " AUTOINCREMENT" } else { "" };
        dialect.quote(&key.name) + once
    };
    let keys: Vec<_> = mapping.keys().map(key).collect();
    let options = if dialect == Dialect::Mysql {
        " ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin"
    } else {
        ""
    };
    let table = dialect.quote(&mapping.table);
    format!(
        "CREATE TABLE IF NOT EXISTS {table} ({}, PRIMARY KEY ({})){options}",
        columns.join(", "),
        keys.join(", ")
    )
}

/// The foreign keys of a table, and the indexes that MySQL makes for them by itself.
fn link_table(dialect: Dialect, mapping: &Mapping) -> Vec<String> {
    let (table, mut script) = (dialect.quote(&mapping.table), Vec::new());
    for (column, references) in
        mapping.columns.iter().filter_map(|column| Some((column, references(dialect, column)?)))
    {
        let name = dialect.quote(&column.name);
        let foreign_key = format!("ALTER TABLE {table} ADD FOREIGN KEY ({name}){references}");
        script.extend(match dialect {
            Dialect::Sqlite => {
                let index = dialect.quote(&format!("{}_{}_idx", mapping.table, column.name));
                vec![format!("CREATE INDEX IF NOT EXISTS {index} ON {table} ({name})")]
            }
            Dialect::Postgres => vec![foreign_key, format!("CREATE INDEX ON {table} ({name})")],
            Dialect::Mysql => vec![foreign_key],
        });
    }
    script
}

fn references(dialect: Dialect, column: &Column) -> Option<String> {
    let (table, key) = column.target.as_ref()?;
    Some(format!(" REFERENCES {} ({})", dialect.quote(table), dialect.quote(key)))
}

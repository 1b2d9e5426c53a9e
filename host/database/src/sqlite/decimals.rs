//! Rewrites a statement so that decimals behave as they do on the servers.
//!
//! SQLite has no decimal type. A parameter travels as text, which keeps every digit but is greater
//! than any number, and a column ignores its scale. So a parameter that is compared is cast, and a
//! value for a `DECIMAL(p,s)` column is rounded before constraints and triggers see it.

use std::borrow::Cow;
use std::collections::BTreeSet;

use super::functions::{DECIMAL_ORDER, ROUND};
use super::handle::Handle;
use super::hooks::Access;
use super::prepared::Prepared;
use super::values::{self, Cell, Parameter};
use crate::lexer::{Token, tokenize};
use crate::statement::assignments::{Assignment, Source, assignments};
use crate::statement::operands::{Role, roles};
use crate::{Dialect, Error};

/// What one statement needs under one schema.
pub(super) struct Rewrite {
    /// The insertions that round, each with its offset, in order.
    rounding: Vec<(usize, String)>,
    parameters: Vec<Treatment>,
    /// Whether its table has a column that is meant for wide decimals and stores floats.
    loses_digits: bool,
    /// The tables with a scale that its triggers write to, whose text cannot be rewritten.
    pub by_triggers: Vec<Table>,
}

/// What is done with a parameter that is a decimal.
enum Treatment {
    None,
    /// It is cast at this offset, and a wide one too if that is `true`.
    Cast(usize, bool),
    /// It meets a column of text, which ends at this offset, and both keep all their digits.
    Collate(usize),
}

pub(super) struct Table {
    pub name: String,
    /// With their declared types.
    columns: Vec<(String, String)>,
}

impl Rewrite {
    pub fn new(handle: &Handle, sql: &str) -> Result<Self, Error> {
        let accesses = handle.hooks().accesses_during(|| Prepared::new(handle, sql).map(drop))?;
        let tokens = tokenize(Dialect::Sqlite, sql)?;
        let (mut target, mut by_triggers, mut texts) = (None, Vec::new(), BTreeSet::new());
        for (name, accesses) in accesses {
            let table = Table::read(handle, name)?;
            let is_read = |name: &str| accesses.contains(&Access::Read(name.to_owned()));
            let read =
                table.columns.iter().filter(|(name, ty)| values::holds_text(ty) && is_read(name));
            texts.extend(read.map(|(name, _)| name.to_ascii_lowercase()));
            if accesses.contains(&Access::Write) && target.is_none() {
                target = Some(table.columns.clone());
            }
            if accesses.contains(&Access::WriteByTrigger) && table.can_be_mended(handle) {
                by_triggers.push(table);
            }
        }
        let (target, assignments) = (target.unwrap_or_default(), assignments(&tokens));
        let is_text = |at: &usize| {
            tokens[*at].name().is_some_and(|name| texts.contains(&name.to_ascii_lowercase()))
        };
        let treat = |(at, role): (usize, Role)| match role {
            Role::Plain => Treatment::None,
            Role::Compared(Some(column)) if is_text(&column) => {
                Treatment::Collate(tokens[column].end())
            }
            role => Treatment::Cast(tokens[at].start, role != Role::Passed),
        };
        Ok(Self {
            parameters: roles(&tokens, &assignments).into_iter().map(treat).collect(),
            rounding: assignments.iter().flat_map(|one| rounding(one, &tokens, &target)).collect(),
            loses_digits: target.iter().any(|(_, ty)| values::rounds_wide_decimals(ty)),
            by_triggers,
        })
    }

    /// The text to run with these parameters.
    pub fn apply<'a>(&self, sql: &'a str, parameters: &[Parameter]) -> Result<Cow<'a, str>, Error> {
        let (mut insertions, mut collated) = (Vec::new(), BTreeSet::new());
        for (index, (parameter, treatment)) in parameters.iter().zip(&self.parameters).enumerate() {
            let Parameter::Decimal(text) = parameter else { continue };
            let is_wide = values::is_wide(text);
            if is_wide && self.loses_digits {
                // SQLite would turn it into a float without a word. Any column of the table counts,
                // since a parameter can reach one in many ways.
                let problem = "SQLite would round this decimal to 15 digits; \
                    declare the table's wide decimal columns as `DECIMAL TEXT`";
                return Err(Error::parameter(index, problem));
            }
            match *treatment {
                Treatment::Cast(at, even_if_wide) if even_if_wide || !is_wide => {
                    let ty = if text.parse::<i64>().is_ok() { " AS INTEGER)" } else { " AS REAL)" };
                    insertions.extend([(at, 2, " CAST(".into()), (at + 1, 0, Cow::from(ty))]);
                }
                Treatment::Collate(at) if collated.insert(at) => {
                    let collation = format!(" COLLATE {} ", DECIMAL_ORDER.to_string_lossy());
                    insertions.push((at, 0, collation.into()));
                }
                _ => {}
            }
        }
        // At one offset, what ends comes first, and rounding encloses the rest.
        insertions.extend(self.rounding.iter().map(|(at, text)| (*at, 1, text.into())));
        if insertions.is_empty() {
            return Ok(sql.into());
        }
        insertions.sort_by_key(|(at, rank, _)| (*at, *rank));
        let (mut rewritten, mut copied) = (String::new(), 0);
        for (at, _, text) in insertions {
            rewritten.extend([&sql[copied..at], &text]);
            copied = at;
        }
        Ok((rewritten + &sql[copied..]).into())
    }
}

fn rounded(expression: &str, scale: usize) -> String {
    format!("{}({expression}, {scale})", ROUND.to_string_lossy())
}

fn rounding(
    assignment: &Assignment<'_>,
    tokens: &[Token<'_>],
    table: &[(String, String)],
) -> Vec<(usize, String)> {
    let scale_of = |name: &&str| {
        let (_, ty) = table.iter().find(|(column, _)| column.eq_ignore_ascii_case(name))?;
        values::scale(ty)
    };
    let scales: Vec<_> = match &assignment.columns {
        Some(names) => names.iter().map(scale_of).collect(),
        None => table.iter().map(|(_, ty)| values::scale(ty)).collect(),
    };
    let around = |range: &std::ops::Range<usize>, template: String| {
        let (before, after) = template.split_once('?').unwrap_or_default();
        [
            (tokens[range.start].start, format!(" {before}")),
            (tokens[range.end - 1].end(), format!("{after} ")),
        ]
    };
    match &assignment.source {
        Source::Row(values) if values.len() == scales.len() => {
            let round =
                |(value, scale): (_, Option<usize>)| Some(around(value, rounded("?", scale?)));
            values.iter().zip(scales).filter_map(round).flatten().collect()
        }
        Source::Query(query) if scales.iter().any(Option::is_some) => {
            let names: Vec<_> = (0..scales.len()).map(|index| format!("c{index}")).collect();
            let round = |(name, scale): (&String, Option<usize>)| {
                scale.map_or(name.clone(), |scale| rounded(name, scale))
            };
            let results: Vec<_> = names.iter().zip(scales).map(round).collect();
            let (names, results) = (names.join(", "), results.join(", "));
            // Without `WHERE`, the `ON` of an upsert would be read as that of a join.
            let template =
                format!("WITH [ rows]({names}) AS (?) SELECT {results} FROM [ rows] WHERE 1");
            around(query, template).into()
        }
        _ => Vec::new(),
    }
}

impl Table {
    /// A view gets no columns: it stores nothing by itself.
    fn read(handle: &Handle, name: String) -> Result<Self, Error> {
        const COLUMNS: &str = "SELECT name, type FROM pragma_table_info(?1) \
            WHERE EXISTS (SELECT 1 FROM pragma_table_list(?1) WHERE type = 'table')";
        handle.hooks().guarded.set(false);
        let (mut statement, parameters) =
            (Prepared::new(handle, COLUMNS)?, [Parameter::Text(name.clone())]);
        let (mut run, mut columns) = (statement.start(handle, &parameters)?, Vec::new());
        while run.step()? {
            let mut text = |index| match run.cell(index)? {
                Cell::Text(text) => Ok::<_, Error>(String::from_utf8_lossy(text).into_owned()),
                _ => Ok(String::new()),
            };
            columns.push((text(0)?, text(1)?));
        }
        Ok(Self { name, columns })
    }

    /// SQLite reports no changes to a table without row ids.
    fn can_be_mended(&self, handle: &Handle) -> bool {
        self.mending().is_some_and(|(find, _)| Prepared::new(handle, &find).is_ok())
    }

    /// A query that finds the row with an id if it is off its scale, and the update that rounds it.
    pub fn mending(&self) -> Option<(String, String)> {
        let scaled = self.columns.iter().filter_map(|(name, ty)| {
            let name = Dialect::Sqlite.quote(name);
            Some((rounded(&name, values::scale(ty)?), name))
        });
        let (tests, changes): (Vec<_>, Vec<_>) = scaled
            .map(|(round, name)| (format!("{name} <> {round}"), format!("{name} = {round}")))
            .unzip();
        let (table, tests, changes) =
            (Dialect::Sqlite.quote(&self.name), tests.join(" OR "), changes.join(", "));
        (!tests.is_empty()).then(|| {
            (
                format!("SELECT 1 FROM {table} WHERE _rowid_ = ? AND ({tests})"),
                // The statement that has fired the trigger cannot be undone by itself any more.
                format!("UPDATE OR ROLLBACK {table} SET {changes} WHERE _rowid_ = ?"),
            )
        })
    }
}

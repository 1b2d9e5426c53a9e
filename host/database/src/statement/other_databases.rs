//! Finds `database.table` and `database.function()` in MySQL, where one login reaches every
//! database that it has rights on. `table.column` looks the same, so position decides.

use super::guard::refuse;
use crate::Error;
use crate::lexer::{Kind, Token};

/// The state inside one pair of parentheses.
#[derive(Default, Clone, Copy)]
struct Level {
    /// `FROM` starts a list of tables here, unlike in `EXTRACT(year FROM t.born)`.
    is_statement: bool,
    /// A comma is followed by a table.
    in_tables: bool,
}

const MODIFIERS: &str = "low_priority high_priority delayed quick ignore into lateral";

pub(super) fn check(statement: &[Token<'_>]) -> Result<(), Error> {
    let mut outer = Vec::new();
    let mut level = Level::default();
    let mut table_is_next = false;
    for (index, token) in statement.iter().enumerate() {
        let (before, after) = (&statement[..index], &statement[index + 1..]);
        let follows = |words: &str| {
            before.last().is_some_and(|word| word.is_any(words)) && !ends_in_column(before)
        };
        let at_table = std::mem::take(&mut table_is_next);
        if let Some(name) = token.name()
            && let [dot, rest @ ..] = after
            && dot.is_symbol(b'.')
            && (at_table
                || rest.get(1).is_some_and(|next| matches!(next.kind, Kind::Symbol(b'(' | b'.'))))
        {
            let reason = "a statement stays in its own database; leave the database's name out";
            return Err(refuse(&format!("{name}."), reason));
        }
        let is_call = after.first().is_some_and(|next| next.is_symbol(b'('));
        match token.kind {
            Kind::Symbol(b'(') => {
                outer.push(level);
                level = Level { is_statement: false, in_tables: at_table };
                table_is_next = at_table || follows("nextval");
            }
            Kind::Symbol(b')') => level = outer.pop().unwrap_or_default(),
            Kind::Symbol(b',') => table_is_next = level.in_tables,
            Kind::Word if ends_in_column(&statement[..=index]) => {}
            Kind::Word if at_table && token.is_any(MODIFIERS) => table_is_next = true,
            // Index hints and locking clauses: `FOR ORDER BY`, `FOR JOIN`, `FOR UPDATE`.
            Kind::Word if follows("for") && token.is_any("order group join update") => {}
            Kind::Word if token.is("for") => table_is_next = follows("value"),
            Kind::Word if token.is("select") => {
                level = Level { is_statement: true, in_tables: false }
            }
            Kind::Word if token.is("update") && follows("key") => level.in_tables = false,
            Kind::Word if token.is_any("update delete") => {
                level = Level { is_statement: true, in_tables: true };
                table_is_next = true;
            }
            Kind::Word if token.is_any("insert replace") => table_is_next = !is_call,
            Kind::Word if token.is_any("join table call") => table_is_next = true,
            Kind::Word if token.is_any("straight_join using") => table_is_next = level.in_tables,
            Kind::Word if token.is("from") && level.is_statement => {
                (level.in_tables, table_is_next) = (true, true);
            }
            // Only reserved words end the list, because any other could be an alias.
            Kind::Word if token.is_any("where set group order having limit") => {
                level.in_tables = false
            }
            _ => {}
        }
    }
    Ok(())
}

/// Directly after a dot even a reserved word is a name.
fn ends_in_column(tokens: &[Token<'_>]) -> bool {
    matches!(tokens, [.., dot, word] if dot.is_symbol(b'.') && dot.end() == word.start)
}

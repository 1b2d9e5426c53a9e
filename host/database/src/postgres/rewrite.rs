//! Turns a statement into the text that the server gets.

use std::fmt::Write;

use super::encode::travels_as_text;
use super::plan::Column;
use super::types::{Class, Type};
use crate::Statement;

/// Numbers the placeholders and casts those that travel as text. With `columns`, it also nests
/// the statement in a query that turns the unknown ones into text.
pub(super) fn rewrite(
    statement: &Statement,
    parameters: &[Type],
    columns: Option<&[Column]>,
) -> String {
    let render = |start: usize, end: usize| {
        let (text, mut sql, mut copied) = (statement.text(), String::new(), start);
        let placeholders = (1..).zip(statement.placeholders());
        for (number, placeholder) in
            placeholders.filter(|(_, found)| (start..end).contains(&found.offset))
        {
            sql.push_str(&text[copied..placeholder.offset]);
            copied = placeholder.offset + 1;
            // The spaces keep `$1` from fusing with its neighbours into another token.
            let _ = match parameters.get(number - 1).filter(|parameter| travels_as_text(parameter))
            {
                None => write!(sql, " ${number} "),
                // Through `text[]`, because some types separate their elements by other signs.
                Some(Type { name, is_array: true, class: Class::Other, .. }) => {
                    write!(sql, " (${number}::text[]::{name}) ")
                }
                Some(Type { name, .. }) => write!(sql, " (${number}::{name}) "),
            };
        }
        sql + &text[copied..end]
    };
    let end = statement.text().len();
    let Some(columns) = columns else { return render(0, end) };
    let names: Vec<_> = (0..columns.len()).map(|index| format!("c{index}")).collect();
    let convert = |(name, column): (&String, &Column)| match column.declared {
        Type { class: Class::Other, is_array: true, .. } => format!("{name}::text[]"),
        // Unlike a cast, `format` gives the text that the type itself writes and reads.
        Type { class: Class::Other, .. } => {
            format!(
                "CASE pg_catalog.num_nulls({name}) WHEN 0 THEN pg_catalog.format('%s', {name}) END"
            )
        }
        _ => name.clone(),
    };
    let converted: Vec<_> = names.iter().zip(columns).map(convert).collect();
    // A `WITH` list that modifies data must stay outermost, so the nesting joins that list.
    let (lead, body) = match statement.shape().body {
        Some(body) => (render(0, body) + ",", body),
        None => ("WITH".to_owned(), 0),
    };
    let (names, converted, body) = (names.join(", "), converted.join(", "), render(body, end));
    format!("{lead} _elements_rows({names}) AS ({body}) SELECT {converted} FROM _elements_rows")
}

//! YAML text to a tree of nodes.

mod events;
mod keys;
mod scalars;
mod tree;

use std::sync::Arc;

use elements_text::position_after;
pub(crate) use keys::nest;

use crate::node::Node;
use crate::place::SourceFile;
use crate::{Diagnostic, Diagnostics, Place};

/// Errors that leave the rest of the file readable go to `errors`.
pub(crate) fn parse(
    source: &Arc<SourceFile>,
    errors: &mut Diagnostics,
) -> Result<Node, Diagnostic> {
    let text = source.text();
    if let Some(offset) = text.find(|c: char| c.is_control() && !matches!(c, '\n' | '\t')) {
        let (line, column) = position_after(&text[..offset]);
        let place = source.place(line, column, 1);
        return Err(Diagnostic::new("invalid YAML: a control character", &place)
            .help("remove it, or write it as an escape such as `\\e` inside double quotes"));
    }
    let root = tree::build(events::scan(source)?, errors)?;
    Ok(root.unwrap_or_else(|| Node::empty_map(&source.place(1, 1, 1))))
}

fn syntax_error(problem: &str, place: &Place) -> Diagnostic {
    let line = place.source.text().lines().nth(place.line - 1).unwrap_or_default();
    let in_brackets = line.split_once("${").is_some_and(|(before, _)| before.contains(['[', '{']));
    let help = if line.chars().take_while(|c| c.is_whitespace()).any(|c| c == '\t') {
        "indent with spaces, not tabs"
    } else if problem.contains("anchor") || problem.contains("alias") {
        "define `&name` above `*name`, or put quotes around text that starts with `*` or `&`"
    } else if problem.contains("escape") {
        "use single quotes around text with backslashes"
    } else if problem.contains("quoted scalar") {
        "close the quotes, and indent any further lines of the text"
    } else if in_brackets {
        "inside `[...]` and `{...}`, a variable needs quotes: `\"${name}\"`"
    } else if problem.contains("flow") {
        "close each `[` and `{`, and put commas between the entries"
    } else {
        "check the indentation, and put quotes around text that holds `: ` or starts with a symbol"
    };
    Diagnostic::new(format!("invalid YAML: {problem}"), place).help(help)
}

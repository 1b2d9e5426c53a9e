//! The first pass: syntax and limits, so that a bomb is refused before anything is built.

use std::sync::Arc;

use elements_text::position_after;
use elements_text::yaml::{Event, Events, Fault, ScalarStyle, ScanError, Span, Tag};

use super::syntax_error;
use crate::node::{MAX_NESTING, NODE_WEIGHT, too_deep};
use crate::place::SourceFile;
use crate::{Diagnostic, Place, format_size};

/// The most that the aliases of one file may copy.
const MAX_ALIASED: usize = 8 << 20;
const CORE_TAGS: [&str; 7] = ["str", "int", "float", "bool", "null", "seq", "map"];

/// The events of the file's one value: scalars, aliases, and the starts and ends of collections.
pub(super) fn scan(source: &Arc<SourceFile>) -> Result<Vec<(Event<'_>, Place)>, Diagnostic> {
    let (mut events, mut kept) = (Events::new(source.text(), weight, MAX_ALIASED), Vec::new());
    let end = position_after(source.text());
    while let Some(next) = events.next() {
        let (mut event, span) = next.map_err(|fault| explain(source, fault))?;
        let place = place(source, span);
        match &event {
            Event::DocumentStart(_) if !kept.is_empty() => {
                return Err(Diagnostic::new("a provision file holds one YAML document", &place)
                    .help("remove this `---`, or move the rest to a file that `exec` names"));
            }
            Event::Scalar(.., tag) | Event::SequenceStart(_, tag) | Event::MappingStart(_, tag) => {
                check_tag(tag.as_deref(), &place)?;
            }
            Event::SequenceEnd | Event::MappingEnd | Event::Alias(_) => {}
            _ => continue,
        }
        if events.depth() > MAX_NESTING {
            return Err(too_deep(&place));
        }
        if let Event::Scalar(text, ScalarStyle::Literal | ScalarStyle::Folded, ..) = &mut event
            && (span.end.line(), span.end.col() + 1) == end
        {
            drop_invented_break(text.to_mut(), source.text());
        }
        kept.push((event, place));
    }
    Ok(kept)
}

/// The parser ends a block with a line break even where the file ends without one. The block may
/// be a key or a password, which must stay as it is written.
fn drop_invented_break(block: &mut String, file: &str) {
    if !file.trim_end_matches(' ').ends_with('\n') && block.ends_with('\n') {
        block.pop();
    }
}

fn weight(event: &Event<'_>) -> usize {
    match event {
        // Each dot of a key makes another mapping.
        Event::Scalar(text, ..) => {
            text.len() + NODE_WEIGHT * (1 + text.matches('.').take(MAX_NESTING).count())
        }
        Event::SequenceStart(..) | Event::MappingStart(..) => NODE_WEIGHT,
        _ => 0,
    }
}

fn explain(source: &Arc<SourceFile>, fault: Fault) -> Diagnostic {
    match fault {
        Fault::Malformed(error) => scan_error(source, &error),
        Fault::AliasInsideItself(span) => {
            Diagnostic::new("this alias is inside the value that it names", &place(source, span))
                .help("move the part to repeat under an anchor of its own")
        }
        Fault::TooMuchAliased(span) => {
            let limit = format_size(MAX_ALIASED as u64);
            let message = format!("aliases expand to more than the limit of {limit}");
            Diagnostic::new(message, &place(source, span))
                .help("look for anchors that each repeat another one several times")
        }
    }
}

fn check_tag(tag: Option<&Tag>, place: &Place) -> Result<(), Diagnostic> {
    if tag.is_none_or(|tag| tag.is_yaml_core_schema() && CORE_TAGS.contains(&tag.suffix.as_str())) {
        return Ok(());
    }
    // The tag is not named, since it may be a password that starts with `!`.
    Err(Diagnostic::new("this value has a YAML tag, which provision files do not use", place)
        .help("put quotes around text that starts with `!`; to load another file, use `exec`"))
}

fn place(source: &Arc<SourceFile>, Span { start, end }: Span) -> Place {
    let width = if end.line() == start.line() { end.col().saturating_sub(start.col()) } else { 1 };
    source.place(start.line(), start.col() + 1, width)
}

fn scan_error(source: &Arc<SourceFile>, error: &ScanError) -> Diagnostic {
    let place = place(source, Span::empty(*error.marker()));
    match error.info() {
        // The scanner reads ahead, so on a run of brackets its own limit strikes before ours.
        problem if problem.contains("recursion limit") => too_deep(&place),
        // The character may be the start of a password.
        problem if problem.starts_with("unexpected character") => {
            syntax_error("a value cannot start with this character", &place)
        }
        problem => syntax_error(problem, &place),
    }
}

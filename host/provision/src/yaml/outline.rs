//! The first pass: positions, spellings and limits.

use std::collections::HashMap;
use std::sync::Arc;

use saphyr_parser::{Event, Parser, ScalarStyle, ScanError, Span, Tag};

use super::syntax_error;
use crate::node::{MAX_NESTING, NODE_WEIGHT, too_deep};
use crate::place::SourceFile;
use crate::{Diagnostic, Place, format_size};

/// The most that the aliases of one file may copy.
const MAX_ALIASED: usize = 8 << 20;
const CORE_TAGS: [&str; 7] = ["str", "int", "float", "bool", "null", "seq", "map"];

/// One key or value. The marks of a file are in the order in which a deserializer meets them.
pub(super) struct Mark {
    pub place: Place,
    /// The number of the anchor on this value, or 0.
    pub anchor: usize,
    pub form: Form,
}

pub(super) enum Form {
    Scalar { spelling: String, plain: bool },
    Collection,
    Alias(usize),
}

pub(super) fn scan(source: &Arc<SourceFile>) -> Result<Vec<Mark>, Diagnostic> {
    let mut scanner = Scanner::default();
    for event in Parser::new_from_str(source.text()) {
        let (event, span) = event.map_err(|error| scan_error(source, &error))?;
        scanner.take(event, place(source, span))?;
    }
    Ok(scanner.marks)
}

#[derive(Default)]
struct Scanner {
    marks: Vec<Mark>,
    /// The anchor of each open collection, and the total weight when it opened.
    open: Vec<(usize, usize)>,
    anchor_weights: HashMap<usize, usize>,
    weight: usize,
    aliased: usize,
}

impl Scanner {
    fn take(&mut self, event: Event<'_>, place: Place) -> Result<(), Diagnostic> {
        match event {
            Event::DocumentStart(_) if !self.marks.is_empty() => {
                return Err(Diagnostic::new("a provision file holds one YAML document", &place)
                    .help("remove this `---`, or move the rest to a file that `exec` names"));
            }
            Event::Scalar(text, style, anchor, tag) => {
                check_tag(tag.as_deref(), &place)?;
                // Each dot of a key makes another mapping.
                let weight =
                    text.len() + NODE_WEIGHT * (1 + text.matches('.').take(MAX_NESTING).count());
                self.weight += weight;
                self.anchor_weights.insert(anchor, weight);
                let plain = style == ScalarStyle::Plain;
                let form = Form::Scalar { spelling: text.into_owned(), plain };
                self.marks.push(Mark { place, anchor, form });
            }
            Event::SequenceStart(anchor, tag) | Event::MappingStart(anchor, tag) => {
                check_tag(tag.as_deref(), &place)?;
                if self.open.len() == MAX_NESTING {
                    return Err(too_deep(&place));
                }
                self.open.push((anchor, self.weight));
                self.weight += NODE_WEIGHT;
                self.marks.push(Mark { place, anchor, form: Form::Collection });
            }
            Event::SequenceEnd | Event::MappingEnd => {
                if let Some((anchor, before)) = self.open.pop() {
                    self.anchor_weights.insert(anchor, self.weight - before);
                }
            }
            Event::Alias(anchor) => self.alias(anchor, place)?,
            _ => {}
        }
        Ok(())
    }

    fn alias(&mut self, anchor: usize, place: Place) -> Result<(), Diagnostic> {
        let Some(weight) = self.anchor_weights.get(&anchor) else {
            return Err(Diagnostic::new("this alias is inside the value that it names", &place)
                .help("move the part to repeat under an anchor of its own"));
        };
        self.weight += weight;
        self.aliased += weight;
        if self.aliased > MAX_ALIASED {
            let limit = format_size(MAX_ALIASED as u64);
            let message = format!("aliases expand to more than the limit of {limit}");
            return Err(Diagnostic::new(message, &place)
                .help("look for anchors that each repeat another one several times"));
        }
        self.marks.push(Mark { place, anchor: 0, form: Form::Alias(anchor) });
        Ok(())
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

//! The events of a YAML text, with a limit on what its aliases copy.
//!
//! Provisions and data sets build different trees from them. Each bounds the nesting itself, since
//! it is the building that recurses.

use std::collections::HashMap;

pub use saphyr_parser::{Event, ScalarStyle, ScanError, Span, Tag};
use saphyr_parser::{Parser, StrInput};

/// Whether a scalar without quotes means null.
pub fn is_null(plain: &str) -> bool {
    matches!(plain, "" | "~" | "null" | "Null" | "NULL")
}

/// The truth value that a scalar without quotes means, if it means one.
pub fn as_bool(plain: &str) -> Option<bool> {
    match plain {
        "true" | "True" | "TRUE" => Some(true),
        "false" | "False" | "FALSE" => Some(false),
        _ => None,
    }
}

/// Why the text cannot be read any further.
#[derive(Debug)]
pub enum Fault {
    /// It is not YAML.
    Malformed(ScanError),
    /// An alias stands inside the value that it names.
    AliasInsideItself(Span),
    /// With this alias, the copies weigh more than the limit.
    TooMuchAliased(Span),
}

/// Yields each event with its place. An alias that it yields names a value that is complete.
pub struct Events<'a> {
    parser: Parser<'a, StrInput<'a>>,
    weigh: fn(&Event<'_>) -> usize,
    /// What further aliases may still copy.
    allowance: usize,
    /// The weight of all events so far, and of all copies.
    weight: usize,
    /// The anchor of each open collection, and the total weight before it.
    open: Vec<(usize, usize)>,
    anchor_weights: HashMap<usize, usize>,
}

impl<'a> Events<'a> {
    /// `weigh` tells roughly how many bytes an event adds to the caller's tree, and `max_aliased`
    /// is the most that all aliases together may copy.
    pub fn new(text: &'a str, weigh: fn(&Event<'_>) -> usize, max_aliased: usize) -> Self {
        Self {
            parser: Parser::new_from_str(text),
            weigh,
            allowance: max_aliased,
            weight: 0,
            open: Vec::new(),
            anchor_weights: HashMap::new(),
        }
    }

    /// How many collections have started and not ended.
    pub fn depth(&self) -> usize {
        self.open.len()
    }

    fn count(&mut self, event: &Event<'_>, span: Span) -> Result<(), Fault> {
        let before = self.weight;
        self.weight += (self.weigh)(event);
        let completed = match *event {
            Event::Scalar(_, _, anchor, _) => Some((anchor, before)),
            Event::SequenceEnd | Event::MappingEnd => self.open.pop(),
            Event::SequenceStart(anchor, _) | Event::MappingStart(anchor, _) => {
                self.open.push((anchor, before));
                None
            }
            Event::Alias(anchor) => {
                let copy =
                    *self.anchor_weights.get(&anchor).ok_or(Fault::AliasInsideItself(span))?;
                self.allowance =
                    self.allowance.checked_sub(copy).ok_or(Fault::TooMuchAliased(span))?;
                self.weight += copy;
                None
            }
            _ => None,
        };
        // The parser numbers anchors from 1.
        if let Some((anchor @ 1.., before)) = completed {
            self.anchor_weights.insert(anchor, self.weight - before);
        }
        Ok(())
    }
}

impl<'a> Iterator for Events<'a> {
    type Item = Result<(Event<'a>, Span), Fault>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.parser.next_event()?.map_err(Fault::Malformed);
        Some(next.and_then(|(event, span)| self.count(&event, span).map(|()| (event, span))))
    }
}

//! The second pass: events to nodes.

use std::collections::HashMap;
use std::vec;

use elements_text::yaml::{Event, ScalarStyle};

use super::keys::{Key, MapBuilder};
use super::{scalars, syntax_error};
use crate::node::{Kind, MAX_NESTING, Node, too_deep};
use crate::{Diagnostic, Diagnostics, Place};

/// `None` for a file without a value.
pub(super) fn build(
    events: Vec<(Event<'_>, Place)>,
    errors: &mut Diagnostics,
) -> Result<Option<Node>, Diagnostic> {
    Builder { events: events.into_iter(), anchors: HashMap::new(), errors }.node(0)
}

struct Builder<'a> {
    events: vec::IntoIter<(Event<'a>, Place)>,
    anchors: HashMap<usize, Node>,
    errors: &'a mut Diagnostics,
}

impl Builder<'_> {
    /// The next value, or `None` where its collection ends. Dotted keys and aliases add to `depth`,
    /// which the first pass cannot see.
    fn node(&mut self, depth: usize) -> Result<Option<Node>, Diagnostic> {
        let Some((event, place)) = self.events.next() else { return Ok(None) };
        let (kind, anchor) = match event {
            Event::Scalar(text, style, anchor, tag) => {
                let found = scalars::type_of(&text, style, tag.as_deref())
                    .ok_or_else(|| syntax_error("the value does not fit its tag", &place))?;
                (Kind::Scalar(text.into_owned(), found), anchor)
            }
            Event::SequenceStart(..) | Event::MappingStart(..) if depth >= MAX_NESTING => {
                return Err(too_deep(&place));
            }
            Event::SequenceStart(anchor, _) => (self.list(depth)?, anchor),
            Event::MappingStart(anchor, _) => (self.map(depth)?, anchor),
            Event::Alias(anchor) => match self.anchors.get(&anchor) {
                Some(node) if depth + node.height() <= MAX_NESTING => (node.kind.clone(), 0),
                _ => return Err(too_deep(&place)),
            },
            _ => return Ok(None),
        };
        let node = Node { place, kind };
        if anchor != 0 {
            self.anchors.insert(anchor, node.clone());
        }
        Ok(Some(node))
    }

    fn list(&mut self, depth: usize) -> Result<Kind, Diagnostic> {
        let mut items = Vec::new();
        while let Some(item) = self.node(depth + 1)? {
            items.push(item);
        }
        Ok(Kind::List(items))
    }

    fn map(&mut self, depth: usize) -> Result<Kind, Diagnostic> {
        let mut map = MapBuilder::default();
        loop {
            let next = self.events.as_slice().first();
            let plain = matches!(next, Some((Event::Scalar(_, ScalarStyle::Plain, ..), _)));
            let Some(key) = self.node(depth)? else { break };
            let key = Key::new(key, plain)?;
            let depth = depth + key.path().len();
            if depth > MAX_NESTING {
                return Err(too_deep(&key.place));
            }
            let Some(value) = self.node(depth)? else { break };
            map.add(key, value, self.errors);
        }
        Ok(Kind::Map(map.finish()))
    }
}

//! The second pass: `serde_yaml` reads each value, and the marks of the first pass place it.

use std::collections::HashMap;
use std::fmt;
use std::iter::Peekable;
use std::sync::Arc;
use std::vec;

use serde::de::{DeserializeSeed, Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::Number;

use super::keys::{Key, MapBuilder};
use super::outline::{Form, Mark};
use super::syntax_error;
use crate::node::{Kind, MAX_NESTING, Node, Type, too_deep};
use crate::place::SourceFile;
use crate::{Diagnostic, Diagnostics};

const AMBIGUOUS: &str = "this can be read in more than one way";

pub(super) fn read(
    source: &Arc<SourceFile>,
    marks: Vec<Mark>,
    errors: &mut Diagnostics,
) -> Result<Node, Diagnostic> {
    let marks = marks.into_iter().peekable();
    let mut reader = Reader { marks, anchors: HashMap::new(), depth: 0, errors, fatal: None };
    let result = (&mut reader).deserialize(serde_yaml::Deserializer::from_str(source.text()));
    result.map_err(|error| reader.fatal.unwrap_or_else(|| explain(source, &error)))
}

fn explain(source: &Arc<SourceFile>, error: &serde_yaml::Error) -> Diagnostic {
    let (line, column) = error.location().map_or((1, 1), |at| (at.line(), at.column()));
    let message = error.to_string();
    // This one message quotes the value, which may be a secret.
    let problem = if message.contains("invalid value") {
        "the value does not fit its tag"
    } else {
        message.split(" at line ").next().unwrap_or_default()
    };
    syntax_error(problem, &source.place(line, column, 1))
}

struct Reader<'a> {
    marks: Peekable<vec::IntoIter<Mark>>,
    anchors: HashMap<usize, Node>,
    depth: usize,
    errors: &'a mut Diagnostics,
    /// The real error, while a stand-in travels up through the deserializer.
    fatal: Option<Diagnostic>,
}

impl Reader<'_> {
    fn fail<E: Error>(&mut self, error: Diagnostic) -> E {
        self.fatal = Some(error);
        E::custom("")
    }

    fn next_is_plain(&mut self) -> bool {
        matches!(self.marks.peek(), Some(Mark { form: Form::Scalar { plain: true, .. }, .. }))
    }
}

impl<'de> DeserializeSeed<'de> for &mut Reader<'_> {
    type Value = Node;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Node, D::Error> {
        let Mark { place, anchor, form } =
            self.marks.next().ok_or_else(|| Error::custom(AMBIGUOUS))?;
        let kind = match form {
            Form::Scalar { spelling, .. } => {
                deserializer.deserialize_any(ScalarVisitor(spelling))?
            }
            Form::Collection if self.depth >= MAX_NESTING => {
                return Err(self.fail(too_deep(&place)));
            }
            Form::Collection => deserializer.deserialize_any(CollectionVisitor(self))?,
            Form::Alias(target) => {
                deserializer.deserialize_ignored_any(IgnoredAny)?;
                let node = self.anchors.get(&target).ok_or_else(|| Error::custom(AMBIGUOUS))?;
                if self.depth + node.height() > MAX_NESTING {
                    return Err(self.fail(too_deep(&place)));
                }
                node.kind.clone()
            }
        };
        let node = Node { place, kind };
        if anchor != 0 {
            self.anchors.insert(anchor, node.clone());
        }
        Ok(node)
    }
}

struct CollectionVisitor<'r, 'a>(&'r mut Reader<'a>);

impl<'de> Visitor<'de> for CollectionVisitor<'_, '_> {
    type Value = Kind;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list or a mapping")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut access: A) -> Result<Kind, A::Error> {
        let mut items = Vec::new();
        self.0.depth += 1;
        while let Some(item) = access.next_element_seed(&mut *self.0)? {
            items.push(item);
        }
        self.0.depth -= 1;
        Ok(Kind::List(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut access: A) -> Result<Kind, A::Error> {
        let reader = self.0;
        let mut map = MapBuilder::default();
        loop {
            let plain = reader.next_is_plain();
            let Some(key) = access.next_key_seed(&mut *reader)? else { break };
            let key = Key::new(key, plain).map_err(|error| reader.fail(error))?;
            let levels = key.path().len();
            if reader.depth + levels > MAX_NESTING {
                return Err(reader.fail(too_deep(&key.place)));
            }
            reader.depth += levels;
            let value = access.next_value_seed(&mut *reader)?;
            reader.depth -= levels;
            map.add(key, value, reader.errors);
        }
        Ok(Kind::Map(map.finish()))
    }
}

/// Holds the scalar's spelling.
struct ScalarVisitor(String);

impl ScalarVisitor {
    /// JSON has no infinity and no NaN, so those stay text.
    fn number<E>(self, number: Option<Number>) -> Result<Kind, E> {
        Ok(Kind::Scalar(self.0, number.map_or(Type::Text, Type::Number)))
    }
}

impl Visitor<'_> for ScalarVisitor {
    type Value = Kind;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a single value")
    }

    fn visit_unit<E>(self) -> Result<Kind, E> {
        Ok(Kind::Scalar(self.0, Type::Null))
    }

    fn visit_none<E>(self) -> Result<Kind, E> {
        Ok(Kind::Scalar(self.0, Type::Null))
    }

    fn visit_bool<E>(self, value: bool) -> Result<Kind, E> {
        Ok(Kind::Scalar(self.0, Type::Bool(value)))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Kind, E> {
        self.number(Some(value.into()))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Kind, E> {
        self.number(Some(value.into()))
    }

    fn visit_i128<E>(self, value: i128) -> Result<Kind, E> {
        self.number(Number::from_f64(value as f64))
    }

    fn visit_u128<E>(self, value: u128) -> Result<Kind, E> {
        self.number(Number::from_f64(value as f64))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Kind, E> {
        self.number(Number::from_f64(value))
    }

    fn visit_str<E>(self, text: &str) -> Result<Kind, E> {
        Ok(Kind::Scalar(text.to_owned(), Type::Text))
    }
}

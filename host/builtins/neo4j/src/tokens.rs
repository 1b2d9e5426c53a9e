//! Values as the flat lists of tokens that cross to and from atoms.

use elements_drivers::neo4j::{Fields, MAX_DEPTH, Point, Relationship, Temporal, Value};
use elements_scope::{Failure, Kind};

use super::wit::{self, Token};

pub(super) fn read(params: wit::Fields) -> Result<Fields, Failure> {
    let read_one = |(name, tokens): (String, wit::Value)| {
        let mut tokens = tokens.into_iter();
        let problem = match (next_value(&mut tokens, 0), tokens.len()) {
            (Ok(value), 0) => return Ok((name, value)),
            (Ok(_), _) => "has tokens after its end".to_owned(),
            (Err(problem), _) => problem,
        };
        Err(Failure::new(Kind::Invalid, format!("the parameter `{name}` {problem}")))
    };
    params.into_iter().map(read_one).collect()
}

fn next_value(tokens: &mut std::vec::IntoIter<Token>, depth: usize) -> Result<Value, String> {
    if depth > MAX_DEPTH {
        return Err(format!("nests deeper than {MAX_DEPTH} levels"));
    }
    Ok(match tokens.next().ok_or("ends too early")? {
        Token::Null => Value::Null,
        Token::Boolean(boolean) => Value::Boolean(boolean),
        Token::Integer(integer) => Value::Integer(integer),
        Token::Float(float) => Value::Float(float),
        Token::Text(text) => Value::Text(text),
        Token::Bytes(bytes) => Value::Bytes(bytes),
        Token::Point(wit::Point { srid, x, y, z }) => Value::Point(Point { srid, x, y, z }),
        Token::Date(text) => Value::Temporal(Temporal::Date, text),
        Token::LocalTime(text) => Value::Temporal(Temporal::LocalTime, text),
        Token::Time(text) => Value::Temporal(Temporal::Time, text),
        Token::LocalDateTime(text) => Value::Temporal(Temporal::LocalDateTime, text),
        Token::DateTime(text) => Value::Temporal(Temporal::DateTime, text),
        Token::Duration(text) => Value::Temporal(Temporal::Duration, text),
        Token::Array(length) => {
            // The length is the atom's claim, so nothing is reserved for it.
            let mut items = Vec::new();
            for _ in 0..length {
                items.push(next_value(tokens, depth + 1)?);
            }
            Value::List(items)
        }
        Token::Dictionary(keys) => {
            let entries = keys.into_iter().map(|key| Ok((key, next_value(tokens, depth + 1)?)));
            Value::Map(entries.collect::<Result<_, String>>()?)
        }
        Token::Node(_) | Token::Relationship(_) | Token::Path(_) => {
            return Err("holds a node, a relationship or a path; pass a key of it instead".into());
        }
        Token::Other(_) => return Err("has a type that this host does not know".into()),
    })
}

pub(super) fn write(row: Fields) -> wit::Fields {
    let column = |(name, value)| {
        let mut tokens = Vec::with_capacity(1);
        push(value, &mut tokens);
        (name, tokens)
    };
    row.into_iter().map(column).collect()
}

fn push(value: Value, tokens: &mut Vec<Token>) {
    let count = |length: usize| u32::try_from(length).unwrap_or(u32::MAX);
    let simple = |token| (token, Vec::new());
    let (head, parts): (Token, Vec<Value>) = match value {
        Value::Null => simple(Token::Null),
        Value::Boolean(boolean) => simple(Token::Boolean(boolean)),
        Value::Integer(integer) => simple(Token::Integer(integer)),
        Value::Float(float) => simple(Token::Float(float)),
        Value::Text(text) => simple(Token::Text(text)),
        Value::Bytes(bytes) => simple(Token::Bytes(bytes)),
        Value::Point(Point { srid, x, y, z }) => simple(Token::Point(wit::Point { srid, x, y, z })),
        Value::Temporal(kind, text) => simple(match kind {
            Temporal::Date => Token::Date(text),
            Temporal::LocalTime => Token::LocalTime(text),
            Temporal::Time => Token::Time(text),
            Temporal::LocalDateTime => Token::LocalDateTime(text),
            Temporal::DateTime => Token::DateTime(text),
            Temporal::Duration => Token::Duration(text),
        }),
        Value::List(items) => (Token::Array(count(items.len())), items),
        Value::Map(fields) => {
            let (keys, values) = fields.into_iter().unzip();
            (Token::Dictionary(keys), values)
        }
        Value::Node(node) => {
            let (keys, values) = node.properties.into_iter().unzip();
            (Token::Node(wit::NodeHead { id: node.id, labels: node.labels, keys }), values)
        }
        Value::Relationship(Relationship { id, start, end, kind, properties }) => {
            let (keys, values) = properties.into_iter().unzip();
            (Token::Relationship(wit::RelationshipHead { id, start, end, kind, keys }), values)
        }
        Value::Path(first, steps) => {
            let head = Token::Path(count(steps.len()));
            let steps =
                steps.into_iter().flat_map(|(via, to)| [Value::Relationship(via), Value::Node(to)]);
            (head, [Value::Node(first)].into_iter().chain(steps).collect())
        }
    };
    tokens.push(head);
    parts.into_iter().for_each(|part| push(part, tokens));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tokens_that_make_no_one_value_are_refused() {
        for (tokens, problem) in [
            (vec![], "ends too early"),
            (vec![Token::Array(u32::MAX), Token::Null], "ends too early"),
            (vec![Token::Null, Token::Null], "after its end"),
            (vec![Token::Array(1); 100_000], "deeper than 64"),
            (vec![Token::Path(0)], "pass a key"),
        ] {
            let failure = read(vec![("a".to_owned(), tokens)]).unwrap_err();
            assert!(failure.message.contains(problem), "{failure}");
        }
    }
}

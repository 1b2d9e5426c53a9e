//! Values as the WIT has them, which cannot nest: each before its parts.

use elements_drivers::cassandra::Value;
use elements_scope::Failure;

use super::invalid;
use super::wit::Node;

const DEEPEST: usize = 32;

pub(super) fn values(nodes: Vec<Node>) -> Result<Vec<Value>, Failure> {
    let (mut nodes, mut values) = (nodes.into_iter(), Vec::new());
    while nodes.len() > 0 {
        values.push(take(&mut nodes, 0)?);
    }
    Ok(values)
}

fn take(nodes: &mut std::vec::IntoIter<Node>, depth: usize) -> Result<Value, Failure> {
    if depth > DEEPEST {
        return Err(invalid(format!("a parameter may nest {DEEPEST} levels")));
    }
    Ok(match nodes.next().ok_or_else(|| invalid("a parameter lacks some of its parts"))? {
        Node::Null => Value::Null,
        Node::Boolean(boolean) => Value::Boolean(boolean),
        Node::Integer(integer) => Value::Integer(integer),
        Node::Float(float) => Value::Float(float),
        Node::Text(text) | Node::Other((_, text)) => Value::Text(text),
        Node::Bytes(bytes) => Value::Bytes(bytes),
        Node::Sequence(count) => {
            Value::Sequence((0..count).map(|_| take(nodes, depth + 1)).collect::<Result<_, _>>()?)
        }
        Node::Pairs(count) => {
            let pair = |_| Ok((take(nodes, depth + 1)?, take(nodes, depth + 1)?));
            Value::Pairs((0..count).map(pair).collect::<Result<_, Failure>>()?)
        }
    })
}

pub(super) fn flatten(value: Value, nodes: &mut Vec<Node>) {
    let count = |length: usize| u32::try_from(length).unwrap_or(u32::MAX);
    match value {
        Value::Null => nodes.push(Node::Null),
        Value::Boolean(boolean) => nodes.push(Node::Boolean(boolean)),
        Value::Integer(integer) => nodes.push(Node::Integer(integer)),
        Value::Float(float) => nodes.push(Node::Float(float)),
        Value::Text(text) => nodes.push(Node::Text(text)),
        Value::Bytes(bytes) => nodes.push(Node::Bytes(bytes)),
        Value::Sequence(items) => {
            nodes.push(Node::Sequence(count(items.len())));
            items.into_iter().for_each(|item| flatten(item, nodes));
        }
        Value::Pairs(pairs) => {
            nodes.push(Node::Pairs(count(pairs.len())));
            pairs.into_iter().flat_map(<[_; 2]>::from).for_each(|part| flatten(part, nodes));
        }
    }
}

/// About what the nodes take in an atom's memory.
pub(super) fn weight(nodes: &[Node]) -> usize {
    let content = |node: &Node| match node {
        Node::Text(text) | Node::Other((_, text)) => text.len(),
        Node::Bytes(bytes) => bytes.len(),
        _ => 0,
    };
    nodes.iter().map(|node| 24 + content(node)).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nodes_that_nest_too_deep_or_promise_too_much_are_refused() {
        assert!(values(vec![Node::Sequence(1); 100_000]).unwrap_err().message.contains("nest"));
        assert!(values(vec![Node::Pairs(u32::MAX)]).unwrap_err().message.contains("lacks"));
    }
}

//! Arrays as text, which is how those of unknown types travel.

use super::encode;
use super::types::Type;
use crate::Value;

pub(super) fn literal(items: &[Value], array: &Type) -> Option<String> {
    let item = |item: &Value| match item {
        Value::Null => Some("NULL".to_owned()),
        Value::Array(_) => None,
        _ => {
            let text = encode::text(item, array.class)?;
            Some(format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")))
        }
    };
    let items = items.iter().map(item).collect::<Option<Vec<_>>>()?;
    Some(format!("{{{}}}", items.join(array.delimiter.encode_utf8(&mut [0; 4]))))
}

/// Reads what the server writes. `None` unless it has one dimension that starts at 1.
pub(super) fn parse(text: &str, array: &Type) -> Option<Vec<Value>> {
    let inside = text.strip_prefix('{')?.strip_suffix('}').filter(|text| !text.starts_with('{'))?;
    let name = array.name.trim_end_matches("[]");
    let (mut items, mut characters) = (Vec::new(), inside.chars().peekable());
    while characters.peek().is_some() {
        let (mut item, mut is_open, mut is_quoted) = (String::new(), false, false);
        while let Some(character) = characters.next() {
            match character {
                '"' => (is_open, is_quoted) = (!is_open, true),
                '\\' => item.extend(characters.next()),
                _ if character == array.delimiter && !is_open => break,
                _ => item.push(character),
            }
        }
        let is_null = !is_quoted && item == "NULL";
        items.push(if is_null { Value::Null } else { Value::Other(name.to_owned(), item) });
    }
    Some(items)
}

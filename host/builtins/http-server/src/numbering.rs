//! Unique names in `openapi.json`. Atoms choose the names, so no search for a free one starts over.

use std::collections::{HashMap, HashSet};

use serde_json::{Map, Value};

#[derive(Default)]
pub(super) struct Ids {
    taken: HashSet<String>,
    /// The last number that each name was tried with.
    tried: HashMap<String, u64>,
}

impl Ids {
    pub(super) fn unique(&mut self, name: &str) -> String {
        let count = self.tried.entry(name.to_owned()).or_default();
        loop {
            *count += 1;
            let id = numbered(name, *count);
            if self.taken.insert(id.clone()) {
                return id;
            }
        }
    }
}

/// The document's own schemas.
#[derive(Default)]
pub(super) struct Schemas {
    named: Map<String, Value>,
    /// The highest number that follows each name.
    highest: HashMap<String, u64>,
    /// The number that each set of definitions has got.
    numbers: HashMap<(&'static str, String), u64>,
}

impl Schemas {
    pub(super) fn add(&mut self, name: String, schema: Value) {
        if let Some((stem, Ok(count))) = name.rsplit_once('_').map(|(a, b)| (a, b.parse::<u64>())) {
            let highest = self.highest.entry(stem.to_owned()).or_default();
            *highest = count.max(*highest);
        }
        self.named.entry(name).or_insert(schema);
    }

    /// Moves a schema's `$defs` here. If one of their names stands for something else, all of them
    /// get a number, since they may refer to each other.
    pub(super) fn hoist(&mut self, schema: &mut Value, suffix: &'static str) {
        let Some(Value::Object(definitions)) =
            schema.as_object_mut().and_then(|schema| schema.remove("$defs"))
        else {
            return;
        };
        let stem = |name: &str| {
            name.replace(|c: char| !(c.is_ascii_alphanumeric() || "._-".contains(c)), "_") + suffix
        };
        let renamed = |count| {
            definitions.iter().map(move |(name, definition)| {
                let (rename, mut definition) =
                    (|name: &str| numbered(&stem(name), count), definition.clone());
                redirect(&mut definition, &rename);
                (rename(name), definition)
            })
        };
        let key = (suffix, Value::from(definitions.clone()).to_string());
        let count = *self.numbers.entry(key).or_insert_with(|| {
            if renamed(1).all(|(name, one)| self.named.get(&name).is_none_or(|other| *other == one))
            {
                return 1;
            }
            let taken = definitions.keys().filter_map(|name| self.highest.get(&stem(name)));
            taken.fold(1, |highest, count| highest.max(*count)).saturating_add(1)
        });
        renamed(count).for_each(|(name, definition)| self.add(name, definition));
        redirect(schema, &|name| numbered(&stem(name), count));
    }

    pub(super) fn finish(self) -> Map<String, Value> {
        self.named
    }
}

fn redirect(schema: &mut Value, rename: &dyn Fn(&str) -> String) {
    match schema {
        Value::Array(items) => items.iter_mut().for_each(|item| redirect(item, rename)),
        Value::Object(entries) => {
            for (key, value) in entries {
                match value
                    .as_str()
                    .and_then(|target| target.strip_prefix("#/$defs/"))
                    .filter(|_| key == "$ref")
                {
                    Some(name) => {
                        let name = percent_encoding::percent_decode_str(name).decode_utf8_lossy();
                        *value = format!("#/components/schemas/{}", rename(&name)).into();
                    }
                    None => redirect(value, rename),
                }
            }
        }
        _ => {}
    }
}

fn numbered(name: &str, count: u64) -> String {
    if count == 1 { name.to_owned() } else { format!("{name}_{count}") }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use serde_json::json;

    use super::*;

    fn hoisted(schemas: &mut Schemas, name: &str, value: usize) -> String {
        let definitions = json!({name: {"const": value}});
        let mut schema = json!({"$ref": format!("#/$defs/{name}"), "$defs": definitions});
        schemas.hoist(&mut schema, "");
        let name = schema["$ref"].as_str().unwrap().rsplit('/').next().unwrap();
        assert_eq!(schemas.named[name]["const"], value);
        name.to_owned()
    }

    #[test]
    fn equal_definitions_share_a_name_and_others_get_a_number_that_is_free() {
        let (mut schemas, mut ids) = (Schemas::default(), Ids::default());
        let given = [("A", 1), ("A", 2), ("A_3", 3), ("A", 4), ("A", 2), ("A", 1)];
        assert_eq!(
            given.map(|(name, value)| hoisted(&mut schemas, name, value)),
            ["A", "A_2", "A_3", "A_4", "A_2", "A"]
        );
        assert_eq!(
            ["a", "a_2", "a", "a_2"].map(|name| ids.unique(name)),
            ["a", "a_2", "a_3", "a_2_2"]
        );
    }

    #[test]
    fn thirty_thousand_namesakes_are_numbered_in_seconds() {
        let (mut schemas, mut ids, start) = (Schemas::default(), Ids::default(), Instant::now());
        for value in 0..30_000 {
            assert_eq!(hoisted(&mut schemas, "A", value), ids.unique("A"));
            assert!(start.elapsed() < Duration::from_secs(30), "only {value} are done");
        }
    }
}

//! Values as JSON. What JSON has no type for is an object with one key, such as `{"uuid": ".."}`.

use elements_sdk::sql::Value;
use serde_json::{Value as Json, json};

macro_rules! tagged {
    ($($tag:literal $case:ident)*) => {
        pub(crate) fn from_json(json: &Json) -> Value {
            $(if let Some(text) = json[$tag].as_str() {
                return Value::$case(text.to_owned());
            })*
            match json {
                Json::Null => Value::Null,
                Json::Bool(value) => Value::Boolean(*value),
                Json::Number(number) => number.as_i64().map_or(Value::Float(number.as_f64().unwrap()), Value::Integer),
                Json::String(text) => Value::Text(text.clone()),
                Json::Array(items) => Value::Array(items.iter().map(from_json).collect()),
                Json::Object(_) => Value::Bytes(serde_json::from_value(json["bytes"].clone()).unwrap()),
            }
        }

        pub(crate) fn to_json(value: &Value) -> Json {
            match value {
                $(Value::$case(text) => json!({$tag: text}),)*
                Value::Bytes(bytes) => json!({"bytes": bytes}),
                Value::Other(_, text) => json!({"other": text}),
                Value::Array(items) => items.iter().map(to_json).collect(),
                plain => json!(plain),
            }
        }
    };
}

tagged!("decimal" Decimal "uuid" Uuid "json" Json "date" Date "time" Time "timestamp" Timestamp "instant" Instant);

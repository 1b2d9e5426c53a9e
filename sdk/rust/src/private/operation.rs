//! A route's OpenAPI operation, gathered from the types in its handler's signature.

use std::marker::PhantomData;

use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{JsonSchema, Schema};
use serde_json::{Map, Value, json};

use crate::http::{Created, Form, Json, Path, Query};

pub struct Operation {
    path: &'static str,
    head: Value,
    parameters: Vec<Value>,
    content: Map<String, Value>,
    /// The media type without which one of the arguments refuses a request.
    needed: Option<&'static str>,
    status: &'static str,
    answer: Map<String, Value>,
    errors: Vec<(u16, &'static str)>,
}

impl Operation {
    pub fn new(path: &'static str, name: &str, doc: &str) -> Self {
        let (summary, description) = doc.split_once("\n\n").unwrap_or((doc, ""));
        let mut head = json!({"operationId": name});
        for (key, text) in [("summary", &*summary.replace('\n', " ")), ("description", description)]
        {
            if !text.is_empty() {
                head[key] = text.into();
            }
        }
        let (parameters, content, answer, errors) = Default::default();
        Self { path, head, parameters, content, needed: None, status: "default", answer, errors }
    }

    pub fn mark_read_only(&mut self) {
        self.head["x-read-only"] = true.into();
    }

    pub(crate) fn takes(&mut self, media_type: &str) {
        if self.needed.is_none() {
            self.content.insert(media_type.to_owned(), json!({}));
        }
    }

    pub(crate) fn takes_only(&mut self, media_type: &'static str) {
        self.content = Map::from_iter([(media_type.to_owned(), json!({}))]);
        self.needed = Some(media_type);
    }

    pub(crate) fn answers(&mut self, status: &'static str, media_type: Option<&str>) {
        self.status = status;
        self.answer.extend(media_type.map(|media_type| (media_type.to_owned(), json!({}))));
    }

    pub(crate) fn may_fail(&mut self, status: u16, description: &'static str) {
        self.errors.push((status, description));
    }

    fn parameter(&mut self, place: &str, name: &str, schema: &Value, required: bool) {
        let mut parameter =
            json!({"name": name, "in": place, "required": required, "schema": schema});
        // A parameter cannot be null. It is left out instead.
        if let Some(types) = parameter["schema"].get_mut("type").and_then(Value::as_array_mut) {
            types.retain(|name| name != "null");
        }
        self.parameters.push(parameter);
    }

    pub(super) fn finish(self) -> String {
        let Self { mut head, parameters, content, status, answer, errors, .. } = self;
        head["parameters"] = parameters.into();
        if !content.is_empty() {
            head["requestBody"] = json!({"required": true, "content": content});
        }
        head["responses"][status] = json!({"description": "The answer."});
        if !answer.is_empty() {
            head["responses"][status]["content"] = answer.into();
        }
        for (status, description) in errors {
            let text = &mut head["responses"][status.to_string()]["description"];
            *text = format!("{} {description}", text.as_str().unwrap_or_default()).trim().into();
        }
        head.to_string()
    }
}

/// Stands for a type in a signature. Its own methods apply where the type has what they need, and
/// those of [`Undocumented`] elsewhere, so that a type without a schema is no error.
pub struct Of<T>(pub PhantomData<T>);

pub trait Undocumented {
    fn input(&self, _: &mut Operation) {}
    fn output(&self, _: &mut Operation) {}
    fn statuses(&self, _: &mut Operation) {}
}

impl<T> Undocumented for Of<T> {}

impl<T: Input> Of<T> {
    pub fn input(&self, operation: &mut Operation) {
        T::input(operation);
    }
}

impl<T: Output> Of<T> {
    pub fn output(&self, operation: &mut Operation) {
        let schema = schema_of::<T::Body>(SchemaSettings::draft2020_12().for_serialize());
        operation.answer.values_mut().for_each(|media| media["schema"] = schema.clone());
    }
}

impl<T, E: Statuses> Of<Result<T, E>> {
    pub fn statuses(&self, operation: &mut Operation) {
        operation.errors.extend(E::STATUSES);
    }
}

/// What `#[derive(HttpError)]` knows.
pub trait Statuses {
    const STATUSES: &'static [(u16, &'static str)];
}

pub trait Output {
    type Body: JsonSchema;
}

impl<T: JsonSchema> Output for Json<T> {
    type Body = T;
}

impl<T: Output> Output for Created<T> {
    type Body = T::Body;
}

impl<T: Output> Output for (u16, T) {
    type Body = T::Body;
}

impl<T: Output> Output for Option<T> {
    type Body = T::Body;
}

impl<T: Output, E> Output for Result<T, E> {
    type Body = T::Body;
}

pub trait Input {
    fn input(operation: &mut Operation);
}

impl<T: JsonSchema> Input for Json<T> {
    fn input(operation: &mut Operation) {
        let schema = schema_of::<T>(SchemaSettings::draft2020_12());
        operation.content.values_mut().for_each(|media| media["schema"] = schema.clone());
    }
}

impl<T: JsonSchema> Input for Form<T> {
    fn input(operation: &mut Operation) {
        Json::<T>::input(operation);
    }
}

impl<T: JsonSchema> Input for Query<T> {
    fn input(operation: &mut Operation) {
        let schema = flat_schema_of::<T>();
        for (name, field) in schema["properties"].as_object().into_iter().flatten() {
            let mut required = schema["required"].as_array().into_iter().flatten();
            operation.parameter("query", name, field, required.any(|wanted| wanted == name));
        }
    }
}

impl<T: JsonSchema> Input for Path<T> {
    fn input(operation: &mut Operation) {
        let schema = flat_schema_of::<T>();
        let names = operation.path.split('{').skip(1).filter_map(|rest| rest.split('}').next());
        for (index, name) in names.map(|name| name.trim_start_matches('*')).enumerate() {
            let field = match schema["type"].as_str() {
                Some("object") => schema["properties"].get(name),
                Some("array") => schema["prefixItems"].get(index),
                _ => Some(&schema),
            };
            field.into_iter().for_each(|field| operation.parameter("path", name, field, true));
        }
    }
}

fn flat_schema_of<T: JsonSchema>() -> Value {
    schema_of::<T>(
        SchemaSettings::draft2020_12().with(|settings| settings.inline_subschemas = true),
    )
}

fn schema_of<T: JsonSchema>(settings: SchemaSettings) -> Value {
    let mut generator = settings.into_generator();
    let mut schema = generator.subschema_for::<T>();
    let definitions = generator.take_definitions(true);
    if !definitions.is_empty() {
        schema.insert("$defs".to_owned(), definitions.into());
    }
    schemars::transform::Transform::transform(&mut RecursiveTransform(bound_integer), &mut schema);
    schema.to_value()
}

/// Validators take a `format` for a remark, so it does not tell them what fits.
fn bound_integer(schema: &mut Schema) {
    let (least, most) = match schema.get("format").and_then(Value::as_str) {
        Some("int32" | "int") => (json!(i32::MIN), json!(i32::MAX)),
        Some("uint32" | "uint") => (json!(0), json!(u32::MAX)),
        Some("int64") => (json!(i64::MIN), json!(i64::MAX)),
        Some("uint64") => (json!(0), json!(u64::MAX)),
        _ => return,
    };
    schema.ensure_object().entry("minimum").or_insert(least);
    schema.ensure_object().entry("maximum").or_insert(most);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::http::{FromRequest, Multipart};

    #[test]
    fn a_form_beside_its_parts_is_described_as_multipart_only() {
        let (form, parts): (fn(&mut _), fn(&mut _)) = (Form::<()>::outline, Multipart::outline);
        for arguments in [[form, parts], [parts, form]] {
            let mut operation = Operation::new("/", "add", "");
            arguments.iter().for_each(|outline| outline(&mut operation));
            assert_eq!(Value::from(operation.content), json!({"multipart/form-data": {}}));
        }
    }
}

//! `openapi.json`: the operations that atoms report, and what the host adds to each.

use http::{Method, StatusCode};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::auth::Access;
use super::numbering::{Ids, Schemas};
use super::routes::{Handler, Route, Target};
use super::site::Site;

pub(super) const PATH: &str = "/openapi.json";

/// Those that OpenAPI 3.1 has a field for.
const METHODS: [&str; 8] = ["GET", "PUT", "POST", "DELETE", "OPTIONS", "HEAD", "PATCH", "TRACE"];

type Object = Map<String, Value>;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields, default)]
pub(super) struct OpenApiConfig {
    /// Whether it is served.
    pub(super) enabled: bool,
    /// The name of the service. Default: the provision's name.
    title: Option<String>,
    /// The version of the service.
    version: String,
}

impl Default for OpenApiConfig {
    fn default() -> Self {
        Self { enabled: true, title: None, version: "1".to_owned() }
    }
}

pub(super) fn describe(site: &Site, prefix: &str) -> Value {
    let problem = json!({
        "type": "object",
        "required": ["title", "status", "detail"],
        "properties": {"title": {"type": "string"}, "status": {"type": "integer"}, "detail": {"type": "string"}},
    });
    let mut writer = Writer { site, schemas: Schemas::default(), ids: Ids::default() };
    writer.schemas.add("Problem".to_owned(), problem);
    let (mut paths, mut spellings) = (json!({}), std::collections::HashMap::new());
    for route in &site.routes {
        let (Target::Atom(_, Handler::Listed { operation, .. }), Some(method)) =
            (&route.target, &route.method)
        else {
            continue;
        };
        if METHODS.contains(&method.as_str()) {
            // Paths that differ only in the names of their parameters must be one entry.
            let path: &String = spellings
                .entry(route.shape().replace("{*", "{"))
                .or_insert_with(|| route.path.replace("{*", "{"));
            let reported = operation.as_deref().and_then(|json| serde_json::from_str(json).ok());
            paths[path][method.as_str().to_ascii_lowercase()] =
                writer.operation(route, method, path, reported.unwrap_or_default()).into();
        }
    }
    let settings = &site.settings;
    let mut components = json!({"schemas": writer.schemas.finish()});
    if let Some(auth) = &settings.auth {
        components["securitySchemes"] = auth.schemes().into();
    }
    let OpenApiConfig { title, version, .. } = &settings.openapi;
    json!({
        "openapi": "3.1.0",
        "info": {"title": title.as_deref().unwrap_or(&settings.provision), "version": version},
        "servers": [{"url": if prefix.is_empty() { "/" } else { prefix }}],
        "paths": paths,
        "components": components,
    })
}

/// What an atom reports may have any shape, so nothing in it is indexed for writing.
struct Writer<'a> {
    site: &'a Site,
    schemas: Schemas,
    ids: Ids,
}

impl Writer<'_> {
    fn operation(
        &mut self,
        route: &Route,
        method: &Method,
        path: &str,
        mut operation: Object,
    ) -> Object {
        let atom = &route.owner.value;
        let name = operation.get("operationId").and_then(Value::as_str).unwrap_or(method.as_str());
        let id = self.ids.unique(&format!("{atom}.{name}"));
        operation.insert("operationId".to_owned(), id.into());
        operation.entry("tags").or_insert_with(|| json!([atom]));

        let parameters = self.parameters(route, method, path, operation.remove("parameters"));
        operation.insert("parameters".to_owned(), parameters.into());
        operation
            .get_mut("requestBody")
            .into_iter()
            .for_each(|body| self.hoist_content(body, "Input"));
        let responses = self.responses(operation.remove("responses"));
        operation.insert("responses".to_owned(), responses.into());

        if let Some(auth) = &self.site.settings.auth {
            let access = auth.access_to(route);
            let roles: Vec<&[String]> = match access {
                Access::OneOf(roles) => roles.chunks(1).collect(),
                _ => vec![&[]],
            };
            let schemes = auth.schemes();
            let ways = schemes
                .keys()
                .flat_map(|scheme| roles.iter().map(move |role| json!({scheme: role})));
            let anonymous = (*access == Access::Public).then(|| json!({}));
            operation.insert("security".to_owned(), anonymous.into_iter().chain(ways).collect());
        }
        operation
    }

    fn parameters(
        &mut self,
        route: &Route,
        method: &Method,
        path: &str,
        reported: Option<Value>,
    ) -> Vec<Value> {
        let reported: Vec<Object> =
            reported.and_then(|list| serde_json::from_value(list).ok()).unwrap_or_default();
        let is_in_path =
            |parameter: &Object| parameter.get("in").is_some_and(|place| place == "path");
        let (in_path, others): (Vec<_>, Vec<_>) = reported.into_iter().partition(is_in_path);
        let mut parameters: Vec<Value> = Vec::new();
        for (own, name) in parameter_names(&route.path).zip(parameter_names(path)) {
            let given = in_path
                .iter()
                .find(|parameter| parameter.get("name").is_some_and(|name| name == own));
            let mut parameter = Value::from(given.cloned().unwrap_or_default());
            (parameter["name"], parameter["in"], parameter["required"]) =
                (name.into(), "path".into(), true.into());
            if parameter["schema"].is_null() {
                parameter["schema"] = json!({"type": "string"});
            }
            parameters.push(parameter);
        }
        parameters.extend(others.into_iter().map(Value::from));
        let is_read_only =
            matches!(&route.target, Target::Atom(_, handler) if handler.is_read_only());
        if self.site.idempotency.is_some() && !method.is_safe() && !is_read_only {
            parameters.push(json!({
                "name": "Idempotency-Key", "in": "header",
                "description": "A repeat with the same key gets the first response, and has no effect.",
                "schema": {"type": "string", "minLength": 1, "maxLength": 255},
            }));
        }
        for schema in parameters.iter_mut().filter_map(|parameter| parameter.get_mut("schema")) {
            self.schemas.hoist(schema, "Input");
        }
        parameters
    }

    fn responses(&mut self, reported: Option<Value>) -> Object {
        let mut responses: Object =
            reported.and_then(|all| serde_json::from_value(all).ok()).unwrap_or_default();
        if responses.is_empty() {
            responses.insert("default".to_owned(), json!({"description": "The answer."}));
        }
        responses.entry("4XX").or_insert_with(|| json!({"description": "The request is refused."}));
        responses.entry("5XX").or_insert_with(|| json!({"description": "The request has failed."}));
        for (status, response) in &mut responses {
            self.hoist_content(response, "");
            let Some(response) = response.as_object_mut() else { continue };
            let reason =
                status.parse().ok().and_then(|status: StatusCode| status.canonical_reason());
            response.entry("description").or_insert_with(|| reason.unwrap_or_default().into());
            if status.starts_with(['4', '5']) {
                let problem = json!({"$ref": "#/components/schemas/Problem"});
                response
                    .entry("content")
                    .or_insert_with(|| json!({"application/problem+json": {"schema": problem}}));
            }
        }
        responses
    }

    fn hoist_content(&mut self, message: &mut Value, suffix: &'static str) {
        let media = message.get_mut("content").and_then(Value::as_object_mut).into_iter().flatten();
        media
            .filter_map(|(_, media)| media.get_mut("schema"))
            .for_each(|schema| self.schemas.hoist(schema, suffix));
    }
}

fn parameter_names(path: &str) -> impl Iterator<Item = &str> {
    path.split('{').skip(1).filter_map(|rest| Some(rest.split_once('}')?.0.trim_start_matches('*')))
}

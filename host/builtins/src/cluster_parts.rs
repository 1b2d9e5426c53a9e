//! In release 1, messages and Catalyst are features of `cluster`. So a `cluster` atom is each of
//! them too, unless the provision declares it.

use std::sync::Arc;

use elements_provision::Diagnostics;
use elements_runtime::{Builtin, Part, Service, Setup};
use serde_json::Value;

struct WithParts {
    cluster: Arc<dyn Builtin>,
    parts: [Part; 2],
}

/// Gives `cluster` its parts, and leaves any other built-in as it is.
pub(crate) fn add(builtin: Arc<dyn Builtin>) -> Arc<dyn Builtin> {
    if builtin.name() != "cluster" {
        return builtin;
    }
    let parts = [
        Part { key: "messaging", builtin: elements_builtin_messages::builtin() },
        Part { key: "catalyst", builtin: elements_builtin_catalyst::builtin() },
    ];
    Arc::new(WithParts { cluster: builtin, parts })
}

impl Builtin for WithParts {
    fn name(&self) -> &'static str {
        self.cluster.name()
    }

    fn is_unique(&self) -> bool {
        self.cluster.is_unique()
    }

    fn parts(&self) -> &[Part] {
        &self.parts
    }

    fn config_schema(&self) -> Value {
        let mut schema = self.cluster.config_schema();
        for Part { key, builtin } in &self.parts {
            let (mut part, name) = (builtin.config_schema(), builtin.name());
            if let Some(keywords) = part.as_object_mut() {
                keywords.retain(|keyword, _| keyword != "$schema" && keyword != "title");
            }
            part["description"] =
                format!("The `config` of `{name}`, if the provision does not declare that.").into();
            schema["properties"][key] = part;
        }
        schema
    }

    fn configure(&self, setup: Setup<'_>) -> Result<Arc<dyn Service>, Diagnostics> {
        self.cluster.configure(setup)
    }
}

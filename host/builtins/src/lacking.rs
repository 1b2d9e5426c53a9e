//! Stands in for a built-in whose cargo feature is off, to say so.

use std::sync::Arc;

use elements_provision::{Diagnostic, Diagnostics};
use elements_runtime::{Builtin, Service, Setup};

#[allow(dead_code, reason = "a build with every feature lacks nothing")]
pub(crate) fn builtin(name: &'static str) -> Arc<dyn Builtin> {
    Arc::new(Lacking(name))
}

struct Lacking(&'static str);

impl Builtin for Lacking {
    fn name(&self) -> &'static str {
        self.0
    }

    fn config_schema(&self) -> serde_json::Value {
        serde_json::json!({"type": "object", "additionalProperties": true})
    }

    fn configure(&self, setup: Setup<'_>) -> Result<Arc<dyn Service>, Diagnostics> {
        let (cause, remedy) = elements_drivers::lacking_feature(self.0);
        Err(Diagnostic::new(cause, &setup.declaration.source_place).help(remedy).into())
    }
}

#[cfg(test)]
mod tests {
    use elements_runtime::{Host, Options};

    use super::*;

    #[tokio::test]
    async fn a_store_that_the_build_lacks_is_refused_with_its_feature() {
        let (file, mut options) = (tempfile::NamedTempFile::new().unwrap(), Options::default());
        let provision = "atoms: {graph: {use: neo4j, config: {url: 'bolt://127.0.0.1'}}}";
        std::fs::write(&file, provision).unwrap();
        options.builtins = vec![builtin("neo4j")];
        let loaded = Host::new(options).unwrap().load(file.path(), &[]).await;
        let message = loaded.err().unwrap().to_string();
        assert!(message.contains("feature") && message.contains("`neo4j`"), "{message}");
    }
}

//! `elements:atom/lifecycle`.

use elements_scope::Failure;
use serde_json::{Value, json};
use wasmtime::component::{ComponentType, InstancePre, Lift};

use super::probe::find_export;
use super::{Probe, Shape, Unusable};
use crate::errors::Error;
use crate::interface::InterfaceName;
use crate::{Export, Guest};

pub(super) const INTERFACE: &str = "elements:atom/lifecycle@0.1.1";

/// The hooks that run once per atom.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Hook {
    PostInit,
    Start,
    Launched,
    Shutdown,
}

impl Hook {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::PostInit => "post-init",
            Self::Start => "start",
            Self::Launched => "launched",
            Self::Shutdown => "shutdown",
        }
    }
}

/// What an atom says about itself.
pub(crate) struct Descriptor {
    pub(crate) config_schema: Value,
    pub(crate) optional_imports: Vec<String>,
    pub(crate) declarations: Vec<(String, String)>,
}

impl Descriptor {
    /// For a component that does not describe itself. All that it can be given is text.
    pub(super) fn of_standard(shape: &Shape) -> Self {
        let mut config_schema =
            json!({"type": "object", "properties": {}, "additionalProperties": false});
        if shape.reads_wasi_config() {
            let text = json!({"$ref": "#/$defs/text"});
            config_schema["$defs"] = json!({"text": {
                "type": ["string", "object", "array"], "additionalProperties": text, "items": text,
            }});
            config_schema["additionalProperties"] = text;
        }
        if shape.is_command() {
            config_schema["properties"]["args"] =
                json!({"type": "array", "items": {"type": "string"}});
        }
        Self { config_schema, optional_imports: Vec::new(), declarations: Vec::new() }
    }
}

#[derive(ComponentType, Lift)]
#[component(record)]
struct Described {
    #[component(name = "config-schema")]
    config_schema: String,
    #[component(name = "optional-imports")]
    optional_imports: Vec<String>,
    declarations: Vec<(String, String)>,
}

pub(crate) struct Lifecycle {
    describe: Export,
    pub(crate) init: Export,
    hooks: [Export; 4],
}

impl Lifecycle {
    pub(super) fn of(pre: &InstancePre<Guest>, shape: &Shape) -> Result<Option<Self>, Unusable> {
        type Outcome = (Result<(), Error>,);
        let find = || -> Result<Self, Failure> {
            let hook = |hook: Hook| find_export::<(), Outcome>(pre, shape, INTERFACE, hook.name());
            Ok(Self {
                describe: find_export::<(), (Described,)>(pre, shape, INTERFACE, "describe")?,
                init: find_export::<(&str,), Outcome>(pre, shape, INTERFACE, "init")?,
                hooks: [
                    hook(Hook::PostInit)?,
                    hook(Hook::Start)?,
                    hook(Hook::Launched)?,
                    hook(Hook::Shutdown)?,
                ],
            })
        };
        let exported = shape.export(&InterfaceName::parse(INTERFACE));
        exported.map(|_| find().map_err(|failure| Unusable::rebuild(failure.message))).transpose()
    }

    pub(crate) fn hook(&self, hook: Hook) -> Export {
        self.hooks[hook as usize]
    }

    pub(super) async fn describe(&self, probe: &Probe<'_>) -> Result<Descriptor, Unusable> {
        let broken = |cause| Unusable::new(cause, "this is a fault in the atom; tell its author");
        let described = probe.call::<(Described,)>(self.describe).await;
        let (Described { config_schema, optional_imports, declarations },) = described
            .map_err(|failure| broken(format!("it failed to describe itself: {failure}")))?;
        let config_schema = serde_json::from_str(&config_schema)
            .map_err(|error| broken(format!("its configuration schema is not JSON: {error}")))?;
        Ok(Descriptor { config_schema, optional_imports, declarations })
    }
}

//! What takes the place of an atom.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Weak};

use async_trait::async_trait;
use elements_provision::{Declaration, Diagnostics, Source};
use elements_runtime::{Builtin, Invocation, Service, Setup};
use elements_scope::{Failure, Kind};
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::draft::make_builtin;
use super::wit_values::{from_json, to_json};
use crate::Result;
use crate::database::digits;
use crate::environment::locate;

const BUILTIN: &str = "stand-in";

/// How a closure gets from a plan, which holds only text, to the host.
static WAITING: Mutex<BTreeMap<String, Weak<Native>>> = Mutex::new(BTreeMap::new());

type Function = Arc<dyn Fn(Value) -> Result<Value> + Send + Sync>;

/// Another component, or functions that answer the calls to an atom.
#[derive(Clone, Default)]
pub struct StandIn {
    /// The component's file. It gets the atom's `config`.
    pub component: Option<PathBuf>,
    /// By `INTERFACE.FUNCTION`. Each gets the only argument, or a list of them all, as JSON. Its
    /// error traps the caller and fails the test.
    pub functions: BTreeMap<String, Function>,
}

impl StandIn {
    pub(super) fn replace(
        &self,
        atom: &mut Declaration,
        search_path: &[PathBuf],
        complaints: &Complaints,
    ) -> Result<()> {
        if let Some(name) = self.functions.keys().find(|name| !name.contains('.')) {
            return Err(format!("a stand-in answers `{name}`\n  help: write `INTERFACE.{name}`"));
        }
        match &self.component {
            Some(path) if self.functions.is_empty() => {
                atom.source = Source::Component(locate(search_path, path)?)
            }
            Some(_) => return Err("a stand-in is a component or functions, not both".to_owned()),
            None => {
                let (id, functions) = (digits(), self.functions.clone());
                let native = Native { atom: atom.name.clone(), functions, said: Mutex::default() };
                let native = Arc::new(native);
                WAITING.lock().insert(id.clone(), Arc::downgrade(&native));
                complaints.0.lock().push(native);
                make_builtin(atom, BUILTIN);
                atom.config.set("id", &id);
            }
        }
        Ok(())
    }
}

/// What has gone wrong in the stand-ins of one test, which the caller of one may have hidden.
#[derive(Clone, Default)]
pub(super) struct Complaints(Arc<Mutex<Vec<Arc<Native>>>>);

impl Complaints {
    pub(super) fn take(&self) -> Vec<String> {
        self.0.lock().iter().flat_map(|native| std::mem::take(&mut *native.said.lock())).collect()
    }
}

struct Native {
    atom: String,
    functions: BTreeMap<String, Function>,
    said: Mutex<Vec<String>>,
}

impl Native {
    fn functions_of(&self, interface: &str) -> impl Iterator<Item = (&str, &Function)> {
        self.functions.iter().filter_map(move |(name, function)| {
            let (own, name) = name.rsplit_once('.')?;
            let own = own.split('@').next()?;
            let fits = own == interface || interface.rsplit('/').next() == Some(own);
            fits.then_some((name, function))
        })
    }

    fn answer(&self, call: Invocation<'_>) -> Result<()> {
        let found = self.functions_of(call.interface).find(|(name, _)| *name == call.function);
        let (_, function) = found.ok_or("it has no such function")?;
        let mut arguments = call.params.iter().map(to_json).collect::<Result<Vec<_>>>()?;
        let arguments = match arguments.len() {
            0 | 1 => arguments.pop().unwrap_or_default(),
            _ => arguments.into(),
        };
        let result = function(arguments)?;
        for (slot, ty) in call.results.iter_mut().zip(call.ty.results()) {
            *slot = from_json(&result, &ty)?;
        }
        Ok(())
    }
}

#[async_trait]
impl Service for Native {
    fn serves(&self, interface: &str) -> bool {
        self.functions_of(interface).next().is_some()
    }

    async fn call(&self, call: Invocation<'_>) -> Result<(), Failure> {
        let name = format!("{}.{}", call.interface, call.function);
        self.answer(call).map_err(|cause| {
            let message = format!("the stand-in for `{}` failed in `{name}`: {cause}", self.atom);
            self.said.lock().push(message.clone());
            Failure::new(Kind::Trap, message)
        })
    }
}

pub(super) struct StandInBuiltin;

impl Builtin for StandInBuiltin {
    fn name(&self) -> &'static str {
        BUILTIN
    }

    fn config_schema(&self) -> Value {
        json!({"type": "object", "properties": {"id": {"type": "string"}}})
    }

    fn configure(&self, setup: Setup<'_>) -> Result<Arc<dyn Service>, Diagnostics> {
        let config: Value = setup.config()?;
        let waiting = config["id"].as_str().and_then(|id| WAITING.lock().remove(id));
        match waiting.as_ref().and_then(Weak::upgrade) {
            Some(native) => Ok(native),
            None => Err(setup.error(&["id"], "only a test's `stand_ins` can declare this").into()),
        }
    }
}

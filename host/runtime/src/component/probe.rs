use std::sync::Arc;
use std::time::Duration;

use elements_provision::AtomLimits;
use elements_scope::{Deadline, Failure, Kind};
use wasmtime::component::types::{ComponentFunc, ComponentItem};
use wasmtime::component::{ComponentNamedList, InstancePre, Lift, Lower};

use super::Shape;
use crate::engine::Engine;
use crate::guest::Profile;
use crate::instance::Instance;
use crate::interface::InterfaceName;
use crate::{Export, Guest};

const TIME_LIMIT: Duration = Duration::from_secs(10);

/// The host keeps what a probe answers, outside any budget.
const ANSWER_LIMIT: usize = 8 << 20;

/// An interface of the user's own that a component exports.
#[non_exhaustive]
pub struct Offered {
    /// With its version.
    pub name: String,
    /// The same for all versions that are compatible with it.
    pub track: String,
    /// Each function's name and type.
    pub functions: Vec<(String, Export, ComponentFunc)>,
}

/// Asks a component about itself, on an instance that has no configuration and can reach nothing.
pub struct Probe<'a> {
    engine: &'a Engine,
    pre: &'a InstancePre<Guest>,
    shape: &'a Shape,
    limits: &'a AtomLimits,
}

impl<'a> Probe<'a> {
    pub(crate) fn new(
        engine: &'a Engine,
        pre: &'a InstancePre<Guest>,
        shape: &'a Shape,
        limits: &'a AtomLimits,
    ) -> Self {
        Self { engine, pre, shape, limits }
    }

    /// Whether the component exports `interface`, in a compatible version, and no successor of
    /// it that a built-in [drives](crate::Builtin::drives).
    pub fn exports(&self, interface: &str) -> bool {
        self.shape.served_export(&InterfaceName::parse(interface)).is_some()
    }

    /// The interface called `name`, short or in full, that the component offers to other atoms.
    pub fn offered(&self, name: &str) -> Option<Offered> {
        let is_users = |path: &str| !path.starts_with("elements:") && !path.starts_with("wasi:");
        let interface = self
            .shape
            .exports
            .iter()
            .find(|export| export.is_called(name) && is_users(&export.path))?;
        let (component, name) = (self.pre.component(), interface.to_string());
        let (ComponentItem::ComponentInstance(instance), index) =
            component.get_export(None, name.as_str())?
        else {
            return None;
        };
        let functions = instance.exports(component.engine()).filter_map(|(name, _)| {
            let (ComponentItem::ComponentFunc(ty), export) =
                component.get_export(Some(&index), name)?
            else {
                return None;
            };
            Some((name.to_owned(), Export(export), ty))
        });
        Some(Offered { name, track: interface.track(), functions: functions.collect() })
    }

    /// The functions that the component imports from `interface`.
    pub fn imported(&self, interface: &str) -> Vec<String> {
        let imports = self.shape.imports.iter().filter(|import| import.name.is_called(interface));
        imports.flat_map(|import| &import.functions).map(|(name, _)| name.clone()).collect()
    }

    /// Whether the component imports anything that works in a scope.
    pub fn uses_scopes(&self) -> bool {
        !self.shape.imports.is_empty()
            || self.shape.ambient.iter().any(|name| name.path == "elements:atom/scopes")
    }

    /// Finds an exported function and checks its type.
    pub fn export<P, R>(&self, interface: &str, function: &str) -> Result<Export, Failure>
    where
        P: ComponentNamedList + Lower,
        R: ComponentNamedList + Lift,
    {
        find_export::<P, R>(self.pre, self.shape, interface, function)
    }

    /// Calls a function without parameters.
    pub async fn call<R>(&self, export: Export) -> Result<R, Failure>
    where
        R: ComponentNamedList + Lift + Send + Sync + 'static,
    {
        let profile = Arc::new(Profile::of_probe(self.limits));
        let _running = self.engine.ticker.run();
        let call = async {
            Instance::new(self.pre, profile)
                .await?
                .with_answer_limit(ANSWER_LIMIT)
                .call(None, export, ())
                .await
        };
        Deadline::after(TIME_LIMIT).bound(call).await.map_err(|failure| match failure.kind {
            Kind::Deadline => {
                Failure::new(Kind::Deadline, format!("no answer within {TIME_LIMIT:?}"))
            }
            _ => failure,
        })
    }
}

pub(crate) fn find_export<P, R>(
    pre: &InstancePre<Guest>,
    shape: &Shape,
    interface: &str,
    function: &str,
) -> Result<Export, Failure>
where
    P: ComponentNamedList + Lower,
    R: ComponentNamedList + Lift,
{
    let component = pre.component();
    let exported = shape.export(&InterfaceName::parse(interface));
    let instance =
        exported.and_then(|name| component.get_export_index(None, name.to_string().as_str()));
    let problem =
        match instance.and_then(|instance| component.get_export(Some(&instance), function)) {
            Some((ComponentItem::ComponentFunc(ty), index)) => {
                match ty.typecheck::<P, R>(&pre.instance_type()) {
                    Ok(()) => return Ok(Export(index)),
                    Err(error) => format!("has the wrong type: {error:#}"),
                }
            }
            _ => "is missing".to_owned(),
        };
    Err(Failure::new(Kind::Invalid, format!("its export `{function}` of {interface} {problem}")))
}

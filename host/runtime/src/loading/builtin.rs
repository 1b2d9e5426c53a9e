//! From the declaration of a built-in to its services.

use std::sync::Arc;

use elements_provision::{Declaration, Diagnostic, Diagnostics, nearest};
use serde_json::{Value, json};

use super::Loading;
use crate::interface::InterfaceName;
use crate::manager::{Body, BuiltinAtom};
use crate::{Builtin, Capabilities, Part, Service, Setup};

impl Loading<'_> {
    pub(super) fn builtin(
        &mut self,
        name: &str,
        id: usize,
        declaration: &Declaration,
    ) -> Option<(Body, Value)> {
        let builtins = &self.host.options.builtins;
        let Some(kind) = builtins.iter().find(|kind| kind.name() == name) else {
            let known: Vec<_> = builtins.iter().map(|kind| kind.name()).collect();
            let help = match nearest(name, known.iter().copied()) {
                Some(near) => format!("did you mean `{near}`?"),
                None => format!(
                    "there are `{}`; a component is a path, such as `./{name}.wasm`",
                    known.join("`, `")
                ),
            };
            let error = Diagnostic::new(
                format!("no built-in is called `{name}`"),
                &declaration.source_place,
            );
            self.errors.push(error.help(help));
            return None;
        };
        let keys = declaration.component_keys.iter().map(|key| (key.value.as_str(), &key.place));
        for (key, place) in
            keys.chain(declaration.inject.first().map(|injection| ("inject", &injection.place)))
        {
            let error =
                Diagnostic::new(format!("`{key}` has no effect on the built-in `{name}`"), place);
            self.errors.push(error.help("remove it, or move it to a component"));
        }
        if kind.is_unique() && self.declared[..id].iter().flatten().any(|earlier| earlier == name) {
            let error =
                Diagnostic::new(format!("a provision has one `{name}`"), &declaration.place);
            self.errors.push(error.help("remove this one, or move it to a provision of its own"));
            return None;
        }
        let configured = declaration.config.check(&kind.config_schema()).and_then(|config| {
            Ok((self.configure(&**kind, id, declaration, config.clone())?, config))
        });
        let (services, config) =
            configured.map_err(|errors| self.errors.extend(errors)).unwrap_or_default();
        let mut capabilities = Capabilities::default();
        services.iter().for_each(|service| service.clone().provide(&mut capabilities));
        let parts = kind.parts().iter().filter(|part| !self.is_declared(part));
        let kinds = Vec::from_iter([kind].into_iter().chain(parts.map(|part| &part.builtin)));
        let offers = kinds
            .iter()
            .flat_map(|kind| kind.offers())
            .copied()
            .map(InterfaceName::parse)
            .collect();
        let kinds = kinds.iter().map(|kind| kind.name()).collect();
        Some((Body::Builtin(BuiltinAtom { kinds, offers, services, capabilities }), config))
    }

    /// The built-in's own service, then those of its parts.
    fn configure(
        &self,
        kind: &dyn Builtin,
        id: usize,
        declaration: &Declaration,
        mut config: Value,
    ) -> Result<Vec<Arc<dyn Service>>, Diagnostics> {
        let Self { name: provision, tenant, secrets, .. } = self;
        let (mut services, mut errors) = (Vec::new(), Diagnostics::default());
        let mut configure = |kind: &dyn Builtin, config: &Value, part_key| {
            let group = tenant.group;
            let setup = Setup { provision, group, id, declaration, secrets, config, part_key };
            kind.configure(setup).map(|service| services.push(service)).err()
        };
        let take = |part: &Part| config.as_object_mut()?.remove(part.key);
        let part_configs = Vec::from_iter(kind.parts().iter().map(take));
        errors.extend(configure(kind, &config, None).unwrap_or_default());
        for (part, config) in kind.parts().iter().zip(part_configs) {
            let (key, name) = (part.key, part.builtin.name());
            if !self.is_declared(part) {
                let config = config.unwrap_or_else(|| json!({}));
                errors.extend(configure(&*part.builtin, &config, Some(key)).unwrap_or_default());
            } else if config.is_some() {
                let atom = &declaration.name;
                let message =
                    format!("`{atom}.{key}` has no effect beside an atom with `use: {name}`");
                let error = Diagnostic::new(message, &declaration.config.place(&[key]));
                errors.push(error.help("move its keys to the `config` of that atom"));
            }
        }
        if errors.is_empty() { Ok(services) } else { Err(errors) }
    }

    fn is_declared(&self, part: &Part) -> bool {
        self.declared.iter().flatten().any(|kind| kind == part.builtin.name())
    }
}

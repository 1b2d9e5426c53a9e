//! Calls from atom to atom. Values are copied, so each keeps its own memory.

use wasmtime::StoreContextMut;
use wasmtime::component::types::{ComponentFunc, ComponentItem};
use wasmtime::component::{ComponentExportIndex, Linker, Val};

use super::{Compiled, Import, Shape};
use crate::{Guest, Invocation};

/// Defines the imports that other components serve. Which one does is looked up on each call, so
/// that every provision can share the linked component.
pub(super) fn link(linker: &mut Linker<Guest>, shape: &Shape) -> wasmtime::Result<()> {
    for (import, Import { name, builtin, functions, .. }) in shape.imports.iter().enumerate() {
        if builtin.is_some() {
            continue;
        }
        let mut interface = linker.instance(&name.to_string())?;
        for (function, (name, _)) in functions.iter().enumerate() {
            interface.func_new_async(name, move |store, ty, params, results| {
                Box::new(forward(store, (import, function), ty, params, results))
            })?;
        }
    }
    Ok(())
}

/// A failure of the callee traps the caller too: the function's type has no place for it.
async fn forward(
    mut store: StoreContextMut<'_, Guest>,
    (import, function): (usize, usize),
    ty: ComponentFunc,
    params: &[Val],
    results: &mut [Val],
) -> wasmtime::Result<()> {
    let redirect = store.data_mut().take_redirect(import);
    let caller = store.data().current()?.clone();
    let binding =
        redirect.as_ref().or(caller.manager.component(caller.atom())?.bindings[import].as_ref());
    let binding = binding.ok_or_else(|| caller.manager.unbound(caller.atom(), import))?;
    if let Some(service) = caller.manager.nodes[binding.target].service() {
        let Import { name, functions, .. } =
            &caller.manager.component(caller.atom())?.compiled.shape.imports[import];
        let invocation = Invocation {
            interface: &name.path,
            track: &name.track(),
            scope: caller.scope.as_ref(),
            caller: caller.caller.as_deref(),
            function: &functions[function].0,
            ty,
            params,
            results,
            call: &caller,
        };
        return Ok(service.call(invocation).await?);
    }
    let call = caller.onward(binding.target)?;
    call.invoke_untyped(binding.functions[function], params, results).await?;
    Ok(())
}

/// The exports of `offerer` behind each function of `import`, or why they do not fit.
pub(crate) fn bind_functions(
    import: &Import,
    offerer: &Compiled,
) -> Result<Vec<ComponentExportIndex>, String> {
    let component = offerer.pre.component();
    let export = offerer.shape.export(&import.name).ok_or("it does not offer the interface")?;
    let interface = component.get_export_index(None, export.to_string().as_str());
    let bind = |(name, wanted): &(String, ComponentFunc)| match component
        .get_export(interface.as_ref(), name.as_str())
    {
        Some((ComponentItem::ComponentFunc(offered), index)) if same_type(wanted, &offered) => {
            Ok(index)
        }
        Some(_) => Err(format!("`{name}` has other parameter or result types in its {export}")),
        None => Err(format!("its {export} has no function `{name}`")),
    };
    import.functions.iter().map(bind).collect()
}

fn same_type(a: &ComponentFunc, b: &ComponentFunc) -> bool {
    a.params().map(|(_, ty)| ty).eq(b.params().map(|(_, ty)| ty)) && a.results().eq(b.results())
}

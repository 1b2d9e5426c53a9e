//! `#[provides]`.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::{Error, ImplItem, Item, ItemImpl, TraitItem, TraitItemFn};

use crate::hooks::argument_types;
use crate::wit::{Bindings, Reference};

pub(crate) fn expand(reference: &Reference, block: &ItemImpl) -> syn::Result<TokenStream> {
    let Bindings { interface, module, items, generated } = reference.bindings("export")?;
    let required = generated.iter().filter_map(|item| match item {
        Item::Trait(guest) if guest.ident == "Guest" => Some(&guest.items),
        _ => None,
    });
    let functions = required.flatten().map(|item| match item {
        TraitItem::Fn(function) => forward(function, block, &interface),
        _ => Err(Error::new_spanned(&reference.name, "a WIT resource cannot pass between atoms")),
    });
    let functions = functions.collect::<syn::Result<Vec<_>>>()?;
    let doc = format!("The types of `{interface}`.");
    Ok(quote! {
        #block

        #[doc = #doc]
        #[allow(missing_docs, reason = "generated")]
        pub mod #module { #items }

        #[allow(unsafe_code, reason = "generated")]
        const _: () = {
            struct Export;

            impl #module::Guest for Export { #(#functions)* }

            #[cfg(target_arch = "wasm32")]
            #module::bindings::export!(Export with_types_in #module::bindings);
            let _ = Export;
        };
    })
}

/// Calls the method of the same name. Arguments before those of the WIT are resources.
fn forward(function: &TraitItemFn, block: &ItemImpl, interface: &str) -> syn::Result<TokenStream> {
    let (name, atom) = (&function.sig.ident, &block.self_ty);
    let method = block.items.iter().find_map(|item| match item {
        ImplItem::Fn(method) if method.sig.ident == *name => Some(&method.sig),
        _ => None,
    });
    let method = method
        .ok_or_else(|| Error::new_spanned(atom, format!("{interface} needs a method `{name}`")))?;
    let (types, wanted) = (argument_types(method)?, function.sig.inputs.len());
    let Some(first) = types.len().checked_sub(wanted) else {
        return Err(Error::new_spanned(
            method,
            format!("{interface} gives `{name}` {wanted} arguments"),
        ));
    };
    let (resources, types) = types.split_at(first);
    let arguments: Vec<_> = (0..wanted).map(|index| format_ident!("argument{index}")).collect();
    let output = &method.output;
    Ok(quote! {
        fn #name(#(#arguments: #types),*) #output {
            ::elements_sdk::__private::with_atom(|atom: &mut #atom| {
                atom.#name(#(<#resources as ::elements_sdk::Resource>::open()?,)* #(#arguments),*)
            })
        }
    })
}

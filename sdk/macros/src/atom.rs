//! `#[derive(Atom)]`.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{Data, DeriveInput, Error, Field};

pub(crate) fn derive(input: &DeriveInput) -> syn::Result<TokenStream> {
    let name = &input.ident;
    let Data::Struct(data) = &input.data else {
        return Err(Error::new_spanned(name, "an atom is a struct"));
    };
    if !input.generics.params.is_empty() {
        return Err(Error::new_spanned(&input.generics, "an atom cannot be generic"));
    }
    if let Some(second) = data.fields.iter().filter(|field| has(field, "config")).nth(1) {
        return Err(Error::new_spanned(second, "an atom has one `#[config]` field"));
    }

    let (mut descriptions, mut values) = (Vec::new(), Vec::new());
    for (field, member) in data.fields.iter().zip(data.fields.members()) {
        let ty = &field.ty;
        if has(field, "config") {
            descriptions.push(quote!(description.config::<#ty>();));
            values.push(quote!(#member: sdk::parse_config(config)?));
        } else if has(field, "inject") {
            descriptions.push(quote!(<#ty as sdk::Inject>::describe(description);));
            values.push(quote!(#member: <#ty as sdk::Inject>::inject()));
        } else {
            values.push(quote!(#member: ::core::default::Default::default()));
        }
    }

    Ok(quote! {
        const _: () = {
            use ::elements_sdk::__private as sdk;
            // The functions that `#[hooks]` adds to the type take precedence over these defaults.
            use sdk::NoHooks as _;

            impl sdk::Atom for #name {
                fn describe(description: &mut sdk::Description) {
                    #(#descriptions)*
                    Self::__describe_hooks(description);
                }

                fn create(config: &str) -> ::elements_sdk::Result<Self> {
                    Ok(Self { #(#values),* })
                }

                fn hook(&mut self, hook: sdk::Hook) -> ::elements_sdk::Result<()> {
                    Self::__run_hook(self, hook)
                }

                fn home() -> &'static sdk::Home<Self> {
                    ::std::thread_local!(static HOME: sdk::Room<#name> = const { sdk::Room::new(None) });
                    &HOME
                }
            }

            type Export = sdk::Export<#name>;
            #[cfg(target_arch = "wasm32")]
            sdk::atom::export_atom!(Export with_types_in sdk::atom);
            let _ = <Export as sdk::atom::exports::elements::atom::lifecycle::Guest>::init;
        };
    })
}

fn has(field: &Field, attribute: &str) -> bool {
    field.attrs.iter().any(|candidate| candidate.path().is_ident(attribute))
}

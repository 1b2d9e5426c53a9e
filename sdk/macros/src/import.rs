//! `import!`.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{FnArg, Item, ItemFn, Visibility};

use crate::wit::{Bindings, Reference};

pub(crate) fn expand(reference: &Reference) -> syn::Result<TokenStream> {
    let Bindings { interface, module, items, generated } = reference.bindings("import")?;
    let methods = generated.iter().filter_map(|item| match item {
        Item::Fn(function) if matches!(function.vis, Visibility::Public(_)) => {
            Some(method(function, &interface))
        }
        _ => None,
    });
    let name = &reference.name;
    let (module_doc, doc) =
        (format!("The types of `{interface}`."), format!("The atom behind `{interface}`."));
    Ok(quote! {
        #[doc = #module_doc]
        #[allow(missing_docs, reason = "generated")]
        pub mod #module {
            #items
            use self::bindings::*;

            #[doc = #doc]
            #[derive(Clone, Debug)]
            pub struct #name(Option<String>);

            impl #name {
                /// The public atom `name`, instead of the injected one.
                pub fn named(name: &str) -> ::elements_sdk::Result<Self> {
                    ::elements_sdk::__private::check_name(#interface, name)?;
                    Ok(Self(Some(name.to_owned())))
                }

                #(#methods)*
            }

            impl ::elements_sdk::__private::Inject for #name {
                const INTERFACE: &'static str = #interface;

                fn inject() -> Self {
                    Self(None)
                }
            }
        }
        pub use self::#module::#name;
    })
}

/// The generated function as a method. Its types name things relative to its own module.
fn method(function: &ItemFn, interface: &str) -> TokenStream {
    let docs = function.attrs.iter().filter(|attribute| attribute.path().is_ident("doc"));
    let (name, inputs, output) = (&function.sig.ident, &function.sig.inputs, &function.sig.output);
    let arguments = inputs.iter().filter_map(|input| match input {
        FnArg::Typed(argument) => Some(&argument.pat),
        FnArg::Receiver(_) => None,
    });
    let signature = quote!((&self, #inputs) #output)
        .to_string()
        .replace("_rt ::", "::elements_sdk::__private::std_types::");
    let signature: TokenStream =
        signature.replace("super :: super :: super ::", "").parse().unwrap_or_default();

    quote! {
        #(#docs)*
        pub fn #name #signature {
            ::elements_sdk::__private::aim(#interface, self.0.as_deref());
            #name(#(#arguments),*)
        }
    }
}

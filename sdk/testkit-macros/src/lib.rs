//! The attribute of `elements-testkit`, which documents it.

mod function;
mod module;
mod settings;
#[cfg(test)]
mod tests;

use proc_macro2::TokenStream;
use syn::{Error, Item};

use self::settings::Settings;

/// See `elements_testkit::test`.
#[proc_macro_attribute]
pub fn test(
    settings: proc_macro::TokenStream,
    item: proc_macro::TokenStream,
) -> proc_macro::TokenStream {
    expand(settings.into(), item.into()).unwrap_or_else(Error::into_compile_error).into()
}

fn expand(settings: TokenStream, item: TokenStream) -> syn::Result<TokenStream> {
    let settings: Settings = syn::parse2(settings)?;
    match syn::parse2(item)? {
        Item::Fn(function) => function::expand(&settings, function),
        Item::Mod(module) => module::expand(&settings, module),
        other => Err(Error::new_spanned(other, "this goes on an `async fn` or on a module")),
    }
}

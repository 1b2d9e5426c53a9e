//! The attribute on a module.

use proc_macro2::TokenStream;
use quote::ToTokens;
use syn::{Attribute, Error, Item, ItemMod, Meta};

use crate::function;
use crate::settings::Settings;

pub(crate) fn expand(defaults: &Settings, mut module: ItemMod) -> syn::Result<TokenStream> {
    if expand_within(defaults, &mut module)? == 0 {
        let message = "no test in this module takes its settings; \
                       put `#[elements_testkit::test]` on an `async fn` in it";
        return Err(Error::new_spanned(module.ident, message));
    }
    Ok(module.into_token_stream())
}

/// Counts the tests.
fn expand_within(defaults: &Settings, module: &mut ItemMod) -> syn::Result<usize> {
    let mut tests = 0;
    for item in module.content.iter_mut().flat_map(|(_, items)| items) {
        match item {
            Item::Fn(function) => {
                let is_async = function.sig.asyncness.is_some();
                let Some(own) = take_settings(&mut function.attrs, is_async)? else { continue };
                *item = Item::Verbatim(function::expand(&own.over(defaults), function.clone())?);
                tests += 1;
            }
            Item::Mod(inner) => {
                let own = take_settings(&mut inner.attrs, true)?.unwrap_or_default();
                tests += expand_within(&own.over(defaults), inner)?;
            }
            _ => {}
        }
    }
    Ok(tests)
}

/// Removes the attribute and reads it. `may_be_short` where a bare `test` cannot be the standard one.
fn take_settings(
    attributes: &mut Vec<Attribute>,
    may_be_short: bool,
) -> syn::Result<Option<Settings>> {
    let is_ours = |attribute: &Attribute| {
        let path = attribute.path().segments.iter().map(|segment| segment.ident.to_string());
        let path = Vec::from_iter(path);
        path == ["elements_testkit", "test"] || (may_be_short && path == ["test"])
    };
    let Some(position) = attributes.iter().position(is_ours) else { return Ok(None) };
    let attribute = attributes.remove(position);
    match attribute.meta {
        Meta::Path(_) => Ok(Some(Settings::default())),
        _ => attribute.parse_args().map(Some),
    }
}

//! The attribute on a function.

use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Attribute, Error, FnArg, Ident, ItemFn, Type};

use crate::settings::Settings;

pub(crate) fn expand(settings: &Settings, mut function: ItemFn) -> syn::Result<TokenStream> {
    if function.sig.asyncness.is_none() {
        return Err(Error::new_spanned(function.sig.fn_token, "a test is an `async fn`"));
    }
    let is_for_harness = |attribute: &Attribute| {
        ["ignore", "should_panic", "cfg"].iter().any(|name| attribute.path().is_ident(name))
    };
    let is_test = |attribute: &&Attribute| {
        attribute.path().segments.last().is_some_and(|last| last.ident == "test")
    };
    if let Some(second) = function.attrs.iter().find(is_test) {
        let message = "a function has one test attribute; with another harness, use `Test::new()`";
        return Err(Error::new_spanned(second, message));
    }
    let (for_harness, others): (Vec<_>, _) = function.attrs.drain(..).partition(is_for_harness);
    function.attrs = others;

    let (name, output, calls) = (&function.sig.ident, &function.sig.output, &settings.calls);
    let body = call(&function)?;
    let run = |url: TokenStream| {
        quote! {
            #function
            ::elements_testkit::__private::block_on(
                ::elements_testkit::Test::new() #calls #url .run(#body)
            )
        }
    };
    let test = |name: &Ident, body: TokenStream| {
        quote! {
            #[::core::prelude::v1::test]
            #(#for_harness)*
            fn #name() #output { #body }
        }
    };
    let urls = settings.urls.as_deref().unwrap_or_default();
    if urls.is_empty() {
        return Ok(test(name, run(quote!())));
    }

    // The user's code stays where it is written, so that its names mean what they seem to.
    let (shared, which) = (format_ident!("__{name}"), Ident::new("which", Span::mixed_site()));
    let arms = urls.iter().enumerate().map(|(index, (_, url))| {
        quote!(#index => ::std::convert::Into::<::std::string::String>::into(#url),)
    });
    let run = run(quote!(.url(match #which { #(#arms)* _ => ::core::unreachable!() })));
    let tests = urls.iter().enumerate();
    let tests = tests.map(|(index, (name, _))| test(name, quote!(super::#shared(#index))));
    let conditions = for_harness.iter().filter(|attribute| attribute.path().is_ident("cfg"));
    let conditions = quote!(#(#conditions)*);
    Ok(quote! {
        #conditions
        #[cfg(test)]
        fn #shared(#which: usize) #output { #run }

        #conditions
        mod #name {
            #[allow(unused_imports, reason = "the return type may name what is around the test")]
            use super::*;
            #(#tests)*
        }
    })
}

/// The closure that gets the arguments from the guard and calls the function.
fn call(function: &ItemFn) -> syn::Result<TokenStream> {
    let body = &function.sig.ident;
    let guard = Ident::new("_guard", Span::mixed_site());
    let (mut names, mut owned, mut borrowed) = (Vec::new(), Vec::new(), None);
    for (index, input) in function.sig.inputs.iter().enumerate() {
        let FnArg::Typed(input) = input else {
            return Err(Error::new_spanned(input, "a test takes no `self`"));
        };
        let name = format_ident!("argument{index}", span = Span::mixed_site());
        match &*input.ty {
            Type::Reference(ty) if ty.mutability.is_some() && borrowed.is_none() => {
                borrowed =
                    Some(quote_spanned!(ty.span()=> let #name: #ty = #guard.transaction().await;));
            }
            Type::Reference(ty) => {
                let message = "a test borrows one `&mut Transaction<_>`, and owns all else";
                return Err(Error::new_spanned(ty, message));
            }
            ty => owned.push(quote_spanned!(ty.span()=> let #name = #guard.get::<#ty>().await;)),
        }
        names.push(name);
    }
    // The transaction borrows the guard, so it comes last.
    Ok(quote!(async |#guard| { #(#owned)* #borrowed #body(#(#names),*).await }))
}

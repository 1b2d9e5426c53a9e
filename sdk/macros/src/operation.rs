//! The code that documents a route.

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::parse::{Parse, ParseStream};
use syn::{Attribute, Expr, ExprLit, Ident, Lit, LitStr, ReturnType, Signature, Token, Type};

/// The arguments of a route's attribute: `"/path"`, and perhaps `read_only`.
pub(crate) struct Route {
    pub(crate) path: LitStr,
    is_read_only: bool,
}

impl Parse for Route {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let (path, mut is_read_only) = (input.parse()?, false);
        while input.parse::<Option<Token![,]>>()?.is_some() && !input.is_empty() {
            let option: Ident = input.parse()?;
            if option != "read_only" {
                return Err(syn::Error::new(option.span(), "a route's only option is `read_only`"));
            }
            is_read_only = true;
        }
        Ok(Self { path, is_read_only })
    }
}

/// An expression for the route's `Operation`.
pub(crate) fn expand(
    Route { path, is_read_only }: &Route,
    signature: &Signature,
    arguments: &[&Type],
    doc: &str,
) -> TokenStream {
    let output = match &signature.output {
        ReturnType::Default => Some(quote!(())),
        ReturnType::Type(_, ty) => Some(ty.to_token_stream()).filter(|ty| can_be_named(ty.clone())),
    };
    let (name, output) = (signature.ident.to_string(), output.iter());
    let mark = is_read_only.then(|| quote!(operation.mark_read_only();));
    quote! {{
        use ::core::marker::PhantomData;
        use sdk::Undocumented as _;

        let mut operation = sdk::Operation::new(#path, #name, #doc);
        #mark
        #(<#arguments as ::elements_sdk::http::FromRequest>::outline(&mut operation);)*
        #(sdk::Of::<#arguments>(PhantomData).input(&mut operation);)*
        #(
            <#output as ::elements_sdk::http::IntoResponse>::outline(&mut operation);
            sdk::Of::<#output>(PhantomData).output(&mut operation);
            sdk::Of::<#output>(PhantomData).statuses(&mut operation);
        )*
        operation
    }}
}

/// Outside its function, a type has no name if it has `impl Trait` or a lifetime of that function.
fn can_be_named(ty: TokenStream) -> bool {
    let mut is_lifetime = false;
    ty.into_iter().all(|token| {
        let follows_quote = std::mem::replace(&mut is_lifetime, token.to_string() == "'");
        match token {
            TokenTree::Group(group) => can_be_named(group.stream()),
            TokenTree::Ident(name) if follows_quote => name == "static" || name == "_",
            TokenTree::Ident(name) => name != "impl",
            _ => true,
        }
    })
}

/// The text of the doc comments among `attributes`.
pub(crate) fn doc_of(attributes: &[Attribute]) -> String {
    let docs = attributes.iter().filter(|attribute| attribute.path().is_ident("doc"));
    let lines = docs.filter_map(|doc| match &doc.meta.require_name_value().ok()?.value {
        Expr::Lit(ExprLit { lit: Lit::Str(line), .. }) => Some(line.value()),
        _ => None,
    });
    let lines: Vec<_> =
        lines.map(|line| line.strip_prefix(' ').unwrap_or(&line).to_owned()).collect();
    lines.join("\n").trim().to_owned()
}

//! `#[transform]`, inside `#[hooks]`.

use heck::{ToKebabCase, ToShoutySnakeCase, ToUpperCamelCase};
use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::ext::IdentExt;
use syn::visit_mut::{self, VisitMut};
use syn::{
    Error, Expr, ExprMethodCall, FnArg, GenericArgument, Ident, ImplItemFn, Pat, PatType,
    PathArguments, ReturnType, Signature, Type, Visibility, parse_quote,
};

use crate::hooks::{argument_types, is_called};

#[derive(Default)]
pub(crate) struct Transforms {
    names: Vec<String>,
    items: Vec<TokenStream>,
    /// Whether a method takes `Catalyst`, whose own operations need the export too.
    is_used: bool,
    /// Whether the atom imports SQL in any case, so that its workers may.
    uses_sql: bool,
    /// What `stage_table!` takes for each transform.
    table_entries: Vec<TokenStream>,
}

impl Transforms {
    pub(crate) fn notice(&mut self, function: &mut ImplItemFn) {
        let mut queries = Queries::default();
        for input in &function.sig.inputs {
            let FnArg::Typed(PatType { pat, ty, .. }) = input else { continue };
            self.is_used |= is_called(ty, "Catalyst");
            self.uses_sql |= is_resource(ty, "Sql");
            if let Pat::Ident(name) = &**pat
                && is_resource(ty, "Catalyst")
            {
                queries.receivers.push(name.ident.clone());
            }
        }
        queries.visit_block_mut(&mut function.block);
        self.uses_sql |= queries.is_found;
    }

    /// What `init` must do, so that a data set finds the table of stages.
    pub(crate) fn init(&self) -> Option<TokenStream> {
        self.is_exported().then(|| {
            quote! {
                if hook == sdk::Hook::Init {
                    sdk::StageTable::install(<Self as sdk::Transformer>::stages);
                }
            }
        })
    }

    fn is_exported(&self) -> bool {
        self.is_used || !self.names.is_empty()
    }

    /// Returns what describes the method's resources.
    pub(crate) fn add(
        &mut self,
        atom: &Type,
        visibility: &Visibility,
        signature: &mut Signature,
    ) -> syn::Result<TokenStream> {
        let has_argument = take_mark(signature);
        let (method, mut types) = (&signature.ident, argument_types(signature)?);
        let argument = match types.pop_if(|_| has_argument) {
            Some(ty) => referent(ty)
                .ok_or_else(|| Error::new_spanned(ty, "an `#[argument]` is a reference"))?,
            None => parse_quote!(()),
        };
        let resources: Vec<_> =
            types.iter().take(types.len().saturating_sub(1)).map_while(|ty| referent(ty)).collect();
        // How an element that the batch owns, and one that it lends, are passed.
        let (input, owned, lent) = match types[resources.len()..] {
            [one] => match referent(one) {
                Some(input) => (input, quote!(&element), Some((quote!(element), quote!()))),
                None => {
                    let lent = (
                        quote!(::core::clone::Clone::clone(element)),
                        quote!(where for<'a> #one: ::core::clone::Clone),
                    );
                    (one.clone(), quote!(element), Some(lent))
                }
            },
            [first, second] => {
                (parse_quote!((#first, #second)), quote!(element.0, element.1), None)
            }
            _ => {
                let message = "a transform takes references to resources, then one element or two, then perhaps an `#[argument]`";
                return Err(Error::new_spanned(signature, message));
            }
        };
        let (output, is_fallible) = output_of(signature);

        let opened: Vec<_> =
            (0..resources.len()).map(|index| format_ident!("resource{index}")).collect();
        let (passed, question) =
            (has_argument.then(|| quote!(argument)), is_fallible.then(|| quote!(?)));
        let body = |element: &TokenStream| {
            quote! {
                #(let #opened = <#resources as ::elements_sdk::Resource>::open()?;)*
                sdk::with_atom(|atom: &mut #atom| {
                    let mut results = ::std::vec::Vec::with_capacity(batch.len());
                    for element in batch {
                        results.push(atom.#method(#(&#opened,)* #element, #passed)#question);
                    }
                    Ok(results)
                })
            }
        };
        let plain = method.unraw().to_string();
        let (name, constant) =
            (plain.to_kebab_case(), format_ident!("{}", plain.to_shouty_snake_case()));
        let (marker, catalyst) = (
            format_ident!("{}Transform", plain.to_upper_camel_case()),
            quote!(::elements_sdk::catalyst),
        );
        let predicate = lent.filter(|_| is_called(&output, "bool")).map(|(element, bound)| {
            let body = body(&element);
            quote! {
                impl #catalyst::Predicate for #marker #bound {
                    fn test(batch: &[Self::Input], argument: &Self::Argument) -> ::elements_sdk::Result<::std::vec::Vec<bool>> {
                        #body
                    }
                }
            }
        });
        let (body, wrapper) =
            (body(&owned), if has_argument { quote!(Unbound) } else { quote!(Transform) });
        let doc = format!("The transform `{plain}`.");
        self.items.push(quote! {
            #[doc(hidden)]
            #visibility struct #marker;

            impl #catalyst::Function for #marker {
                type Input = #input;
                type Output = #output;
                type Argument = #argument;

                const NAME: &'static str = #name;

                fn apply(
                    batch: ::std::vec::Vec<Self::Input>,
                    argument: &Self::Argument,
                ) -> ::elements_sdk::Result<::std::vec::Vec<Self::Output>> {
                    #body
                }
            }

            #predicate

            impl #atom {
                #[doc = #doc]
                #visibility const #constant: #catalyst::#wrapper<#marker> = #catalyst::#wrapper::NEW;
            }
        });
        self.names.push(name);
        // An input with a lifetime, such as a `Cow`, may have to be read from a segment.
        let (input, output) = (ownership(&input, &['&']), ownership(&output, &['&', '\'']));
        self.table_entries.push(quote!(#marker: #input => #output));
        Ok(quote!(#(<#resources as ::elements_sdk::Resource>::describe(description);)*))
    }

    pub(crate) fn expand(self, atom: &Type) -> Option<TokenStream> {
        let Self { names, items, table_entries, uses_sql, .. } = &self;
        let empty = if *uses_sql { quote!(with_sql) } else { quote!(without_sql) };
        self.is_exported().then(|| {
            quote! {
                #(#items)*

                impl sdk::Transformer for #atom {
                    const TRANSFORMS: &'static [&'static str] = &[#(#names),*];

                    fn stages() -> sdk::StageTable {
                        sdk::stage_table!(sdk::StageTable::#empty(), #(#table_entries,)*)
                    }
                }

                #[cfg(target_arch = "wasm32")]
                sdk::transformer::export_transformer!(Export with_types_in sdk::transformer);
            }
        })
    }
}

/// Looks for a call of `query` on an argument that is a `Catalyst`.
#[derive(Default)]
struct Queries {
    receivers: Vec<Ident>,
    is_found: bool,
}

impl VisitMut for Queries {
    fn visit_expr_method_call_mut(&mut self, call: &mut ExprMethodCall) {
        if let Expr::Path(receiver) = &*call.receiver {
            self.is_found |= call.method == "query"
                && self.receivers.iter().any(|name| receiver.path.is_ident(name));
        }
        visit_mut::visit_expr_method_call_mut(self, call);
    }
}

/// Whether an argument of this type opens the resource `name`.
fn is_resource(ty: &Type, name: &str) -> bool {
    match ty {
        Type::Reference(reference) => is_resource(&reference.elem, name),
        _ => is_called(wrapped_in(ty, "Option").unwrap_or(ty), name),
    }
}

/// Whether a type has one of these marks in it, in the words of `stage_table!`.
fn ownership(ty: &Type, marks: &[char]) -> TokenStream {
    if quote!(#ty).to_string().contains(marks) { quote!(borrowed) } else { quote!(owned) }
}

/// Removes `#[argument]` from the last argument, and says whether it was there.
fn take_mark(signature: &mut Signature) -> bool {
    let Some(FnArg::Typed(last)) = signature.inputs.last_mut() else { return false };
    last.attrs.extract_if(.., |attribute| attribute.path().is_ident("argument")).count() > 0
}

/// The type that owns what a reference points to.
fn referent(ty: &Type) -> Option<Type> {
    let Type::Reference(reference) = ty else { return None };
    Some(match &*reference.elem {
        Type::Slice(syn::TypeSlice { elem, .. }) => parse_quote!(::std::vec::Vec<#elem>),
        text if is_called(text, "str") => parse_quote!(::std::string::String),
        other => other.clone(),
    })
}

/// What the method gives, and whether that is inside a `Result`.
fn output_of(signature: &Signature) -> (Type, bool) {
    let ReturnType::Type(_, ty) = &signature.output else { return (parse_quote!(()), false) };
    wrapped_in(ty, "Result").map_or(((**ty).clone(), false), |inner| (inner.clone(), true))
}

/// The `T` of `wrapper<T, ..>`.
fn wrapped_in<'a>(ty: &'a Type, wrapper: &str) -> Option<&'a Type> {
    if let Type::Path(path) = ty
        && let Some(last) = path.path.segments.last().filter(|last| last.ident == wrapper)
        && let PathArguments::AngleBracketed(arguments) = &last.arguments
        && let Some(GenericArgument::Type(inner)) = arguments.args.first()
    {
        return Some(inner);
    }
    None
}

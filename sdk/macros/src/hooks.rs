//! `#[hooks]`.

use heck::{ToKebabCase, ToUpperCamelCase};
use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Error, FnArg, ImplItem, ItemImpl, LitStr, Signature, Type};

use crate::operation;
use crate::transform::Transforms;

const METHODS: [&str; 7] = ["get", "post", "put", "patch", "delete", "head", "options"];
const LIFE_CYCLE: [&str; 5] = ["init", "post_init", "start", "launched", "shutdown"];
const PROVIDER: [&str; 6] =
    ["on_open", "on_commit", "after_commit", "on_abort", "on_closed", "on_shutdown"];

#[derive(Default)]
struct Found {
    routes: Vec<TokenStream>,
    handlers: Vec<TokenStream>,
    before: Option<TokenStream>,
    after: Option<TokenStream>,
    jobs: Vec<TokenStream>,
    job_calls: Vec<TokenStream>,
    subscriptions: Vec<TokenStream>,
    receivers: Vec<TokenStream>,
    hooks: Vec<TokenStream>,
    descriptions: Vec<TokenStream>,
    is_provider: bool,
}

pub(crate) fn expand(mut block: ItemImpl) -> syn::Result<TokenStream> {
    let (mut found, mut transforms) = (Found::default(), Transforms::default());
    for item in &mut block.items {
        let ImplItem::Fn(function) = item else { continue };
        let doc = operation::doc_of(&function.attrs);
        transforms.notice(function);
        for attribute in std::mem::take(&mut function.attrs) {
            let name = attribute.path().get_ident().map(ToString::to_string).unwrap_or_default();
            if METHODS.contains(&name.as_str()) {
                found.route(&name, &attribute.parse_args()?, &function.sig, &doc)?;
            } else if name == "before" || name == "after" {
                attribute.meta.require_path_only()?;
                found.intercept(&name, &function.sig)?;
            } else if name == "subscribe" {
                found.subscribe(&attribute.parse_args()?, &function.sig)?;
            } else if name == "transform" {
                attribute.meta.require_path_only()?;
                found.descriptions.push(transforms.add(
                    &block.self_ty,
                    &function.vis,
                    &mut function.sig,
                )?);
            } else if name == "job" {
                attribute.meta.require_path_only()?;
                found.job(&function.sig)?;
            } else if LIFE_CYCLE.contains(&name.as_str()) || PROVIDER.contains(&name.as_str()) {
                attribute.meta.require_path_only()?;
                found.hook(&name, &function.sig)?;
            } else {
                function.attrs.push(attribute);
            }
        }
    }

    let atom = &block.self_ty;
    let Found {
        routes,
        handlers,
        before,
        after,
        jobs,
        job_calls,
        subscriptions,
        receivers,
        hooks,
        descriptions,
        is_provider,
    } = found;
    let indices = 0..u32::try_from(handlers.len()).unwrap_or(u32::MAX);
    let router = (!routes.is_empty()).then(|| {
        quote! {
            impl sdk::Router for #atom {
                fn routes() -> ::std::vec::Vec<(&'static str, &'static str, sdk::Operation)> {
                    ::std::vec![#(#routes),*]
                }

                fn handle(
                    &mut self,
                    index: u32,
                    request: &::elements_sdk::http::Request,
                ) -> ::elements_sdk::Result<::elements_sdk::http::Response> {
                    match index {
                        #(#indices => #handlers,)*
                        _ => Err(::elements_sdk::Error::new("there is no such route")),
                    }
                }
            }

            #[cfg(target_arch = "wasm32")]
            sdk::router::export_router!(Export with_types_in sdk::router);
        }
    });
    let interceptor = (before.is_some() || after.is_some()).then(|| {
        quote! {
            impl sdk::Interceptor for #atom {
                #before
                #after
            }

            #[cfg(target_arch = "wasm32")]
            sdk::filter::export_filter!(Export with_types_in sdk::filter);
        }
    });
    let indices = 0..u32::try_from(jobs.len()).unwrap_or(u32::MAX);
    let worker = (!jobs.is_empty()).then(|| {
        quote! {
            impl sdk::Worker for #atom {
                const JOBS: &'static [(&'static str, bool)] = &[#(#jobs),*];

                fn run(&mut self, index: u32) -> ::elements_sdk::Result<()> {
                    match index {
                        #(#indices => #job_calls,)*
                        _ => Err(::elements_sdk::Error::new("there is no such job")),
                    }
                }
            }

            #[cfg(target_arch = "wasm32")]
            sdk::worker::export_worker!(Export with_types_in sdk::worker);
        }
    });
    let indices = 0..u32::try_from(receivers.len()).unwrap_or(u32::MAX);
    let listener = (!receivers.is_empty()).then(|| {
        quote! {
            impl sdk::Listener for #atom {
                const SUBSCRIPTIONS: &'static [(&'static str, &'static str)] = &[#(#subscriptions),*];

                fn receive(&mut self, index: u32, message: ::elements_sdk::messages::Message) -> ::elements_sdk::Result<()> {
                    match index {
                        #(#indices => #receivers,)*
                        _ => Err(::elements_sdk::Error::new("there is no such subscription")),
                    }
                }
            }

            #[cfg(target_arch = "wasm32")]
            sdk::listener::export_listener!(Export with_types_in sdk::listener);
        }
    });
    let (install_stages, transformer) = (transforms.init(), transforms.expand(atom));
    let provider = is_provider.then(|| {
        quote! {
            #[cfg(target_arch = "wasm32")]
            sdk::provider::export_provider!(Export with_types_in sdk::provider);
        }
    });
    Ok(quote! {
        #block

        const _: () = {
            use ::elements_sdk::__private as sdk;

            impl #atom {
                fn __describe_hooks(description: &mut sdk::Description) {
                    #(#descriptions)*
                }

                fn __run_hook(&mut self, hook: sdk::Hook) -> ::elements_sdk::Result<()> {
                    #install_stages
                    #(#hooks)*
                    Ok(())
                }
            }

            type Export = sdk::Export<#atom>;
            #router
            #interceptor
            #worker
            #listener
            #transformer
            #provider
        };
    })
}

impl Found {
    fn route(
        &mut self,
        method: &str,
        route: &operation::Route,
        signature: &Signature,
        doc: &str,
    ) -> syn::Result<()> {
        let path = &route.path;
        if !path.value().starts_with('/') {
            return Err(Error::new_spanned(path, "a route's path starts with `/`"));
        }
        let (method, name, types) =
            (method.to_uppercase(), &signature.ident, argument_types(signature)?);
        let (arguments, operation) =
            (self.extract(&types), operation::expand(route, signature, &types, doc));
        self.routes.push(quote!((#method, #path, #operation)));
        self.handlers.push(
            quote!(::elements_sdk::http::IntoResponse::into_response(self.#name(#(#arguments),*))),
        );
        Ok(())
    }

    fn intercept(&mut self, mark: &str, signature: &Signature) -> syn::Result<()> {
        let (name, mut types) = (&signature.ident, argument_types(signature)?);
        if mark == "after" && types.pop().is_none() {
            return Err(Error::new_spanned(signature, "the last argument must be the `Response`"));
        }
        let (arguments, http) = (self.extract(&types), quote!(::elements_sdk::http));
        let earlier = match mark {
            "before" => self.before.replace(quote! {
                fn before(&mut self, request: &#http::Request) -> ::elements_sdk::Result<#http::Decision> {
                    #http::IntoDecision::into_decision(Self::#name(self, #(#arguments),*))
                }
            }),
            _ => self.after.replace(quote! {
                fn after(
                    &mut self,
                    request: &#http::Request,
                    response: #http::Response,
                ) -> ::elements_sdk::Result<#http::Response> {
                    #http::IntoResponse::into_response(Self::#name(self, #(#arguments,)* response))
                }
            }),
        };
        let twice = || Error::new_spanned(name, format!("an atom has one `#[{mark}]` method"));
        earlier.map_or(Ok(()), |_| Err(twice()))
    }

    /// The expressions that take arguments of these types from `request`.
    fn extract(&mut self, types: &[&Type]) -> Vec<TokenStream> {
        self.descriptions.push(
            quote!(#(<#types as ::elements_sdk::http::FromRequest>::describe(description);)*),
        );
        let extract = |ty: &&Type| quote_spanned!(ty.span()=> <#ty as ::elements_sdk::http::FromRequest>::from_request(request)?);
        types.iter().map(extract).collect()
    }

    fn job(&mut self, signature: &Signature) -> syn::Result<()> {
        let is_provision = |ty: &&Type| is_called(ty, "Provision");
        let (name, types) =
            (signature.ident.to_string().to_kebab_case(), argument_types(signature)?);
        let scoped = types.is_empty() || !types.iter().all(is_provision);
        self.jobs.push(quote!((#name, #scoped)));
        let call = self.call_with_resources(signature)?;
        self.job_calls.push(call);
        Ok(())
    }

    fn subscribe(&mut self, pattern: &LitStr, signature: &Signature) -> syn::Result<()> {
        let (method, mut types) = (&signature.ident, argument_types(signature)?);
        let Some(message) = types.pop() else {
            return Err(Error::new_spanned(
                signature,
                "the last argument must be a `Message` or a `Json`",
            ));
        };
        let name = method.to_string().to_kebab_case();
        self.subscriptions.push(quote!((#name, #pattern)));
        self.descriptions
            .push(quote!(#(<#types as ::elements_sdk::Resource>::describe(description);)*));
        self.receivers.push(quote!(sdk::HookOutcome::into_result(self.#method(
            #(<#types as ::elements_sdk::Resource>::open()?,)*
            <#message as ::elements_sdk::messages::FromMessage>::from_message(message)?,
        ))));
        Ok(())
    }

    fn hook(&mut self, hook: &str, signature: &Signature) -> syn::Result<()> {
        let (variant, call) =
            (format_ident!("{}", hook.to_upper_camel_case()), self.call_with_resources(signature)?);
        self.is_provider |= PROVIDER.contains(&hook);
        self.hooks.push(quote!(if hook == sdk::Hook::#variant { #call?; }));
        Ok(())
    }

    fn call_with_resources(&mut self, signature: &Signature) -> syn::Result<TokenStream> {
        let (name, types) = (&signature.ident, argument_types(signature)?);
        self.descriptions
            .push(quote!(#(<#types as ::elements_sdk::Resource>::describe(description);)*));
        Ok(
            quote!(sdk::HookOutcome::into_result(self.#name(#(<#types as ::elements_sdk::Resource>::open()?),*))),
        )
    }
}

/// Whether the last name in a type's path is this one.
pub(crate) fn is_called(ty: &Type, name: &str) -> bool {
    matches!(ty, Type::Path(ty) if ty.path.segments.last().is_some_and(|last| last.ident == name))
}

/// The types of the arguments after `self`.
pub(crate) fn argument_types(signature: &Signature) -> syn::Result<Vec<&Type>> {
    if let Some(keyword) = &signature.asyncness {
        return Err(Error::new_spanned(
            keyword,
            "remove `async`: the host suspends an atom while it waits",
        ));
    }
    if signature.receiver().is_none_or(|receiver| receiver.reference.is_none()) {
        return Err(Error::new_spanned(
            signature,
            "the first argument must be `&self` or `&mut self`",
        ));
    }
    let typed = signature.inputs.iter().filter_map(|input| match input {
        FnArg::Typed(argument) => Some(&*argument.ty),
        FnArg::Receiver(_) => None,
    });
    Ok(typed.collect())
}

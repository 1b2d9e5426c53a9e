//! `#[derive(Entity)]`.

use heck::{ToShoutySnakeCase, ToSnakeCase};
use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::ext::IdentExt;
use syn::{Data, DeriveInput, Error, Field, Fields, Ident, LitStr, Meta, Type};

struct Column<'a> {
    field: &'a Ident,
    ty: &'a Type,
    name: String,
    key: bool,
    generated: bool,
    version: bool,
}

impl<'a> Column<'a> {
    fn of(field: &'a Field) -> syn::Result<Self> {
        let ident = field
            .ident
            .as_ref()
            .ok_or_else(|| Error::new_spanned(field, "the field needs a name"))?;
        let name = ident.unraw().to_string();
        let mut column = Self {
            field: ident,
            ty: &field.ty,
            name,
            key: false,
            generated: false,
            version: false,
        };
        for attribute in &field.attrs {
            if attribute.path().is_ident("id") {
                column.key = true;
                if !matches!(attribute.meta, Meta::Path(_)) {
                    attribute.parse_nested_meta(|meta| {
                        column.generated = meta.path.is_ident("generated");
                        if column.generated {
                            Ok(())
                        } else {
                            Err(meta.error("expected `generated`"))
                        }
                    })?;
                }
            } else if attribute.path().is_ident("version") {
                attribute.meta.require_path_only()?;
                column.version = true;
            } else if attribute.path().is_ident("column") {
                column.name = attribute.parse_args::<LitStr>()?.value();
            }
        }
        if column.generated && !is_option(column.ty) {
            return Err(Error::new_spanned(
                column.ty,
                "a generated key is an `Option`, which is `None` until it is stored",
            ));
        }
        Ok(column)
    }

    /// The type of a value that is there, which is what keys and filters take.
    fn plain_type(&self) -> TokenStream {
        let ty = self.ty;
        quote!(<#ty as ::elements_sdk::entities::ColumnType>::Plain)
    }
}

fn is_option(ty: &Type) -> bool {
    matches!(ty, Type::Path(path) if path.path.segments.last().is_some_and(|last| last.ident == "Option"))
}

pub(crate) fn derive(input: &DeriveInput) -> syn::Result<TokenStream> {
    let name = &input.ident;
    let fields = match &input.data {
        Data::Struct(data)
            if matches!(data.fields, Fields::Named(_)) && input.generics.params.is_empty() =>
        {
            &data.fields
        }
        _ => {
            return Err(Error::new_spanned(
                name,
                "an entity is a struct with named fields and no generics",
            ));
        }
    };
    let columns = fields.iter().map(Column::of).collect::<syn::Result<Vec<_>>>()?;
    let (table, cached) = table_settings(input)?;
    let key = key(name, &columns)?;

    let visibility = &input.vis;
    let constants = columns.iter().map(|column| {
        let (constant, plain) = (format_ident!("{}", column.field.unraw().to_string().to_shouty_snake_case()), column.plain_type());
        let (name, doc) = (&column.name, format!("The column `{}`, for filters and orders.", column.name));
        quote! {
            #[doc = #doc]
            #visibility const #constant: ::elements_sdk::entities::Column<Self, #plain> = ::elements_sdk::entities::Column::new(#name);
        }
    });
    let mappings = columns.iter().map(|Column { ty, name, key, generated, version, .. }| {
        quote!(sdk::column_mapping::<#ty>(#name, #key, #generated, #version))
    });
    let (members, names): (Vec<_>, Vec<_>) =
        columns.iter().map(|column| (column.field, &column.name)).unzip();
    Ok(quote! {

        const _: () = {
            use ::elements_sdk::__private as sdk;
            use ::elements_sdk::sql::{ToValue, Value};

            impl #name { #(#constants)* }

            impl ::elements_sdk::entities::Entity for #name {
                const NAME: &'static str = concat!(module_path!(), "::", stringify!(#name));
                const MAPPING: sdk::Mapping = sdk::Mapping {
                    name: <Self as ::elements_sdk::entities::Entity>::NAME,
                    table: #table,
                    cached: #cached,
                    columns: || vec![#(#mappings),*],
                };
                #key

                fn to_row(&self) -> ::elements_sdk::Result<Vec<Value>> {
                    Ok(vec![#(ToValue::to_value(&self.#members)?),*])
                }

                fn from_row(row: Vec<Value>) -> ::elements_sdk::Result<Self> {
                    let mut row = row.into_iter();
                    Ok(Self { #(#members: sdk::read_column(#table, #names, row.next())?),* })
                }
            }

            extern "C" fn declare() {
                sdk::declare::<#name>();
            }

            // A constructor, so that the host learns of every entity without a list of them.
            #[used]
            #[cfg_attr(target_arch = "wasm32", unsafe(link_section = ".init_array"))]
            static DECLARE: extern "C" fn() = declare;
        };
    })
}

fn table_settings(input: &DeriveInput) -> syn::Result<(String, bool)> {
    let (mut table, mut cached) = (input.ident.unraw().to_string().to_snake_case(), false);
    for attribute in input.attrs.iter().filter(|attribute| attribute.path().is_ident("entity")) {
        attribute.parse_nested_meta(|meta| {
            if meta.path.is_ident("table") {
                table = meta.value()?.parse::<LitStr>()?.value();
            } else if meta.path.is_ident("cached") {
                cached = true;
            } else {
                return Err(meta.error("expected `table = \"name\"` or `cached`"));
            }
            Ok(())
        })?;
    }
    Ok((table, cached))
}

/// The key's type, a tuple if it has several columns, and its conversion.
fn key(entity: &Ident, columns: &[Column<'_>]) -> syn::Result<TokenStream> {
    let types: Vec<_> =
        columns.iter().filter(|column| column.key).map(Column::plain_type).collect();
    let parts: Vec<_> = (0..types.len()).map(|index| format_ident!("part{index}")).collect();
    if types.is_empty() {
        return Err(Error::new_spanned(entity, "mark the key's field or fields with `#[id]`"));
    }
    Ok(quote! {
        type Key = (#(#types),*);

        fn key_values((#(#parts),*): &Self::Key) -> ::elements_sdk::Result<Vec<Value>> {
            Ok(vec![#(ToValue::to_value(#parts)?),*])
        }
    })
}

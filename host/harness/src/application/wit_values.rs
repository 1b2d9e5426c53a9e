//! The values of WIT as JSON, shaped as serde shapes the Rust types that stand for them.

use heck::{ToKebabCase, ToSnakeCase, ToUpperCamelCase};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};
use wasmtime::component::{Type, Val};

use crate::Result;

const ERROR_FIELDS: [&str; 5] = ["kind", "message", "retryable", "status", "details"];

pub(super) fn to_json(value: &Val) -> Result<Value> {
    let optional = |inner: &Option<Box<Val>>| inner.as_deref().map_or(Ok(Value::Null), to_json);
    Ok(match value {
        Val::Bool(plain) => json!(plain),
        Val::S8(plain) => json!(plain),
        Val::U8(plain) => json!(plain),
        Val::S16(plain) => json!(plain),
        Val::U16(plain) => json!(plain),
        Val::S32(plain) => json!(plain),
        Val::U32(plain) => json!(plain),
        Val::S64(plain) => json!(plain),
        Val::U64(plain) => json!(plain),
        Val::Float32(plain) => json!(plain),
        Val::Float64(plain) => json!(plain),
        Val::Char(plain) => json!(plain),
        Val::String(plain) => json!(plain),
        Val::List(items) | Val::Tuple(items) => items.iter().map(to_json).collect::<Result<_>>()?,
        Val::Record(fields) => {
            let field = |(name, value): &(String, Val)| Ok((name.to_snake_case(), to_json(value)?));
            fields.iter().map(field).collect::<Result<Map<_, _>>>()?.into()
        }
        Val::Enum(case) | Val::Variant(case, None) => json!(case.to_upper_camel_case()),
        Val::Variant(case, Some(inner)) => json!({case.to_upper_camel_case(): to_json(inner)?}),
        Val::Option(inner) => optional(inner)?,
        Val::Result(Ok(inner)) => json!({"Ok": optional(inner)?}),
        Val::Result(Err(inner)) => json!({"Err": optional(inner)?}),
        Val::Flags(names) => names.iter().map(|name| name.to_upper_camel_case()).collect(),
        _ => return Err("it gets a kind of value that cannot pass between atoms".to_owned()),
    })
}

pub(super) fn from_json(json: &Value, ty: &Type) -> Result<Val> {
    let payload =
        |json, ty: Option<Type>| ty.map(|ty| from_json(json, &ty).map(Box::new)).transpose();
    Ok(match ty {
        Type::Bool => Val::Bool(plain(json)?),
        Type::S8 => Val::S8(plain(json)?),
        Type::U8 => Val::U8(plain(json)?),
        Type::S16 => Val::S16(plain(json)?),
        Type::U16 => Val::U16(plain(json)?),
        Type::S32 => Val::S32(plain(json)?),
        Type::U32 => Val::U32(plain(json)?),
        Type::S64 => Val::S64(plain(json)?),
        Type::U64 => Val::U64(plain(json)?),
        Type::Float32 => Val::Float32(plain(json)?),
        Type::Float64 => Val::Float64(plain(json)?),
        Type::Char => Val::Char(plain(json)?),
        Type::String => Val::String(plain(json)?),
        Type::List(list) => {
            let item = |item| from_json(item, &list.ty());
            Val::List(items(json)?.iter().map(item).collect::<Result<_>>()?)
        }
        Type::Tuple(tuple) if items(json)?.len() == tuple.types().len() => {
            let pairs = items(json)?.iter().zip(tuple.types());
            Val::Tuple(pairs.map(|(item, ty)| from_json(item, &ty)).collect::<Result<_>>()?)
        }
        Type::Tuple(tuple) => return Err(misfit(json, &format!("{} values", tuple.types().len()))),
        Type::Record(record) => {
            let names: Vec<_> = record.fields().map(|field| field.name).collect();
            if json.is_string() && names == ERROR_FIELDS {
                let error =
                    json!({"kind": "failed", "message": json, "retryable": false, "details": []});
                return from_json(&error, ty);
            }
            let given = json.as_object().ok_or_else(|| misfit(json, "a record"))?;
            let given = given.iter().map(|(name, value)| Ok((choose(name, &names)?, value)));
            let given = given.collect::<Result<Vec<_>>>()?;
            let fields = record.fields().map(|field| {
                let value = given.iter().find(|(name, _)| name == field.name);
                let value = from_json(value.map_or(&Value::Null, |found| found.1), &field.ty);
                let value = value.map_err(|cause| format!("{cause}, for `{}`", field.name))?;
                Ok((field.name.to_owned(), value))
            });
            Val::Record(fields.collect::<Result<_>>()?)
        }
        Type::Variant(variant) => {
            let (name, inner) = case(json, &Vec::from_iter(variant.cases().map(|case| case.name)))?;
            let ty = variant.cases().find(|case| case.name == name).and_then(|case| case.ty);
            Val::Variant(name, payload(inner, ty)?)
        }
        Type::Enum(cases) => Val::Enum(case(json, &Vec::from_iter(cases.names()))?.0),
        Type::Option(_) if json.is_null() => Val::Option(None),
        Type::Option(option) => Val::Option(payload(json, Some(option.ty()))?),
        Type::Result(result) => Val::Result(match case(json, &["ok", "err"])? {
            (name, inner) if name == "ok" => Ok(payload(inner, result.ok())?),
            (_, inner) => Err(payload(inner, result.err())?),
        }),
        Type::Flags(flags) => {
            let (given, known) = (plain::<Vec<String>>(json)?, Vec::from_iter(flags.names()));
            Val::Flags(given.iter().map(|name| choose(name, &known)).collect::<Result<_>>()?)
        }
        _ => return Err("it owes a kind of value that cannot pass between atoms".to_owned()),
    })
}

fn misfit(json: &Value, wanted: &str) -> String {
    format!("it gave {json} instead of {wanted}")
}

fn plain<T: DeserializeOwned>(json: &Value) -> Result<T> {
    T::deserialize(json).map_err(|error| format!("it gave {json}: {error}"))
}

fn items(json: &Value) -> Result<&Vec<Value>> {
    json.as_array().ok_or_else(|| misfit(json, "a list"))
}

/// The name of a case as the WIT spells it, and its payload.
fn case<'a>(json: &'a Value, known: &[&str]) -> Result<(String, &'a Value)> {
    let only = json.as_object().filter(|map| map.len() == 1).and_then(|map| map.iter().next());
    match (json, only) {
        (Value::String(name), _) => Ok((choose(name, known)?, &Value::Null)),
        (_, Some((name, inner))) => Ok((choose(name, known)?, inner)),
        _ => Err(misfit(json, &format!("one of `{}`", known.join("`, `")))),
    }
}

fn choose(name: &str, known: &[&str]) -> Result<String> {
    let found = known.iter().find(|known| known.to_kebab_case() == name.to_kebab_case());
    let unknown = || format!("it gave `{name}` instead of one of `{}`", known.join("`, `"));
    found.map(|&known| known.to_owned()).ok_or_else(unknown)
}

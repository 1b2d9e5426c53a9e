//! The values of WIT between hosts. Wasmtime checks each against its type when an atom gets it.

use bytes::Bytes;
use elements_runtime::errors::{Error, ErrorKind};
use elements_scope::{Failure, Kind};
use serde::{Deserialize, Serialize};
use wasmtime::component::types::ComponentFunc;
use wasmtime::component::{Type, Val};

const ERROR_FIELDS: [&str; 5] = ["kind", "message", "retryable", "status", "details"];

macro_rules! plain {
    ($($case:ident($ty:ty))*) => {
        /// A [`Val`] that holds no handle.
        #[derive(Clone, Serialize, Deserialize)]
        pub(super) enum Plain {
            $($case($ty),)*
            Bytes(Bytes),
            List(Vec<Self>),
            Tuple(Vec<Self>),
            Record(Vec<(String, Self)>),
            Variant(String, Option<Box<Self>>),
            Option(Option<Box<Self>>),
            Result(Result<Option<Box<Self>>, Option<Box<Self>>>),
        }

        impl Plain {
            pub(super) fn of(value: &Val) -> Result<Self, Failure> {
                let all = |items: &[Val]| items.iter().map(Self::of).collect::<Result<_, _>>();
                let inner = |inner: &Option<Box<Val>>| {
                    inner.as_deref().map(|inner| Self::of(inner).map(Box::new)).transpose()
                };
                let byte = |item: &Val| if let Val::U8(byte) = item { Some(*byte) } else { None };
                Ok(match value {
                    $(Val::$case(plain) => Self::$case(<$ty>::clone(plain)),)*
                    Val::List(items) => match items.iter().map(byte).collect() {
                        Some(bytes) => Self::Bytes(bytes),
                        None => Self::List(all(items)?),
                    },
                    Val::Tuple(items) => Self::Tuple(all(items)?),
                    Val::Record(fields) => {
                        let field = |(name, value): &(String, Val)| Ok((name.clone(), Self::of(value)?));
                        Self::Record(fields.iter().map(field).collect::<Result<_, Failure>>()?)
                    }
                    Val::Variant(case, payload) => Self::Variant(case.clone(), inner(payload)?),
                    Val::Option(payload) => Self::Option(inner(payload)?),
                    Val::Result(Ok(payload)) => Self::Result(Ok(inner(payload)?)),
                    Val::Result(Err(payload)) => Self::Result(Err(inner(payload)?)),
                    _ => return Err(Failure::new(Kind::Invalid, "this kind of value cannot pass between hosts")),
                })
            }

            pub(super) fn into_val(self) -> Val {
                let all = |items: Vec<Self>| items.into_iter().map(Self::into_val).collect();
                let inner = |inner: Option<Box<Self>>| inner.map(|inner| Box::new(inner.into_val()));
                match self {
                    $(Self::$case(plain) => Val::$case(plain),)*
                    Self::Bytes(bytes) => Val::List(bytes.into_iter().map(Val::U8).collect()),
                    Self::List(items) => Val::List(all(items)),
                    Self::Tuple(items) => Val::Tuple(all(items)),
                    Self::Record(fields) => {
                        Val::Record(fields.into_iter().map(|(name, value)| (name, value.into_val())).collect())
                    }
                    Self::Variant(case, payload) => Val::Variant(case, inner(payload)),
                    Self::Option(payload) => Val::Option(inner(payload)),
                    Self::Result(result) => Val::Result(result.map(inner).map_err(inner)),
                }
            }
        }
    };
}

plain! {
    Bool(bool) S8(i8) U8(u8) S16(i16) U16(u16) S32(i32) U32(u32) S64(i64) U64(u64) Float32(f32)
    Float64(f64) Char(char) String(String) Enum(String) Flags(Vec<String>)
}

/// The same for functions whose parameters and results have the same types.
pub(super) fn signature(function: &ComponentFunc) -> String {
    let params = function.params().map(|(_, ty)| spell(&ty));
    format!("{} -> {}", join(params), join(function.results().map(|ty| spell(&ty))))
}

fn join(parts: impl Iterator<Item = impl Into<String>>) -> String {
    parts.map(Into::into).collect::<Vec<String>>().join(",")
}

fn spell(ty: &Type) -> String {
    let optional = |ty: Option<Type>| ty.as_ref().map(spell).unwrap_or_default();
    match ty {
        Type::List(list) => format!("list<{}>", spell(&list.ty())),
        Type::Tuple(tuple) => format!("tuple<{}>", join(tuple.types().map(|ty| spell(&ty)))),
        Type::Record(record) => {
            let fields =
                record.fields().map(|field| format!("{}:{}", field.name, spell(&field.ty)));
            format!("record<{}>", join(fields))
        }
        Type::Variant(variant) => {
            let cases = variant.cases().map(|case| format!("{}:{}", case.name, optional(case.ty)));
            format!("variant<{}>", join(cases))
        }
        Type::Enum(cases) => format!("enum<{}>", join(cases.names())),
        Type::Flags(flags) => format!("flags<{}>", join(flags.names())),
        Type::Option(option) => format!("option<{}>", spell(&option.ty())),
        Type::Result(result) => {
            format!("result<{},{}>", optional(result.ok()), optional(result.err()))
        }
        plain => format!("{plain:?}").to_lowercase(),
    }
}

/// Whether it returns a `result` whose error is that of `elements:atom/errors`.
pub(super) fn returns_our_error(function: &ComponentFunc) -> bool {
    let Some(Type::Result(result)) = function.results().next() else { return false };
    let Some(Type::Record(record)) = result.err() else { return false };
    record.fields().map(|field| field.name).eq(ERROR_FIELDS)
}

/// The result of a function that [`returns_our_error`].
pub(super) fn error(failure: Failure) -> Val {
    let detail = |(name, value)| Val::Tuple(vec![Val::String(name), Val::String(value)]);
    let values = [
        Val::Variant(failure.kind.name().to_owned(), None),
        Val::String(failure.message),
        Val::Bool(failure.retryable),
        Val::Option(failure.status.map(|status| Box::new(Val::U16(status)))),
        Val::List(failure.details.into_iter().map(detail).collect()),
    ];
    let fields = ERROR_FIELDS.into_iter().map(str::to_owned).zip(values).collect();
    Val::Result(Err(Some(Box::new(Val::Record(fields)))))
}

/// What the error of a function that [`returns_our_error`] means for its scope.
pub(super) fn failure(error: &Val) -> Failure {
    let fields = if let Val::Record(fields) = error { &fields[..] } else { &[] };
    let [
        (_, Val::Variant(kind, _)),
        (_, Val::String(message)),
        (_, Val::Bool(retryable)),
        (_, Val::Option(status)),
        (_, Val::List(details)),
    ] = fields
    else {
        return Failure::new(Kind::Failed, "the function returned an error");
    };
    let detail = |detail: &Val| match detail {
        Val::Tuple(pair) => match &pair[..] {
            [Val::String(name), Val::String(value)] => Some((name.clone(), value.clone())),
            _ => None,
        },
        _ => None,
    };
    let mut failure = Failure::from(Error {
        kind: ErrorKind::Failed,
        message: message.clone(),
        retryable: *retryable,
        status: if let Some(Val::U16(status)) = status.as_deref() { Some(*status) } else { None },
        details: details.iter().filter_map(detail).collect(),
    });
    failure.kind = Kind::named(kind);
    failure
}

#[cfg(test)]
mod tests {
    use super::*;
    use elements_nats::wire::{decode, encode};

    fn any(random: &mut fastrand::Rng, depth: u32) -> Val {
        let inner =
            |random: &mut fastrand::Rng| random.bool().then(|| Box::new(any(random, depth - 1)));
        let many = |random: &mut fastrand::Rng| -> Vec<_> {
            (0..random.u8(..4)).map(|_| any(random, depth - 1)).collect()
        };
        match random.u8(..if depth == 0 { 8 } else { 15 }) {
            0 => Val::U8(random.u8(..)),
            1 => Val::S64(random.i64(..)),
            2 => Val::U64(random.u64(..)),
            3 => Val::Float64(f64::from_bits(random.u64(..))),
            4 => Val::Float32([f32::NAN, f32::INFINITY, -0.0, 0.1][random.usize(..4)]),
            5 => Val::Char(random.char(..)),
            6 => Val::String(random.char(..).to_string()),
            7 => Val::Flags(vec!["a".to_owned(); random.usize(..2)]),
            8 => Val::List(many(random)),
            9 => Val::Tuple(many(random)),
            10 => {
                Val::Record(many(random).into_iter().map(|value| ("f".to_owned(), value)).collect())
            }
            11 => Val::Variant("case".to_owned(), inner(random)),
            12 => Val::Option(inner(random)),
            13 => Val::Result(Ok(inner(random))),
            _ => Val::Result(Err(inner(random))),
        }
    }

    #[test]
    fn every_value_arrives_as_it_left_and_a_cut_one_is_an_error() {
        let mut random = fastrand::Rng::with_seed(8);
        for _ in 0..2000 {
            let value = any(&mut random, 4);
            let sent = encode(&Plain::of(&value).unwrap());
            assert_eq!(decode::<Plain>(&sent).unwrap().into_val(), value);
            assert!(decode::<Plain>(&sent[..random.usize(..sent.len())]).is_err());
        }
    }
}

//! Reads the rows and values of every store into any type that serde can build.
//!
//! [`Reader`] is the one deserializer. A store says how its values read by implementing [`Source`],
//! and how its rows do by implementing [`Cell`].

use serde::de::value::{Error, MapAccessDeserializer, MapDeserializer, SeqDeserializer};
use serde::de::{Deserializer, Error as _, IntoDeserializer, Visitor};

/// What a type asks serde for.
#[derive(Clone, Copy)]
pub(crate) enum Wanted {
    Any,
    Ignored,
    Bool,
    /// One whose every value an `i64` holds.
    Integer,
    U64,
    I128,
    U128,
    F32,
    F64,
    Char,
    Str,
    String,
    Bytes,
    Option,
    Newtype(&'static str),
    Seq,
    Tuple,
    Map,
    TupleStruct,
    /// Its name and its fields.
    Struct(&'static str, &'static [&'static str]),
    /// Its name and its variants.
    Enum(&'static str, &'static [&'static str]),
}

/// A value or a row.
pub(crate) trait Source: Sized {
    /// `wanted` is a constant in each caller. Implementations are `#[inline(always)]`, so that an
    /// atom holds only the branch that each of its types takes.
    fn read<'de, V: Visitor<'de>>(self, wanted: Wanted, visitor: V) -> Result<V::Value, Error>;
}

/// A value that rows are made of.
pub(crate) trait Cell: Source {
    fn layout(row: &Row<'_, Self>, wanted: Wanted) -> Layout;

    /// Why a row of this many cells cannot be read as one value.
    fn not_one(count: usize) -> String;
}

/// How a row presents itself to a type.
pub(crate) enum Layout {
    ByName,
    ByPosition,
    OnlyCell,
    /// The type wraps another, which reads the row.
    Wrapped,
}

impl Layout {
    /// A struct or a map takes the cells by name, a tuple by position, and any other type the only
    /// one.
    #[inline(always)]
    pub(crate) fn of_table(wanted: Wanted) -> Self {
        match wanted {
            Wanted::Any | Wanted::Ignored | Wanted::Map | Wanted::Struct(..) => Self::ByName,
            Wanted::Tuple | Wanted::TupleStruct => Self::ByPosition,
            Wanted::Newtype(_) => Self::Wrapped,
            _ => Self::OnlyCell,
        }
    }
}

pub(crate) struct Row<'a, C> {
    pub(crate) names: &'a [String],
    pub(crate) cells: Vec<C>,
}

impl<C: Cell> Source for Row<'_, C> {
    #[inline(always)]
    fn read<'de, V: Visitor<'de>>(self, wanted: Wanted, visitor: V) -> Result<V::Value, Error> {
        match C::layout(&self, wanted) {
            Layout::ByName => {
                let names = self.names.iter().map(String::as_str);
                read_entries(names.zip(self.cells.into_iter().map(Reader)), wanted, visitor)
            }
            Layout::ByPosition => read_items(self.cells, visitor),
            Layout::OnlyCell => match <[C; 1]>::try_from(self.cells) {
                Ok([cell]) => cell.read(wanted, visitor),
                Err(cells) => Err(Error::custom(C::not_one(cells.len()))),
            },
            Layout::Wrapped => match wanted {
                Wanted::Option => visitor.visit_some(Reader(self)),
                _ => visitor.visit_newtype_struct(Reader(self)),
            },
        }
    }
}

pub(crate) fn read_items<'de, V: Visitor<'de>>(
    items: impl IntoIterator<Item: Source>,
    visitor: V,
) -> Result<V::Value, Error> {
    SeqDeserializer::new(items.into_iter().map(Reader)).deserialize_any(visitor)
}

/// An enum takes the first name for its variant.
#[inline(always)]
pub(crate) fn read_entries<'de, 'a, S: Source, V: Visitor<'de>>(
    entries: impl Iterator<Item = (&'a str, Reader<S>)>,
    wanted: Wanted,
    visitor: V,
) -> Result<V::Value, Error> {
    let entries = MapDeserializer::new(entries);
    match wanted {
        Wanted::Enum(..) => visitor.visit_enum(MapAccessDeserializer::new(entries)),
        _ => entries.deserialize_any(visitor),
    }
}

pub(crate) struct Reader<S>(pub(crate) S);

impl<S: Source> IntoDeserializer<'_, Error> for Reader<S> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

macro_rules! methods {
    ($($method:ident($($name:tt: $ty:ty),*) => $wanted:expr,)*) => {$(
        fn $method<V: Visitor<'de>>(self, $($name: $ty,)* visitor: V) -> Result<V::Value, Error> {
            self.0.read($wanted, visitor)
        }
    )*};
}

type Name = &'static str;

impl<'de, S: Source> Deserializer<'de> for Reader<S> {
    type Error = Error;

    methods! {
        deserialize_any() => Wanted::Any,
        deserialize_identifier() => Wanted::Any,
        deserialize_unit() => Wanted::Any,
        deserialize_unit_struct(_: Name) => Wanted::Any,
        deserialize_ignored_any() => Wanted::Ignored,
        deserialize_bool() => Wanted::Bool,
        deserialize_i8() => Wanted::Integer,
        deserialize_i16() => Wanted::Integer,
        deserialize_i32() => Wanted::Integer,
        deserialize_i64() => Wanted::Integer,
        deserialize_u8() => Wanted::Integer,
        deserialize_u16() => Wanted::Integer,
        deserialize_u32() => Wanted::Integer,
        deserialize_u64() => Wanted::U64,
        deserialize_i128() => Wanted::I128,
        deserialize_u128() => Wanted::U128,
        deserialize_f32() => Wanted::F32,
        deserialize_f64() => Wanted::F64,
        deserialize_char() => Wanted::Char,
        deserialize_str() => Wanted::Str,
        deserialize_string() => Wanted::String,
        deserialize_bytes() => Wanted::Bytes,
        deserialize_byte_buf() => Wanted::Bytes,
        deserialize_option() => Wanted::Option,
        deserialize_newtype_struct(name: Name) => Wanted::Newtype(name),
        deserialize_seq() => Wanted::Seq,
        deserialize_tuple(_: usize) => Wanted::Tuple,
        deserialize_tuple_struct(_: Name, _: usize) => Wanted::TupleStruct,
        deserialize_map() => Wanted::Map,
        deserialize_struct(name: Name, fields: &'static [Name]) => Wanted::Struct(name, fields),
        deserialize_enum(name: Name, variants: &'static [Name]) => Wanted::Enum(name, variants),
    }
}

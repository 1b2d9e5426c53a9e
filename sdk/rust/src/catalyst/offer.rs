//! Which stages an atom's transforms put into its [`StageTable`].
//!
//! Every element of a series with a transform in it has a type that some transform takes or gives.
//! So the table holds, for each of those types, each stage whose bounds the type meets.
//!
//! Generic code cannot ask whether a type meets a bound, but a macro can, where the type is known:
//! a method of [`Offer`] exists only if its bounds are met, and otherwise the call goes to the
//! method of [`Decline`] with the same name.

#![allow(missing_docs, reason = "hidden from the documentation")]

use std::hash::Hash;
use std::marker::PhantomData;
use std::ops::Range;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Element, Function, Integer, Predicate, StageTable, rows, stages};

/// Makes the table of an atom from an empty one and a list of `Transform: input => output`.
///
/// Each side is `owned` or `borrowed`. To ask whether a type such as `&'static str` deserializes
/// is a lifetime error instead of a no, so a borrowed side gets no stage that needs it.
#[doc(hidden)]
#[macro_export]
macro_rules! __stage_table {
    (@if borrowed $($statements:tt)*) => {};
    (@if owned $($statements:tt)*) => { $($statements)* };
    (@sources $table:ident: $($element:expr),*) => {$(
        $element.elements($table);
        $element.integers($table);
        $element.rows($table);
        $element.sift($table);
    )*};
    (@ends $table:ident: $($element:expr),*) => {$(
        $element.count($table);
        $element.collect($table);
        $element.extreme($table);
        $element.distinct($table);
    )*};
    ($table:expr,) => { $table };
    ($table:expr, $($function:ty: $input:ident => $output:ident,)+) => {{
        use $crate::__private::{Decline as _, Offer};
        let mut table = $table;
        $({
            let (function, table) = (Offer::<$function>::NEW, &mut table);
            function.map(table);
            function.filter(table);
            function.flat_map(table);

            let (input, output) = (function.input(), function.output());
            input.gather(table);
            input.part(table);
            $crate::__stage_table!(@ends table: input, input.gathered(), output, output.item());
            $crate::__stage_table! { @if $input
                function.reduce(table);
                $crate::__stage_table!(@sources table: input, input.gathered(), function.reduced());
            }
            $crate::__stage_table! { @if $output
                output.sift(table);
                output.item().sift(table);
            }
        })+
        table
    }};
}

/// The stages for a transform, or for elements of a type.
pub struct Offer<T>(PhantomData<T>);

/// Stands for an [`Offer`] of a type that does not exist, such as the item of a number.
pub struct NoOffer;

impl<T> Offer<T> {
    pub const NEW: Self = Self(PhantomData);
}

macro_rules! offers {
    ($($method:ident<$($generic:ident),*> for $ty:ty where [$($bounds:tt)*] => $stage:expr;)*) => {
        $(impl<$($generic),*> Offer<$ty> where $($bounds)* {
            pub fn $method(&self, table: &mut StageTable) {
                table.add(&$stage);
            }
        })*

        pub trait Decline {
            $(fn $method(&self, _: &mut StageTable) {})*

            fn item(&self) -> NoOffer {
                NoOffer
            }

            fn gathered(&self) -> NoOffer {
                NoOffer
            }

            fn reduced(&self) -> NoOffer {
                NoOffer
            }
        }
    };
}

offers! {
    map<F> for F where [F: Function] => stages::map::<F>;
    filter<F> for F where [F: Predicate] => stages::filter::<F>;
    flat_map<F> for F where [F: Function<Output: IntoIterator<Item: 'static>>] => stages::flat_map::<F>;
    reduce<F, T> for F where [F: Function<Input = (T, T), Output = T>, T: Element] => stages::reduce::<T, F>;

    elements<T> for T where [T: Element] => stages::elements::<T>;
    integers<T> for T where [T: Integer, Range<T>: Iterator<Item = T>] => stages::integers::<T>;
    rows<T> for T where [T: DeserializeOwned + 'static] => rows::read::<T>;
    part<K> for Range<K> where [K: Integer] => stages::part::<K>;
    gather<T> for Vec<T> where [T: 'static] => stages::gather::<T>;

    count<T> for T where [T: 'static] => stages::count::<T>;
    collect<T> for T where [T: Serialize + 'static] => stages::collect::<T>;
    extreme<T> for T where [T: Serialize + PartialOrd + 'static] => stages::extreme::<T>;
    distinct<T> for T where [T: Serialize + Eq + Hash + 'static] => stages::distinct::<T>;
    sift<T> for T where [T: Element + Eq + Hash] => stages::sift::<T>;
}

impl<T> Decline for Offer<T> {}

impl Decline for NoOffer {}

impl<F: Function> Offer<F> {
    pub fn input(&self) -> Offer<F::Input> {
        Offer::NEW
    }

    pub fn output(&self) -> Offer<F::Output> {
        Offer::NEW
    }
}

impl<T: IntoIterator> Offer<T> {
    /// What `flat_map` makes of this output.
    pub fn item(&self) -> Offer<T::Item> {
        Offer::NEW
    }
}

impl<T> Offer<Vec<T>> {
    /// What `map_segments` gathers into this input.
    pub fn gathered(&self) -> Offer<T> {
        Offer::NEW
    }
}

impl<T, F: Function<Input = (T, T), Output = T>> Offer<F> {
    /// What `reduce` joins with this transform.
    pub fn reduced(&self) -> Offer<T> {
        Offer::NEW
    }
}

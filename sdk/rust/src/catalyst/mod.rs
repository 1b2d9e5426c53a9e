//! Data-parallel work, on every core and every host of a `cluster`.
//!
//! A `#[transform]` method becomes a constant of the atom, with its name in capitals, which the
//! methods of a [`DataSet`] take. After `self` it has, in this order:
//!
//! - any references to [`Resource`]s, which are those of the host that runs it;
//! - an element, by value or by reference, or two elements for [`DataSet::reduce`];
//! - perhaps a reference marked `#[argument]`, which [`Unbound::with`] gives.
//!
//! ```no_run
//! use elements_sdk::prelude::*;
//!
//! #[derive(Atom)]
//! struct Powers;
//!
//! #[elements_sdk::hooks]
//! impl Powers {
//!     #[transform]
//!     fn power(&self, base: u64, #[argument] exponent: &u32) -> u64 {
//!         base.pow(*exponent)
//!     }
//!
//!     #[get("/cubes")]
//!     fn cubes(&self, catalyst: Catalyst) -> Result<Json<Vec<u64>>> {
//!         catalyst.range(0..1000).map(Self::POWER.with(3)).collect().map(Json)
//!     }
//! }
//! # fn main() {}
//! ```

mod data_set;
pub(crate) mod offer;
mod plan;
mod rows;
mod scalars;
mod series;
mod stages;
pub(crate) mod table;
mod transform;

use std::ops::Range;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::data_set::DataSet;
use self::plan::Cut;
use self::series::encode;
use self::table::StageTable;
pub use self::transform::{Function, Predicate, Transform, Unbound};
use crate::{Error, Resource, Result};

/// What can travel between sandboxes.
pub trait Element: Serialize + DeserializeOwned + 'static {}

impl<T: Serialize + DeserializeOwned + 'static> Element for T {}

/// The integer types whose ranges are data sets.
pub trait Integer: Element + Copy + TryFrom<i128> + TryInto<i128> {}

impl<T: Element + Copy + TryFrom<i128> + TryInto<i128>> Integer for T where
    Range<T>: Iterator<Item = T>
{
}

/// Makes data sets. Nothing runs until a [`DataSet`] is asked for a result.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Catalyst;

impl Resource for Catalyst {
    const INTERFACE: Option<&'static str> = Some("elements:atom/catalyst");

    fn open() -> Result<Self> {
        Ok(Self)
    }
}

impl Catalyst {
    /// A collection, whose elements are sent to the workers.
    pub fn collection<T: Element>(&self, elements: impl IntoIterator<Item = T>) -> DataSet<T> {
        DataSet::new(&stages::elements::<T>, cut_collection(elements.into_iter().collect()))
    }

    /// Elements in segments of your own choice.
    pub fn segments<T: Element>(&self, segments: impl IntoIterator<Item = Vec<T>>) -> DataSet<T> {
        let segments = Vec::from_iter(segments);
        let cut: Cut = Box::new(|_| Box::new(segments.into_iter().map(|segment| encode(&segment))));
        DataSet::new(&stages::elements::<T>, cut)
    }

    /// The integers of a range, of which each worker makes its own.
    pub fn range<T: Integer>(&self, range: Range<T>) -> DataSet<T>
    where
        Range<T>: Iterator<Item = T>,
    {
        DataSet::new(&stages::integers::<T>, cut_range(range, ())).known_distinct()
    }

    /// What `producer` makes of each part of a range, on the worker.
    pub fn produce<K: Integer, F>(
        &self,
        keys: Range<K>,
        producer: Transform<F>,
    ) -> DataSet<<F::Output as IntoIterator>::Item>
    where
        F: Function<Input = Range<K>, Output: IntoIterator<Item: 'static>>,
    {
        DataSet::<Range<K>>::new(&stages::part::<K>, cut_range(keys, ())).flat_map(producer)
    }

    /// The rows of a query, of which each worker reads its own through the atom's `Sql`.
    ///
    /// The statement has two `?`, for the first key of a part of `keys` and the first past it, as in
    /// `SELECT balance FROM accounts WHERE id >= ? AND id < ? ORDER BY id`.
    pub fn query<T: DeserializeOwned + 'static>(
        &self,
        statement: &str,
        keys: Range<i64>,
    ) -> DataSet<T> {
        DataSet::of_query(cut_range(keys, statement.to_owned()))
    }
}

fn cut_collection<T: Element>(elements: Vec<T>) -> Cut {
    Box::new(|size_for| {
        let size = usize::try_from(size_for(elements.len() as u128)).unwrap_or(usize::MAX);
        let mut rest = elements.into_iter();
        Box::new(std::iter::from_fn(move || {
            let segment = Vec::from_iter(rest.by_ref().take(size));
            (!segment.is_empty()).then(|| encode(&segment))
        }))
    })
}

/// Each segment is a part of the range, and `also`.
fn cut_range<T: Integer>(range: Range<T>, also: impl Serialize + 'static) -> Cut {
    Box::new(move |size_for| {
        let too_wide = || Error::invalid("the range is too wide");
        let (Ok(mut start), Ok(end)): (Result<i128, _>, Result<i128, _>) =
            (range.start.try_into(), range.end.try_into())
        else {
            return Box::new(std::iter::once(Err(too_wide())));
        };
        let size = i128::from(size_for(end.max(start).abs_diff(start)));
        Box::new(std::iter::from_fn(move || {
            let part = start..start.saturating_add(size).min(end);
            start = part.end.max(start);
            let narrow = |bound| T::try_from(bound).map_err(|_| too_wide());
            (!part.is_empty()).then(|| encode(&(narrow(part.start)?..narrow(part.end)?, &also)))
        }))
    })
}

use std::collections::HashSet;
use std::hash::Hash;
use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::plan::{Cut, Part, Plan};
use super::series::{Stage, encode};
use super::stages::{self, Firsts};
use super::{Element, Function, Predicate, StageTable, Transform, cut_collection, rows};
use crate::Result;

/// Elements, and the transforms that they are to go through. Every result keeps their order.
///
/// The first failure of any segment is the result, and cancels the other segments.
#[must_use = "nothing runs until a data set is asked for a result"]
pub struct DataSet<T> {
    /// Or the error that is to be its result.
    pub(super) plan: Result<Plan>,
    element: PhantomData<fn() -> T>,
}

impl<T: 'static> DataSet<T> {
    pub(super) fn new(source: Stage, cut: Cut) -> Self {
        Self { plan: Plan::open(Part::new(source, cut)), element: PhantomData }
    }

    pub(super) fn of_query(cut: Cut) -> Self
    where
        T: DeserializeOwned,
    {
        let mut part = Part::new(&rows::fetch, cut);
        part.is_query = true;
        part.series.push((&rows::read::<T>, Vec::new()));
        Self { plan: Plan::open(part), element: PhantomData }
    }

    pub(super) fn known_distinct(self) -> Self {
        self.change(|plan| {
            plan.is_distinct = true;
            Ok(())
        })
    }

    fn change<U>(self, change: impl FnOnce(&mut Plan) -> Result<()>) -> DataSet<U> {
        let plan = self.plan.and_then(|mut plan| change(&mut plan).map(|()| plan));
        DataSet { plan, element: PhantomData }
    }

    /// With `only_drops`, the stage makes no new elements.
    pub(super) fn then<U>(
        self,
        stage: Stage,
        argument: &impl Serialize,
        only_drops: bool,
    ) -> DataSet<U> {
        self.change(|plan| {
            let argument = encode(argument)?;
            plan.parts.iter_mut().for_each(|part| part.series.push((stage, argument.clone())));
            plan.is_distinct &= only_drops;
            Ok(())
        })
    }

    /// Cuts a collection or a range into segments of this many elements, instead of by the number
    /// of workers.
    pub fn segment_size(self, elements: u64) -> Self {
        self.change(|plan| {
            plan.segment_size = Some(elements);
            Ok(())
        })
    }

    /// Replaces each element by what the transform makes of it.
    pub fn map<F: Function<Input = T>>(self, transform: Transform<F>) -> DataSet<F::Output> {
        self.then(&stages::map::<F>, &transform.0, false)
    }

    /// Keeps the elements that the transform is true for.
    pub fn filter<F: Predicate<Input = T>>(self, transform: Transform<F>) -> Self {
        self.then(&stages::filter::<F>, &transform.0, true)
    }

    /// Replaces each element by all that the transform makes of it.
    pub fn flat_map<F>(self, transform: Transform<F>) -> DataSet<<F::Output as IntoIterator>::Item>
    where
        F: Function<Input = T, Output: IntoIterator<Item: 'static>>,
    {
        self.then(&stages::flat_map::<F>, &transform.0, false)
    }

    /// Replaces each whole segment, which may be empty, by all that the transform makes of it.
    pub fn map_segments<F>(
        self,
        transform: Transform<F>,
    ) -> DataSet<<F::Output as IntoIterator>::Item>
    where
        F: Function<Input = Vec<T>, Output: IntoIterator<Item: 'static>>,
    {
        self.then::<Vec<T>>(&stages::gather::<T>, &(), false).flat_map(transform)
    }
}

impl<T: Element + Eq + Hash> DataSet<T> {
    /// Keeps the first of each kind of element, across all segments.
    ///
    /// Unless they are known to differ, as those of a filtered range are, this runs the transforms
    /// so far and gathers the distinct elements in the calling atom.
    pub fn distinct(self) -> Self {
        self.change(|plan| if plan.is_distinct { Ok(()) } else { gather::<T>(plan, |_| true) })
    }

    /// The [distinct](Self::distinct) elements that are in `other` too.
    pub fn intersection(self, other: impl IntoIterator<Item = T>) -> Self {
        self.sift(&Vec::from_iter(other), true)
    }

    /// The [distinct](Self::distinct) elements that are not in `other`, and then those of `other`.
    pub fn union(self, other: impl IntoIterator<Item = T>) -> Self {
        let mut firsts = Firsts::default();
        firsts.extend(other);
        let other = firsts.into_vec();
        self.sift(&other, false).change(|plan| {
            plan.parts.push(Part::new(&stages::elements::<T>, cut_collection(other)));
            Ok(())
        })
    }

    /// The distinct elements that are in a set, or those that are not.
    fn sift(self, set: &[T], wanted: bool) -> Self {
        let table = StageTable::of_atom();
        if table.has(&stages::sift::<T>) || !table.has(&stages::distinct::<T>) {
            return self.then::<T>(&stages::sift::<T>, &(set, wanted), true).distinct();
        }
        // The workers give such elements, and cannot read a set of them.
        let set = HashSet::<&T>::from_iter(set);
        self.change(|plan| gather(plan, |element: &T| set.contains(element) == wanted))
    }
}

/// Runs a plan, and starts it over from the distinct elements that `keep` is true for.
fn gather<T: Element + Eq + Hash>(plan: &mut Plan, keep: impl Fn(&T) -> bool) -> Result<()> {
    let mut firsts = Firsts::default();
    plan.run(&stages::distinct::<T>, &(), |segment: Vec<T>| {
        firsts.extend(segment.into_iter().filter(&keep));
    })?;
    plan.restart(&stages::elements::<T>, cut_collection(firsts.into_vec()));
    plan.is_distinct = true;
    Ok(())
}

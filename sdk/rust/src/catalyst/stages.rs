//! What a worker does with a segment. Elements flow in batches, so a segment need not fit into
//! memory, and the host hears once for each batch which transform is at work.

use std::collections::HashSet;
use std::hash::Hash;
use std::iter;
use std::ops::Range;

use serde::Serialize;

use super::series::{Passed, damaged, decode, encode};
use super::{Element, Function, Integer, Predicate};
use crate::__private::wit::catalyst::enter;
use crate::Result;

pub(super) const BATCH: usize = 2048;

type Flow<T> = Box<dyn Iterator<Item = Result<Vec<T>>>>;

pub(super) fn flow<T: 'static>(
    batches: impl Iterator<Item = Result<Vec<T>>> + 'static,
) -> Result<Passed> {
    Ok(Box::new(Box::new(batches) as Flow<T>))
}

fn batches<T: 'static>(passed: Passed) -> Result<Flow<T>> {
    passed.downcast().map(|flow| *flow).map_err(|_| damaged())
}

fn all<T: 'static>(passed: Passed) -> Result<Vec<T>> {
    let mut all = Vec::new();
    for batch in batches(passed)? {
        all.append(&mut batch?);
    }
    Ok(all)
}

/// A stage that works on each batch by itself.
pub(super) fn each<T: 'static, U: 'static>(
    passed: Passed,
    name: &'static str,
    mut work: impl FnMut(Vec<T>) -> Result<Vec<U>> + 'static,
) -> Result<Passed> {
    flow(batches(passed)?.map(move |batch| {
        let batch = batch?;
        enter(name);
        work(batch)
    }))
}

fn finish(result: &impl Serialize) -> Result<Passed> {
    Ok(Box::new(encode(result)?))
}

pub(super) fn elements<T: Element>(_: Passed, segment: &[u8]) -> Result<Passed> {
    flow(iter::once(decode::<Vec<T>>(segment)))
}

pub(super) fn integers<T: Integer>(_: Passed, segment: &[u8]) -> Result<Passed>
where
    Range<T>: Iterator<Item = T>,
{
    let (mut range, ()): (Range<T>, ()) = decode(segment)?;
    flow(
        iter::repeat_with(move || Vec::from_iter(range.by_ref().take(BATCH)))
            .take_while(|batch| !batch.is_empty())
            .map(Ok),
    )
}

pub(super) fn part<T: Integer>(_: Passed, segment: &[u8]) -> Result<Passed> {
    let (range, ()): (Range<T>, ()) = decode(segment)?;
    flow(iter::once(Ok(vec![range])))
}

pub(super) fn map<F: Function>(passed: Passed, argument: &[u8]) -> Result<Passed> {
    let argument = decode(argument)?;
    each(passed, F::NAME, move |batch| F::apply(batch, &argument))
}

pub(super) fn flat_map<F: Function<Output: IntoIterator<Item: 'static>>>(
    passed: Passed,
    argument: &[u8],
) -> Result<Passed> {
    let argument = decode(argument)?;
    each(passed, F::NAME, move |batch| {
        Ok(F::apply(batch, &argument)?.into_iter().flatten().collect())
    })
}

pub(super) fn filter<F: Predicate>(passed: Passed, argument: &[u8]) -> Result<Passed> {
    let argument = decode(argument)?;
    each(passed, F::NAME, move |mut batch| {
        let mut verdicts = F::test(&batch, &argument)?.into_iter();
        batch.retain(|_| verdicts.next() == Some(true));
        Ok(batch)
    })
}

/// Makes the whole segment one element.
pub(super) fn gather<T: 'static>(passed: Passed, _: &[u8]) -> Result<Passed> {
    flow(iter::once(all::<T>(passed).map(|all| vec![all])))
}

/// Keeps the elements that are in a set, or those that are not.
pub(super) fn sift<T: Element + Eq + Hash>(passed: Passed, argument: &[u8]) -> Result<Passed> {
    let (set, wanted): (HashSet<T>, bool) = decode(argument)?;
    each(passed, if wanted { "intersection" } else { "union" }, move |mut batch: Vec<T>| {
        batch.retain(|element| set.contains(element) == wanted);
        Ok(batch)
    })
}

pub(super) fn collect<T: Serialize + 'static>(passed: Passed, _: &[u8]) -> Result<Passed> {
    let all = all::<T>(passed)?;
    enter("collect");
    finish(&all)
}

pub(super) fn distinct<T: Serialize + Eq + Hash + 'static>(
    passed: Passed,
    _: &[u8],
) -> Result<Passed> {
    let mut firsts = Firsts::<T>::default();
    for batch in batches(passed)? {
        let batch = batch?;
        enter("distinct");
        firsts.extend(batch);
    }
    finish(&firsts.into_vec())
}

pub(super) fn count<T: 'static>(passed: Passed, _: &[u8]) -> Result<Passed> {
    finish(&batches::<T>(passed)?.map(|batch| Ok(batch?.len() as u64)).sum::<Result<u64>>()?)
}

/// Ends in a list of one element or none, which unlike an `Option` keeps an element that is `None`.
fn fold<T: Serialize + 'static>(
    passed: Passed,
    name: &str,
    fold: impl Fn(Vec<T>) -> Result<Option<T>>,
) -> Result<Passed> {
    let mut so_far = None;
    for batch in batches(passed)? {
        let batch = batch?;
        enter(name);
        so_far = fold(so_far.into_iter().chain(batch).collect())?;
    }
    finish(&so_far.as_slice())
}

pub(super) fn extreme<T: Serialize + PartialOrd + 'static>(
    passed: Passed,
    argument: &[u8],
) -> Result<Passed> {
    let is_max = decode(argument)?;
    fold::<T>(passed, if is_max { "max" } else { "min" }, |batch| Ok(pick(batch, is_max)))
}

pub(super) fn reduce<T: Element, F: Function<Input = (T, T), Output = T>>(
    passed: Passed,
    argument: &[u8],
) -> Result<Passed> {
    let argument = decode(argument)?;
    // Neighbours are joined in rounds, so that each call has a batch of pairs and the order is kept.
    fold::<T>(passed, F::NAME, |mut round| {
        while round.len() > 1 {
            let (odd, mut even) =
                (if round.len() % 2 == 1 { round.pop() } else { None }, round.into_iter());
            round = F::apply(iter::from_fn(|| even.next().zip(even.next())).collect(), &argument)?;
            round.extend(odd);
        }
        Ok(round.pop())
    })
}

/// The last of the greatest or the first of the least, as an iterator has it. NaN does not count.
pub(super) fn pick<T: PartialOrd>(
    elements: impl IntoIterator<Item = T>,
    is_max: bool,
) -> Option<T> {
    let ordered = elements.into_iter().filter(|element| element.partial_cmp(element).is_some());
    ordered.reduce(
        |best, next| if (is_max && next >= best) || (!is_max && next < best) { next } else { best },
    )
}

/// The first of each kind of element, with its place among those.
pub(super) struct Firsts<T>(std::collections::HashMap<T, usize>);

impl<T> Default for Firsts<T> {
    fn default() -> Self {
        Self(Default::default())
    }
}

impl<T: Eq + Hash> Firsts<T> {
    pub(super) fn extend(&mut self, elements: impl IntoIterator<Item = T>) {
        for element in elements {
            let place = self.0.len();
            self.0.entry(element).or_insert(place);
        }
    }

    pub(super) fn into_vec(self) -> Vec<T> {
        let mut placed = Vec::from_iter(self.0);
        placed.sort_unstable_by_key(|(_, place)| *place);
        placed.into_iter().map(|(element, _)| element).collect()
    }
}

//! What runs a data set.

use super::plan::Cut;
use super::series::encode;
use super::{DataSet, Element, Function, Transform, stages};
use crate::Result;

impl<T: 'static> DataSet<T> {
    /// The number of elements.
    pub fn count(self) -> Result<u64> {
        let mut count = 0;
        self.plan?.run(&stages::count::<T>, &(), |more: u64| count += more)?;
        Ok(count)
    }

    /// A scalar of your own. The transform makes a value of each whole segment, which may be
    /// empty, and `combine` folds those into `first`, in order and in the calling atom.
    pub fn aggregate<F, S>(
        self,
        transform: Transform<F>,
        first: S,
        mut combine: impl FnMut(S, F::Output) -> S,
    ) -> Result<S>
    where
        F: Function<Input = Vec<T>, Output: Element>,
    {
        let values = self.then::<Vec<T>>(&stages::gather::<T>, &(), false).map(transform);
        let mut so_far = Some(first);
        values.plan?.run(&stages::collect::<F::Output>, &(), |values: Vec<F::Output>| {
            so_far = so_far.take().map(|so_far| values.into_iter().fold(so_far, &mut combine));
        })?;
        Ok(so_far.expect("it is put back after each segment"))
    }
}

impl<T: Element> DataSet<T> {
    /// All elements.
    pub fn collect(self) -> Result<Vec<T>> {
        let mut all = Vec::new();
        self.plan?.run(&stages::collect::<T>, &(), |segment: Vec<T>| all.extend(segment))?;
        Ok(all)
    }

    /// The greatest element, unless there is none. NaN does not count.
    pub fn max(self) -> Result<Option<T>>
    where
        T: PartialOrd,
    {
        self.extreme(true)
    }

    /// The least element, unless there is none. NaN does not count.
    pub fn min(self) -> Result<Option<T>>
    where
        T: PartialOrd,
    {
        self.extreme(false)
    }

    /// Joins all elements into one, unless there is none, with a transform that takes two.
    ///
    /// It must be associative, but need not be commutative.
    pub fn reduce<F: Function<Input = (T, T), Output = T>>(
        self,
        transform: Transform<F>,
    ) -> Result<Option<T>> {
        let (mut plan, mut partial) = (self.plan?, Vec::new());
        plan.run(&stages::reduce::<T, F>, &transform.0, |one: Vec<T>| partial.extend(one))?;
        if partial.len() > 1 {
            // This instance is busy with the caller, so another joins the segments' results.
            let segment = encode(&std::mem::take(&mut partial));
            let cut: Cut = Box::new(|_| Box::new(std::iter::once(segment)));
            plan.restart(&stages::elements::<T>, cut);
            plan.run(&stages::reduce::<T, F>, &transform.0, |one: Vec<T>| partial.extend(one))?;
        }
        Ok(partial.pop())
    }

    fn extreme(self, is_max: bool) -> Result<Option<T>>
    where
        T: PartialOrd,
    {
        let mut best = None;
        self.plan?.run(&stages::extreme::<T>, &is_max, |one: Vec<T>| {
            best = stages::pick(best.take().into_iter().chain(one), is_max);
        })?;
        Ok(best)
    }
}

//! Cuts a data set into segments, sends them to the workers and takes their results in order.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::rows::Page;
use super::series::{self, Stage, Step, decode, encode};
use super::{StageTable, stages};
use crate::__private::wit::catalyst::Request;
use crate::{Provision, Result};

/// Enough that lanes which end early do not idle for long when segments differ in cost.
const SEGMENTS_PER_LANE: u32 = 16;
/// So that a segment ends within its deadline, and all of it fits into a sandbox.
const LARGEST_SEGMENT: u64 = 1 << 18;
const UNDER_WAY_PER_LANE: u32 = 4;
const MOST_UNDER_WAY: u32 = 4096;

/// Gives the segments of a source, told how large they should be for a number of elements.
pub(super) type Cut =
    Box<dyn FnOnce(&dyn Fn(u128) -> u64) -> Box<dyn Iterator<Item = Result<Vec<u8>>>>>;

pub(super) struct Plan {
    request: Request,
    /// One after another.
    pub(super) parts: Vec<Part>,
    pub(super) segment_size: Option<u64>,
    /// Whether no element can be there twice.
    pub(super) is_distinct: bool,
}

pub(super) struct Part {
    source: Stage,
    cut: Cut,
    /// Set if the source fetches rows.
    pub(super) is_query: bool,
    /// The stages after the source, with their arguments.
    pub(super) series: Vec<(Stage, Vec<u8>)>,
}

impl Part {
    pub(super) fn new(source: Stage, cut: Cut) -> Self {
        Self { source, cut, is_query: false, series: Vec::new() }
    }
}

impl Plan {
    pub(super) fn open(part: Part) -> Result<Self> {
        let request = Request::open()?;
        Ok(Self { request, parts: vec![part], segment_size: None, is_distinct: false })
    }

    /// Starts over, with the same `wait-time`.
    pub(super) fn restart(&mut self, source: Stage, cut: Cut) {
        self.parts = vec![Part::new(source, cut)];
    }

    /// Runs all segments, each ending in `last`, and hands their results to `take` in order.
    pub(super) fn run<R: DeserializeOwned>(
        &mut self,
        last: Stage,
        argument: &impl Serialize,
        mut take: impl FnMut(R),
    ) -> Result<()> {
        self.run_encoded((last, &encode(argument)?), &mut |bytes| decode(bytes).map(&mut take))
    }

    fn run_encoded(
        &mut self,
        last: Step<'_>,
        take: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let (request, lanes) = (&self.request, self.request.lanes().max(1));
        let window = lanes.saturating_mul(UNDER_WAY_PER_LANE).min(MOST_UNDER_WAY);
        let size_for = |elements: u128| {
            let even = elements
                .div_ceil(lanes.saturating_mul(SEGMENTS_PER_LANE).min(MOST_UNDER_WAY).into());
            self.segment_size.unwrap_or(even.min(LARGEST_SEGMENT.into()) as u64).max(1)
        };
        let (table, mut number, mut under_way) = (StageTable::of_atom(), 0, 0);
        let mut take_until = |under_way: &mut u32, left: u32, then: Option<&[u8]>| {
            while *under_way > left {
                *under_way -= 1;
                request.next()?.map(|result| take(&result)).transpose()?;
            }
            then.map_or(Ok(()), &mut *take)
        };
        for Part { source, cut, is_query, series } in std::mem::take(&mut self.parts) {
            let rest = series.iter().map(|(stage, argument)| (*stage, &argument[..]));
            let rest = Vec::from_iter(rest.chain([last]));
            for elements in cut(&size_for) {
                match prepare(&table, (source, &elements?), &rest, is_query)? {
                    Prepared::Segment(segment) => {
                        take_until(&mut under_way, window - 1, None)?;
                        request.add(number, &segment)?;
                        under_way += 1;
                    }
                    Prepared::Result(result) => take_until(&mut under_way, 0, Some(&result))?,
                }
                number += 1;
            }
        }
        take_until(&mut under_way, 0, None)
    }
}

enum Prepared {
    Segment(Vec<u8>),
    Result(Vec<u8>),
}

/// Does in this instance what the workers have no stage for. That is never a transform.
fn prepare(
    table: &StageTable,
    source: Step<'_>,
    rest: &[Step<'_>],
    is_query: bool,
) -> Result<Prepared> {
    let after = |first: Step<'_>| table.write(&[&[first], rest].concat());
    if let Some(segment) = after(source) {
        return Ok(Prepared::Segment(segment));
    }
    let run_here = |rest: &[Step<'_>]| {
        let run = || series::run(&[&[source], rest].concat());
        // A worker would read in a scope of its own, too.
        if is_query { Provision.commit(run) } else { run() }
    };
    if is_query && rest.iter().all(|(stage, _)| table.has(*stage)) {
        let pages = run_here(&[(&stages::collect::<Page>, &[])])?;
        let segment = after((&stages::elements::<Page>, &pages));
        return segment.map(Prepared::Segment).ok_or_else(series::damaged);
    }
    run_here(rest).map(Prepared::Result)
}

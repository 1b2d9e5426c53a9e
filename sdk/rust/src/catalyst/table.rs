//! The stages that a worker can run. A segment names each by its place in this table.
//!
//! The host gives a segment only to an instance of the very component that has made it, so both
//! ends have the same table.

use std::any::Any;
use std::cell::Cell;

use super::series::{self, Stage, Step, damaged};
use super::{rows, stages};
use crate::Result;

thread_local! {
    static OF_ATOM: Cell<fn() -> StageTable> = const { Cell::new(StageTable::default) };
}

/// `#[hooks]` fills it through [`stage_table!`](crate::__private::stage_table).
#[derive(Default)]
pub struct StageTable(Vec<Stage>);

impl StageTable {
    /// For an atom whose workers read the rows of a query. Only this links SQL into a worker.
    pub fn with_sql() -> Self {
        Self(vec![&rows::fetch])
    }

    /// For an atom whose workers are sent the rows of a query.
    pub fn without_sql() -> Self {
        Self(vec![&stages::elements::<rows::Page>])
    }

    /// Says how this instance's atom makes its table.
    pub fn install(make: fn() -> Self) {
        OF_ATOM.set(make);
    }

    pub(super) fn of_atom() -> Self {
        OF_ATOM.get()()
    }

    pub(super) fn add(&mut self, stage: Stage) {
        if self.place_of(stage).is_none() {
            self.0.push(stage);
        }
    }

    fn place_of(&self, stage: Stage) -> Option<usize> {
        let id = |stage: Stage| (stage as &dyn Any).type_id();
        self.0.iter().position(|known| id(*known) == id(stage))
    }

    pub(super) fn has(&self, stage: Stage) -> bool {
        self.place_of(stage).is_some()
    }

    /// A series as a segment, unless the table lacks one of its stages.
    pub(super) fn write(&self, series: &[Step<'_>]) -> Option<Vec<u8>> {
        let mut segment = Vec::new();
        for &(stage, argument) in series {
            segment.extend(u32::try_from(self.place_of(stage)?).ok()?.to_le_bytes());
            segment.extend(u32::try_from(argument.len()).ok()?.to_le_bytes());
            segment.extend(argument);
        }
        Some(segment)
    }

    fn read<'a>(&self, mut segment: &'a [u8]) -> Option<Vec<Step<'a>>> {
        let number = |bytes: &[u8; 4]| usize::try_from(u32::from_le_bytes(*bytes)).ok();
        let mut series = Vec::new();
        while !segment.is_empty() {
            let (place, rest) = segment.split_first_chunk()?;
            let (length, rest) = rest.split_first_chunk()?;
            let (argument, rest) = rest.split_at_checked(number(length)?)?;
            series.push((*self.0.get(number(place)?)?, argument));
            segment = rest;
        }
        Some(series)
    }

    /// Runs a segment, which may come from anywhere.
    pub(crate) fn run(&self, segment: &[u8]) -> Result<Vec<u8>> {
        series::run(&self.read(segment).ok_or_else(damaged)?)
    }
}

#[cfg(test)]
mod tests {
    use super::series::{decode, encode};
    use super::*;

    const SOURCE: Stage = &stages::elements::<i64>;
    const COUNT: Stage = &stages::count::<i64>;
    const COUNT_TEXTS: Stage = &stages::count::<String>;

    fn table() -> StageTable {
        StageTable(vec![SOURCE, COUNT, COUNT_TEXTS])
    }

    fn segment(stages: &[Stage]) -> Vec<u8> {
        let elements = encode(&[4, 5, 6]).unwrap();
        table().write(&Vec::from_iter(stages.iter().map(|stage| (*stage, &elements[..])))).unwrap()
    }

    #[test]
    fn a_series_runs_from_its_bytes() {
        assert_eq!(decode(&table().run(&segment(&[SOURCE, COUNT])).unwrap()), Ok(3));
    }

    #[test]
    fn a_stage_that_the_table_lacks_cannot_be_sent() {
        assert_eq!(table().write(&[(&stages::count::<u64>, &[])]), None);
    }

    #[test]
    fn a_segment_that_is_cut_short_or_runs_on_is_damaged() {
        let whole = segment(&[SOURCE, COUNT]);
        for length in 0..whole.len() {
            assert_eq!(table().run(&whole[..length]), Err(damaged()), "{length}");
        }
        assert_eq!(table().run(&[&whole[..], &[0]].concat()), Err(damaged()));
    }

    #[test]
    fn a_place_or_a_length_past_the_end_is_damaged() {
        for (offset, number) in [(0, 3), (0, u32::MAX), (4, 1000), (4, u32::MAX)] {
            let mut forged = segment(&[SOURCE, COUNT]);
            forged[offset..][..4].copy_from_slice(&number.to_le_bytes());
            assert_eq!(table().run(&forged), Err(damaged()));
        }
    }

    #[test]
    fn stages_that_do_not_fit_together_are_damaged() {
        for stages in [&[COUNT][..], &[SOURCE, COUNT_TEXTS], &[SOURCE, COUNT, COUNT], &[SOURCE]] {
            assert_eq!(table().run(&segment(stages)), Err(damaged()));
        }
    }
}

//! Tables, whose header carries the commands of every row.

use crate::command::Command;
use crate::document::{Block, Row, Slot, Step, in_running_order};

#[derive(Default)]
pub(crate) struct Table {
    /// For each column.
    header: Vec<Vec<Step>>,
    verify: Option<Step>,
    rows: Vec<Row>,
    /// The cells that the current row has had.
    column: usize,
    pub(crate) has_body: bool,
}

impl Table {
    pub(crate) fn width(&self) -> usize {
        self.header.len()
    }

    pub(crate) fn has_commands(&self) -> bool {
        self.verify.is_some() || self.header.iter().any(|steps| !steps.is_empty())
    }

    pub(crate) fn add_column(&mut self, steps: Vec<Step>) -> Result<(), &'static str> {
        let is_verify = |step: &Step| matches!(*step.command, Command::VerifyRows(..));
        let (verifies, steps): (Vec<_>, _) = steps.into_iter().partition(is_verify);
        self.header.push(steps);
        let is_second = verifies.into_iter().any(|step| self.verify.replace(step).is_some());
        if is_second { Err("a table can have only one `c:verify-rows`") } else { Ok(()) }
    }

    pub(crate) fn add_row(&mut self, line: usize, slot: Slot) {
        self.rows.push(Row { line, slot, steps: Vec::new() });
        self.column = 0;
    }

    /// Returns how many commands the cell has got from the header.
    pub(crate) fn add_cell(&mut self, slot: Slot, text: &str, own: Vec<Step>) -> usize {
        let (Some(row), Some(header)) = (self.rows.last_mut(), self.header.get(self.column)) else {
            return 0;
        };
        let line = row.line;
        let copy = |step: &Step| Step { text: text.trim().to_owned(), line, slot, ..step.clone() };
        row.steps.extend(header.iter().map(copy).chain(own));
        self.column += 1;
        header.len()
    }

    /// The rows that `verify-rows` finds beyond the table's show in the slot `surplus`.
    pub(crate) fn into_blocks(self, surplus: Slot) -> Vec<Block> {
        let rows = self.rows.into_iter();
        let rows = rows.map(|row| Row { steps: in_running_order(row.steps), ..row });
        match self.verify {
            Some(step) => vec![Block::Rows(Step { slot: surplus, ..step }, rows.collect())],
            None => {
                let rows = rows.filter(|row| !row.steps.is_empty());
                rows.map(|row| Block::Steps(row.steps)).collect()
            }
        }
    }
}

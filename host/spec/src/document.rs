//! A specification that has been read.

use std::collections::HashSet;
use std::rc::Rc;

use pulldown_cmark::Event;

use crate::command::Command;

/// A place on the page that shows a result: a link, a cell, or the end of a table.
pub(crate) type Slot = usize;

#[derive(Default)]
pub(crate) struct Document {
    pub(crate) page: Vec<Piece>,
    /// What runs at the start of every example.
    pub(crate) before: Vec<Block>,
    pub(crate) examples: Vec<Example>,
}

pub(crate) enum Piece {
    Prose(Event<'static>),
    /// With the commands there, for a tooltip.
    Open(Slot, String),
    Close(Slot),
    /// With the table's width.
    SurplusRows(Slot, usize),
}

pub(crate) struct Example {
    pub(crate) name: String,
    pub(crate) line: usize,
    /// Its heading. The commands outside all named examples have none.
    pub(crate) slot: Option<Slot>,
    pub(crate) blocks: Vec<Block>,
}

pub(crate) enum Block {
    /// A paragraph or a row.
    Steps(Vec<Step>),
    /// A table under `verify-rows`.
    Rows(Step, Vec<Row>),
}

pub(crate) struct Row {
    pub(crate) line: usize,
    /// Its first cell.
    pub(crate) slot: Slot,
    pub(crate) steps: Vec<Step>,
}

#[derive(Clone)]
pub(crate) struct Step {
    pub(crate) command: Rc<Command>,
    /// The command as it is written.
    pub(crate) title: Rc<str>,
    pub(crate) text: String,
    pub(crate) line: usize,
    pub(crate) slot: Slot,
}

/// Moves the first set of each variable to the front, so that a sentence can name its result
/// before its input.
pub(crate) fn in_running_order(steps: Vec<Step>) -> Vec<Step> {
    let mut seen = HashSet::new();
    let (mut sets, others): (Vec<_>, Vec<_>) = steps.into_iter().partition(
        |step| matches!(&*step.command, Command::Set(name) if seen.insert(name.clone())),
    );
    sets.extend(others);
    sets
}

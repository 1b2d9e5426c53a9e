//! A series of stages: what a segment goes through, and the values that travel with it.

use std::any::Any;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Result};

/// What passes from stage to stage. The types of [`DataSet`](super::DataSet) see to it that it
/// fits, and each stage checks that it does.
pub(super) type Passed = Box<dyn Any>;

/// A function that takes what the stage before has given, and its own argument.
///
/// It is no function pointer, because only a function's type tells it from all others for certain.
pub(super) type Stage = &'static dyn StageFunction;

pub(super) trait StageFunction: Any + Fn(Passed, &[u8]) -> Result<Passed> {}

impl<F: Any + Fn(Passed, &[u8]) -> Result<Passed>> StageFunction for F {}

/// A stage with its argument.
pub(super) type Step<'a> = (Stage, &'a [u8]);

pub(super) fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    rmp_serde::to_vec_named(value)
        .map_err(|error| Error::invalid(format!("cannot send a value: {error}")))
}

pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    rmp_serde::from_slice(bytes)
        .map_err(|error| Error::invalid(format!("cannot read a value back: {error}")))
}

pub(super) fn damaged() -> Error {
    Error::invalid("the segment is damaged")
}

/// Runs a series that begins with a source and ends in bytes.
pub(super) fn run(series: &[Step<'_>]) -> Result<Vec<u8>> {
    let mut passed: Passed = Box::new(());
    for (stage, argument) in series {
        passed = stage(passed, argument)?;
    }
    passed.downcast().map(|bytes| *bytes).map_err(|_| damaged())
}

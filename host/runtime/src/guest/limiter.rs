use elements_provision::format_size;
use elements_scope::{Failure, Kind};
use wasmtime::ResourceLimiter;

use crate::engine::TABLE_ELEMENTS;

/// Counts all memories of an instance together, and all its tables.
///
/// Passing a limit traps instead of failing the `grow`, so that the log names the setting and not
/// some allocator's panic.
pub(super) struct Limiter {
    memory_limit: usize,
    memory: usize,
    table_elements: usize,
}

impl Limiter {
    pub(super) fn new(memory_limit: usize) -> Self {
        Self { memory_limit, memory: 0, table_elements: 0 }
    }
}

impl ResourceLimiter for Limiter {
    fn memory_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        grow(
            &mut self.memory,
            desired.saturating_sub(current),
            self.memory_limit,
            maximum.is_none_or(|maximum| desired <= maximum),
        )
        .map_err(|limit| {
            let limit = format_size(limit as u64);
            refusal(format!(
                "the atom needs more than its memory limit of {limit} (`limits.memory`)"
            ))
        })
    }

    fn table_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        grow(
            &mut self.table_elements,
            desired.saturating_sub(current),
            TABLE_ELEMENTS,
            maximum.is_none_or(|maximum| desired <= maximum),
        )
        .map_err(|limit| refusal(format!("the atom needs more than {limit} table elements")))
    }
}

/// Adds `more` to `total` if the module's own maximum `allows` it. Fails with the limit.
fn grow(total: &mut usize, more: usize, limit: usize, allows: bool) -> Result<bool, usize> {
    let grown = total.checked_add(more).filter(|&grown| grown <= limit).ok_or(limit)?;
    if allows {
        *total = grown;
    }
    Ok(allows)
}

fn refusal(message: String) -> wasmtime::Error {
    wasmtime::Error::new(Failure::new(Kind::Limit, message))
}

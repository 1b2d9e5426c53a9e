//! What the applications of all tests have in common.

use std::sync::{Arc, LazyLock};

use elements_runtime::{Host, Options};

use super::stand_in::StandInBuiltin;
use crate::{Result, text};

/// There is one, because its pool of instances takes terabytes of address space.
pub(super) fn host() -> Result<&'static Host> {
    static HOST: LazyLock<Result<Host>> = LazyLock::new(|| {
        let mut options = Options::default();
        (options.cache, options.builtins) = (Options::default_cache(), elements_builtins::all());
        options.builtins.push(Arc::new(StandInBuiltin));
        Host::new(options).map_err(text)
    });
    HOST.as_ref().map_err(String::clone)
}

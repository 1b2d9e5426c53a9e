//! Closures in the place of an atom.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{panic_text, text};

/// Closures that answer the calls to an atom. A path converts into one too, for another component,
/// which gets the atom's `config`.
///
/// ```
/// # use elements_testkit::StandIn;
/// let curt = StandIn::new().function("greeter.greet", |name: String| format!("Hi {name}"));
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct StandIn(pub(super) elements_harness::StandIn);

impl StandIn {
    /// One that offers nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Answers `INTERFACE.FUNCTION`, in which the interface may have its package before it.
    ///
    /// `answer` gets the only argument, or a tuple of them all. Values pass through serde, with
    /// fields in `snake_case` and cases in `PascalCase`. For the SDK's error, `Err("message")` will
    /// do. A panic in `answer`, or a call that has no answer, traps the caller and fails the test.
    pub fn function<A: DeserializeOwned, R: Serialize>(
        mut self,
        name: &str,
        answer: impl Fn(A) -> R + Send + Sync + 'static,
    ) -> Self {
        let function = move |arguments: Value| {
            let typed = A::deserialize(&arguments)
                .map_err(|error| format!("it cannot take {arguments}: {error}"))?;
            serde_json::to_value(answer(typed)).map_err(text)
        };
        let guarded = move |arguments| {
            catch_unwind(AssertUnwindSafe(|| function(arguments)))
                .map_err(|panic| format!("it panicked: {}", panic_text(&*panic)))?
        };
        self.0.functions.insert(name.replace('_', "-"), Arc::new(guarded));
        self
    }
}

impl<P: Into<PathBuf>> From<P> for StandIn {
    fn from(component: P) -> Self {
        Self(elements_harness::StandIn { component: Some(component.into()), ..Default::default() })
    }
}

impl fmt::Debug for StandIn {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_list().entries(&self.0.component).entries(self.0.functions.keys()).finish()
    }
}

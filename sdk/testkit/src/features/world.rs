//! What the steps of one scenario share.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::fmt;

use cucumber::gherkin::Step;
use elements_harness::Driver;

use crate::guard::argument_of_step;
use crate::{Argument, Response, Result, or_panic};

const UNSTARTED: &str = "the world has no application\n  help: run the features with `Features`";

/// The world of a scenario that [`Features`](crate::Features) runs. It has steps for data sets,
/// scripts, requests, jobs and transactions, and the attributes of `cucumber` add more.
///
/// ```
/// use elements_testkit::{Sql, World};
///
/// #[cucumber::given(expr = "{word} is bankrupt")]
/// async fn bankrupt(world: &mut World, owner: String) {
///     let sql: Sql = world.get().await;
///     sql.execute("UPDATE accounts SET balance = 0 WHERE owner = ?", (owner,)).await.unwrap();
/// }
/// # fn main() {}
/// ```
#[derive(Default, cucumber::World)]
pub struct World {
    pub(super) driver: Option<Driver>,
    pub(super) answer: Option<Response>,
    states: HashMap<TypeId, Box<dyn Any>>,
}

impl World {
    /// One of the things that a test takes as arguments, such as the `App` or `Sql`.
    ///
    /// # Panics
    ///
    /// If the settings do not provide for it.
    pub async fn get<A: Argument>(&self) -> A {
        or_panic(argument_of_step(self.driver.as_ref().expect(UNSTARTED)).await)
    }

    /// The answer to the last request that a step of the kit has sent.
    ///
    /// # Panics
    ///
    /// If there has been none.
    #[track_caller]
    pub fn answer(&self) -> &Response {
        assert!(self.driver.is_some(), "{UNSTARTED}");
        self.answer.as_ref().expect("no request has been sent")
    }

    /// The scenario's value of a type of your own, which starts as its default.
    pub fn state<T: Default + 'static>(&mut self) -> &mut T {
        let state = self.states.entry(TypeId::of::<T>()).or_insert_with(|| Box::new(T::default()));
        state.downcast_mut().expect("a state is kept under its own type")
    }

    pub(super) fn driver(&mut self) -> &mut Driver {
        self.driver.as_mut().expect(UNSTARTED)
    }
}

impl fmt::Debug for World {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("World").finish_non_exhaustive()
    }
}

/// The text between `"""` under a step, without the media type that may follow the quotes.
pub(super) fn doc_string(step: &Step) -> Result<&str> {
    let text =
        step.docstring.as_deref().ok_or("the step needs a text between `\"\"\"` under it")?;
    Ok(text.split_once('\n').map_or(text, |(_, rest)| rest).trim())
}

pub(super) fn table(step: &Step) -> Result<&[Vec<String>]> {
    Ok(&step.table.as_ref().ok_or("the step needs a table under it")?.rows)
}

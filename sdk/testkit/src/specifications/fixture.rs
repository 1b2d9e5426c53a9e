//! Rust functions as fixtures.

use std::fmt::Display;
use std::panic::AssertUnwindSafe;

use elements_harness::Driver;
use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::guard::argument_of_step;
use crate::{Argument, Result, text};

/// A function that a specification can call: an `async fn` that takes an [`Argument`] and then up
/// to six values that deserialize, and returns a `Result` whose value serializes.
///
/// The text of a link is a `String`, or is read as JSON: `100` is a number where one is wanted.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a fixture",
    note = "a fixture is `async fn(App, VALUES...) -> Result<impl Serialize, impl Display>`; the first argument may be anything that a test takes, a pair of those, or `()`"
)]
pub trait Fixture<Signature>: 'static {
    #[doc(hidden)]
    fn call<'a>(&'a self, call: Call<'a>) -> LocalBoxFuture<'a, Result<Value>>;
}

/// Other crates cannot name it, which seals [`Fixture`].
pub struct Call<'a>(&'a Driver, Vec<Value>);

macro_rules! fixtures {
    ($($count:literal: $($value:ident)*;)*) => {$(
        impl<Function, Running, First, Output, Error, $($value),*> Fixture<(First, $($value,)*)> for Function
        where
            Function: Fn(First, $($value),*) -> Running + 'static,
            Running: Future<Output = Result<Output, Error>>,
            First: Argument,
            Output: Serialize,
            Error: Display,
            $($value: DeserializeOwned,)*
        {
            fn call<'a>(&'a self, Call(driver, values): Call<'a>) -> LocalBoxFuture<'a, Result<Value>> {
                Box::pin(async move {
                    let _values = &mut values.into_iter();
                    let (wanted, given) = ($count, _values.len());
                    if given != wanted {
                        return Err(format!("the function takes {wanted} arguments, and got {given}"));
                    }
                    let running = self(argument_of_step(driver).await?, $(convert::<$value>(_values.next())?),*);
                    serde_json::to_value(running.await.map_err(text)?).map_err(text)
                })
            }
        }
    )*};
}

fixtures! { 0: ; 1: A; 2: A B; 3: A B C; 4: A B C D; 5: A B C D E; 6: A B C D E F; }

fn convert<T: DeserializeOwned>(value: Option<Value>) -> Result<T> {
    let value = value.unwrap_or_default();
    let respelled = || match &value {
        Value::String(text) => serde_json::from_str(text).ok(),
        Value::Number(number) => T::deserialize(Value::from(number.to_string())).ok(),
        _ => None,
    };
    T::deserialize(&value)
        .or_else(|error| respelled().ok_or_else(|| format!("an argument does not fit: {error}")))
}

type Erased = dyn for<'a> Fn(Call<'a>) -> LocalBoxFuture<'a, Result<Value>>;

/// A [`Fixture`] without its type.
pub(super) struct Function(Box<Erased>);

impl Function {
    pub(super) fn new<Signature: 'static>(fixture: impl Fixture<Signature>) -> Self {
        let fixture = std::rc::Rc::new(fixture);
        Self(Box::new(move |call| {
            let fixture = fixture.clone();
            Box::pin(async move { Fixture::call(&*fixture, call).await })
        }))
    }

    pub(super) async fn call(&self, driver: &Driver, values: Vec<Value>) -> Result<Value> {
        caught(self.0(Call(driver, values))).await?
    }
}

/// A panic, such as that of `assert_status`, is a failure for the report like any other.
pub(super) async fn caught<T>(work: impl Future<Output = T>) -> Result<T> {
    AssertUnwindSafe(work)
        .catch_unwind()
        .await
        .map_err(|panic| crate::panic_text(&*panic).to_owned())
}

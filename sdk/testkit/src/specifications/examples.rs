//! The author's fixtures and hooks, on top of the built-in commands.

use std::path::Path;

use elements_spec::{Fixtures, Returned};
use serde_json::Value;

use super::Specifications;
use super::fixture::Function;
use crate::Result;

pub(super) struct Examples<'a> {
    owner: &'a Specifications,
    inner: elements_harness::Examples,
}

impl<'a> Examples<'a> {
    pub(super) fn new(owner: &'a Specifications, file: &Path) -> Self {
        let settings = owner.test.clone().into_settings();
        Self { owner, inner: elements_harness::Examples::new(settings, file) }
    }

    async fn hook(&self, function: &Option<Function>, name: &str) -> Result<()> {
        let Some(function) = function else { return Ok(()) };
        let result = function.call(self.inner.driver()?, Vec::new()).await;
        result.map(drop).map_err(|cause| format!("the hook `{name}` failed: {cause}"))
    }
}

impl Fixtures for Examples<'_> {
    fn names(&self) -> Vec<String> {
        self.owner.fixtures.keys().cloned().chain(self.inner.names()).collect()
    }

    async fn start(&mut self) -> Result<()> {
        self.inner.start().await?;
        if let Err(error) = self.hook(&self.owner.before_example, "before_example").await {
            return self.inner.finish(false).await.and(Err(error));
        }
        Ok(())
    }

    async fn call(&mut self, name: &str, values: Vec<Value>) -> Result<Returned> {
        let Some((function, steps)) = self.owner.fixtures.get(name) else {
            return self.inner.call(name, values).await;
        };
        let call = function.call(self.inner.driver()?, values);
        match steps {
            Some(steps) => self.inner.surround(steps.clone(), call).await,
            None => Ok(Returned { value: call.await?, assertion: None }),
        }
    }

    async fn finish(&mut self, has_passed: bool) -> Result<()> {
        let hooked = self.hook(&self.owner.after_example, "after_example").await;
        let finished = self.inner.finish(has_passed && hooked.is_ok()).await;
        hooked.and(finished)
    }

    fn note(&self) -> Option<String> {
        self.inner.note()
    }
}

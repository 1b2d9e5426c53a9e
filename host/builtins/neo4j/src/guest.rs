//! `elements:atom/neo4j`.

use elements_runtime::Guest;
use elements_runtime::errors::Error;
use wasmtime::component::Resource;

use super::session::Session;
use super::{tokens, wit};

pub(super) const INTERFACE: &str = "elements:atom/neo4j@0.1.1";

impl wit::Host for Guest {}

impl wit::HostGraph for Guest {
    async fn open(&mut self, name: Option<String>) -> Result<Resource<Session>, Error> {
        let source = self.service(INTERFACE, name.as_deref())?;
        let session = Session::new(source, self.scope()?, self.limits().query_result);
        Ok(self.new_handle(session)?)
    }

    async fn execute(
        &mut self,
        handle: Resource<Session>,
        statement: String,
        params: wit::Fields,
    ) -> Result<(), Error> {
        self.handle(&handle)?.run(&statement, tokens::read(params)?, false).await?;
        Ok(())
    }

    async fn query(
        &mut self,
        handle: Resource<Session>,
        statement: String,
        params: wit::Fields,
    ) -> Result<Vec<wit::Fields>, Error> {
        let rows = self.handle(&handle)?.run(&statement, tokens::read(params)?, true).await?;
        Ok(rows.into_iter().map(tokens::write).collect())
    }

    async fn drop(&mut self, handle: Resource<Session>) -> wasmtime::Result<()> {
        self.drop_handle(handle).map(drop)
    }
}

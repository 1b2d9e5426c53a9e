//! `elements:atom/cassandra`.

use elements_runtime::Guest;
use elements_runtime::errors::Error;
use wasmtime::component::Resource;

use super::session::Session;
use super::wit::{self, Request, Rows};

impl wit::Host for Guest {}

impl wit::HostKeyspace for Guest {
    async fn open(&mut self, name: Option<String>) -> Result<Resource<Session>, Error> {
        let session = Session {
            keyspace: self.service(super::INTERFACE, name.as_deref())?,
            resources: self.scope()?,
            result_limit: usize::try_from(self.limits().query_result).unwrap_or(usize::MAX),
        };
        Ok(self.new_handle(session)?)
    }

    async fn query(&mut self, handle: Resource<Session>, request: Request) -> Result<Rows, Error> {
        let session = self.handle(&handle)?;
        Ok(session.run(session.query(request)).await?)
    }

    async fn page(
        &mut self,
        handle: Resource<Session>,
        request: Request,
        size: u32,
        position: Option<Vec<u8>>,
    ) -> Result<(Rows, Option<Vec<u8>>), Error> {
        let session = self.handle(&handle)?;
        Ok(session.run(session.page(request, size, position)).await?)
    }

    async fn execute(&mut self, handle: Resource<Session>, request: Request) -> Result<(), Error> {
        let session = self.handle(&handle)?;
        Ok(session.run(session.execute(request)).await?)
    }

    async fn apply(
        &mut self,
        handle: Resource<Session>,
        request: Request,
    ) -> Result<(bool, Rows), Error> {
        let session = self.handle(&handle)?;
        Ok(session.run(session.apply(request)).await?)
    }

    async fn drop(&mut self, handle: Resource<Session>) -> wasmtime::Result<()> {
        self.drop_handle(handle).map(drop)
    }
}

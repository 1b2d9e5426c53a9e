use elements_runtime::Guest;
use elements_runtime::errors::Error;
use wasmtime::component::Resource;

use super::{INTERFACE, Manager};
use crate::guest::open_session;
use crate::values::{row_from_wit, row_into_wit};
use crate::wit::entities::{self as wit, Lock, Row, Selection, Term};

impl wit::Host for Guest {}

impl wit::HostManager for Guest {
    async fn open(&mut self, name: Option<String>) -> Result<Resource<Manager>, Error> {
        let session = open_session(self, INTERFACE, name.as_deref())?;
        let catalog = session.source.entities.catalog(self.declared()?)?;
        Ok(self.new_handle(Manager { session, catalog })?)
    }

    async fn persist(
        &mut self,
        handle: Resource<Manager>,
        entity: String,
        row: Row,
    ) -> Result<Row, Error> {
        Ok(row_into_wit(self.handle(&handle)?.table(&entity)?.persist(row_from_wit(row)).await?))
    }

    async fn find(
        &mut self,
        handle: Resource<Manager>,
        entity: String,
        key: Row,
        lock: Lock,
    ) -> Result<Option<Row>, Error> {
        Ok(self
            .handle(&handle)?
            .table(&entity)?
            .find(row_from_wit(key), lock)
            .await?
            .map(row_into_wit))
    }

    async fn merge(
        &mut self,
        handle: Resource<Manager>,
        entity: String,
        row: Row,
    ) -> Result<Row, Error> {
        Ok(row_into_wit(self.handle(&handle)?.table(&entity)?.merge(row_from_wit(row)).await?))
    }

    async fn remove(
        &mut self,
        handle: Resource<Manager>,
        entity: String,
        row: Row,
    ) -> Result<bool, Error> {
        Ok(self.handle(&handle)?.table(&entity)?.remove(row_from_wit(row)).await?)
    }

    async fn select(
        &mut self,
        handle: Resource<Manager>,
        entity: String,
        selection: Selection,
    ) -> Result<Vec<Row>, Error> {
        Ok(self
            .handle(&handle)?
            .table(&entity)?
            .select(selection)
            .await?
            .into_iter()
            .map(row_into_wit)
            .collect())
    }

    async fn count(
        &mut self,
        handle: Resource<Manager>,
        entity: String,
        filter: Vec<Term>,
    ) -> Result<u64, Error> {
        Ok(self.handle(&handle)?.table(&entity)?.count(filter).await?)
    }

    async fn drop(&mut self, handle: Resource<Manager>) -> wasmtime::Result<()> {
        self.drop_handle(handle).map(drop)
    }
}

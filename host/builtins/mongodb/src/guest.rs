//! `elements:atom/mongodb`.

use elements_drivers::mongodb::bson::{Bson, Document, doc};
use elements_runtime::Guest;
use elements_runtime::errors::Error;
use wasmtime::component::{HasSelf, Linker, Resource};

pub(super) use self::elements::atom::mongodb::Change;
use self::elements::atom::mongodb::{self as wit, Updated};
use super::commands;
use super::cursor::{Cursor, over_limit};
use super::guard::{invalid, malformed};
use super::session::Session;

wasmtime::component::bindgen!({
    path: "wit",
    interfaces: "import elements:atom/mongodb@0.1.1;",
    imports: { default: async },
    with: {
        "elements:atom/errors": elements_runtime::errors,
        "elements:atom/mongodb.database": crate::session::Session,
        "elements:atom/mongodb.cursor": crate::cursor::Cursor,
    },
});

pub(super) const INTERFACE: &str = "elements:atom/mongodb@0.1.1";

type Bytes = Vec<u8>;

pub(super) fn link(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    wit::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)
}

fn number(answer: &Document, name: &str) -> u64 {
    let number = answer.get(name).and_then(|n| n.as_i64().or(n.as_i32().map(i64::from)));
    number.unwrap_or_default().unsigned_abs()
}

impl wit::Host for Guest {}

impl wit::HostDatabase for Guest {
    async fn open(&mut self, name: Option<String>) -> Result<Resource<Session>, Error> {
        let source = self.service(INTERFACE, name.as_deref())?;
        let session = Session::new(source, self.scope()?, self.limits().query_result);
        Ok(self.new_handle(session)?)
    }

    async fn find(
        &mut self,
        handle: Resource<Session>,
        collection: String,
        filter: Bytes,
        options: Bytes,
    ) -> Result<Vec<Bytes>, Error> {
        let command = commands::find(&collection, filter, options)?;
        Ok(Cursor::all(self.handle(&handle)?.clone(), command).await?)
    }

    async fn find_cursor(
        &mut self,
        handle: Resource<Session>,
        collection: String,
        filter: Bytes,
        options: Bytes,
    ) -> Result<Resource<Cursor>, Error> {
        let command = commands::find(&collection, filter, options)?;
        let cursor = Cursor::open(self.handle(&handle)?.clone(), command).await?;
        Ok(self.new_handle(cursor)?)
    }

    async fn aggregate(
        &mut self,
        handle: Resource<Session>,
        collection: String,
        pipeline: Vec<Bytes>,
        options: Bytes,
    ) -> Result<Vec<Bytes>, Error> {
        let command = commands::aggregate(&collection, pipeline, options)?;
        Ok(Cursor::all(self.handle(&handle)?.clone(), command).await?)
    }

    async fn aggregate_cursor(
        &mut self,
        handle: Resource<Session>,
        collection: String,
        pipeline: Vec<Bytes>,
        options: Bytes,
    ) -> Result<Resource<Cursor>, Error> {
        let command = commands::aggregate(&collection, pipeline, options)?;
        let cursor = Cursor::open(self.handle(&handle)?.clone(), command).await?;
        Ok(self.new_handle(cursor)?)
    }

    async fn count(
        &mut self,
        handle: Resource<Session>,
        collection: String,
        filter: Bytes,
        options: Bytes,
    ) -> Result<u64, Error> {
        let command = commands::count(&collection, filter, options)?;
        let answer = Cursor::all(self.handle(&handle)?.clone(), command).await?;
        let Some(answer) = answer.first() else { return Ok(0) };
        Ok(number(&Document::from_reader(&answer[..]).map_err(malformed)?, "n"))
    }

    async fn insert(
        &mut self,
        handle: Resource<Session>,
        collection: String,
        documents: Vec<Bytes>,
    ) -> Result<Vec<Bytes>, Error> {
        let (commands, ids) = commands::insert(&collection, documents)?;
        let session = self.handle(&handle)?;
        for command in commands {
            session.write(command).await?;
        }
        Ok(ids)
    }

    async fn update(
        &mut self,
        handle: Resource<Session>,
        collection: String,
        filter: Bytes,
        change: Change,
        many: bool,
        options: Bytes,
    ) -> Result<Updated, Error> {
        let command = commands::update(&collection, filter, change, many, options)?;
        let answer = self.handle(&handle)?.write(command).await?;
        let made = answer.get_array("upserted").ok();
        let id = made.and_then(|made| made.first()?.as_document()?.get("_id"));
        Ok(Updated {
            matched: number(&answer, "n").saturating_sub(id.is_some().into()),
            modified: number(&answer, "nModified"),
            upserted: id.map(|id| doc! {"_id": id}.to_vec()).transpose().map_err(malformed)?,
        })
    }

    async fn find_and_update(
        &mut self,
        handle: Resource<Session>,
        collection: String,
        filter: Bytes,
        change: Change,
        options: Bytes,
    ) -> Result<Option<Bytes>, Error> {
        let command = commands::find_and_update(&collection, filter, change, options)?;
        let session = self.handle(&handle)?;
        let Some(Bson::Document(found)) = session.write(command).await?.remove("value") else {
            return Ok(None);
        };
        let found = found.to_vec().map_err(malformed)?;
        if found.len() > session.result_limit {
            // The document has changed, which must not commit as the work of a call that failed.
            let failure = over_limit(session.result_limit);
            session.resources.doom(&failure);
            return Err(failure.into());
        }
        Ok(Some(found))
    }

    async fn delete(
        &mut self,
        handle: Resource<Session>,
        collection: String,
        filter: Bytes,
        many: bool,
        options: Bytes,
    ) -> Result<u64, Error> {
        let command = commands::delete(&collection, filter, many, options)?;
        Ok(number(&self.handle(&handle)?.write(command).await?, "n"))
    }

    async fn drop(&mut self, handle: Resource<Session>) -> wasmtime::Result<()> {
        self.drop_handle(handle).map(drop)
    }
}

impl wit::HostCursor for Guest {
    async fn next(&mut self, handle: Resource<Cursor>, most: u32) -> Result<Vec<Bytes>, Error> {
        if most == 0 {
            return Err(invalid("`max-documents` must be at least 1").into());
        }
        Ok(self.handle(&handle)?.page(most as usize).await?)
    }

    async fn drop(&mut self, handle: Resource<Cursor>) -> wasmtime::Result<()> {
        self.drop_handle(handle).map(drop)
    }
}

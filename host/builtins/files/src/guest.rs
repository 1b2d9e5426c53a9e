//! `elements:atom/files`.

use std::sync::Arc;

use elements_runtime::Guest;
use elements_runtime::errors::Error;
use elements_scope::{Failure, Resources};
use wasmtime::component::{HasSelf, Linker, Resource};

use self::elements::atom::files::{self as wit, Entry};
use super::Files;
use super::changes::Changes;

wasmtime::component::bindgen!({
    path: "wit",
    interfaces: "import elements:atom/files@0.1.1;",
    imports: { default: async },
    with: {
        "elements:atom/errors": elements_runtime::errors,
        "elements:atom/files.folder": Folder,
    },
});

pub(super) const INTERFACE: &str = "elements:atom/files@0.1.1";

pub(super) fn link(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    wit::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)
}

/// What an atom's handle stands for.
#[derive(Clone)]
pub struct Folder(Arc<Files>, Resources);

async fn with<T: Send + 'static>(
    guest: &mut Guest,
    handle: &Resource<Folder>,
    work: impl FnOnce(&mut Changes) -> Result<T, Failure> + Send + 'static,
) -> Result<T, Error> {
    let Folder(files, resources) = guest.handle(handle)?.clone();
    resources.ensure_running()?;
    Ok(files.with(&resources, work).await?)
}

impl wit::Host for Guest {}

impl wit::HostFolder for Guest {
    async fn open(&mut self, name: Option<String>) -> Result<Resource<Folder>, Error> {
        let folder = Folder(self.service(INTERFACE, name.as_deref())?, self.scope()?);
        Ok(self.new_handle(folder)?)
    }

    async fn read(
        &mut self,
        handle: Resource<Folder>,
        path: String,
    ) -> Result<Option<Vec<u8>>, Error> {
        let limit = self.limits().memory;
        with(self, &handle, move |changes| changes.read(&path, limit)).await
    }

    async fn write(
        &mut self,
        handle: Resource<Folder>,
        path: String,
        contents: Vec<u8>,
    ) -> Result<(), Error> {
        with(self, &handle, move |changes| changes.write(&path, &contents)).await
    }

    async fn remove(&mut self, handle: Resource<Folder>, path: String) -> Result<bool, Error> {
        with(self, &handle, move |changes| changes.remove(&path)).await
    }

    async fn entries(
        &mut self,
        handle: Resource<Folder>,
        path: String,
    ) -> Result<Vec<Entry>, Error> {
        let entries = with(self, &handle, move |changes| changes.entries(&path)).await?;
        Ok(entries.into_iter().map(|(name, size)| Entry { name, size }).collect())
    }

    async fn drop(&mut self, handle: Resource<Folder>) -> wasmtime::Result<()> {
        self.drop_handle(handle).map(drop)
    }
}

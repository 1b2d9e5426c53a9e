//! `elements:atom/catalyst`.

use elements_runtime::Guest;
use elements_runtime::errors::Error;
use wasmtime::component::Resource;

use crate::request::Request;
use crate::wit;
use crate::worker::Progress;

pub(super) const INTERFACE: &str = "elements:atom/catalyst@0.1.1";

impl wit::Host for Guest {
    async fn enter(&mut self, transform: String) {
        if let Some(progress) = self.scope().ok().as_ref().and_then(Progress::of) {
            *progress.lock() = transform.chars().take(200).collect();
        }
    }
}

impl wit::HostRequest for Guest {
    async fn open(&mut self) -> Result<Resource<Request>, Error> {
        let request = Request::open(self)?;
        Ok(self.new_handle(request)?)
    }

    async fn lanes(&mut self, handle: Resource<Request>) -> u32 {
        self.handle(&handle).map_or(1, |request| request.lanes)
    }

    async fn add(
        &mut self,
        handle: Resource<Request>,
        number: u64,
        segment: Vec<u8>,
    ) -> Result<(), Error> {
        Ok(self.handle(&handle)?.add(number, segment)?)
    }

    async fn next(&mut self, handle: Resource<Request>) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.handle(&handle)?.next().await?)
    }

    async fn drop(&mut self, handle: Resource<Request>) -> wasmtime::Result<()> {
        self.drop_handle(handle).map(drop)
    }
}

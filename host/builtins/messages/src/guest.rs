//! `elements:atom/messages`.

use elements_runtime::Guest;
use elements_runtime::errors::Error;
use elements_scope::{Failure, Kind};

use crate::broker::Letter;
use crate::service::Messages;
use crate::wit;

pub(super) const INTERFACE: &str = "elements:atom/messages@0.1.1";

impl wit::Host for Guest {
    async fn publish(
        &mut self,
        subject: String,
        payload: Vec<u8>,
        id: Option<String>,
    ) -> Result<String, Error> {
        let (messages, scope) = (self.service::<Messages>(INTERFACE, None)?, self.scope()?);
        let broker = messages.broker.get();
        let broker = broker.ok_or_else(|| Failure::new(Kind::Unavailable, "there is no outbox"))?;
        let id = id.unwrap_or_else(|| uuid::Uuid::new_v4().to_string());
        let letter = Letter { id, subject, payload: payload.into(), details: Vec::new() };
        broker.publish(&scope, &letter).await?;
        Ok(letter.id)
    }
}

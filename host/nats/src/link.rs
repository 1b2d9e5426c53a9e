//! The connection to NATS, which counts as up only while its streams and buckets are there.

use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use async_nats::connection::State;
use async_nats::jetstream::{self, stream};
use async_nats::{Client, ConnectOptions, Event, ServerAddr};
use elements_scope::{Failure, Kind};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::layout::{Layout, Stores};
use super::{Space, Tasks};

/// How long NATS gets for one answer.
pub(crate) const ANSWER_TIME: Duration = Duration::from_secs(10);

/// The pause before something that has failed is tried again.
pub const PAUSE: Duration = Duration::from_millis(250);

/// What a link is made from.
pub struct LinkSettings {
    /// Where NATS is, for messages.
    pub address: String,
    /// Without their logins.
    pub servers: Vec<ServerAddr>,
    /// The client's name, its login and its TLS.
    pub options: ConnectOptions,
    /// Whose names it uses.
    pub space: Space,
    /// Differs for each launch and reload.
    pub host: String,
    /// After how long a silent host counts as dead.
    pub failure_timeout: Duration,
    /// On how many servers each stream is kept, if the provision says so.
    pub replicas: Option<usize>,
    /// The streams to create beside the buckets.
    pub streams: Vec<stream::Config>,
}

/// One tenant's connection.
pub struct Link {
    /// For messages that are not stored.
    pub client: Client,
    /// For those that are.
    pub jetstream: jetstream::Context,
    /// Whose names it uses.
    pub space: Space,
    /// Differs for each launch and reload.
    pub host: String,
    /// After how long a silent host counts as dead.
    pub failure_timeout: Duration,
    /// Its buckets.
    pub stores: Stores,
    /// Whether one server keeps all, although the provision has not asked for that.
    pub lacks_replicas: bool,
    up: watch::Sender<bool>,
    connections: AtomicU64,
}

/// What an error of the client means for a scope.
pub fn unavailable(error: impl Display) -> Failure {
    Failure::new(Kind::Unavailable, format!("NATS: {error}"))
}

impl Link {
    /// Connects, and creates what is missing. One of `tasks` does so again after each loss.
    pub async fn connect(settings: LinkSettings, tasks: &Tasks) -> Result<Arc<Self>, Failure> {
        let LinkSettings {
            address,
            servers,
            options,
            space,
            host,
            failure_timeout,
            replicas,
            streams,
        } = settings;
        let up = watch::Sender::new(true);
        let signal = up.clone();
        let on_event = move |event| {
            match &event {
                // A slow consumer has missed messages, as a disconnected one has.
                Event::Disconnected | Event::SlowConsumer(_) => distrust(&signal),
                Event::ServerError(error) => tracing::warn!("NATS says: {error}"),
                _ => {}
            }
            std::future::ready(())
        };
        let cannot_connect = |error: &dyn Display| {
            Failure::new(Kind::Unavailable, format!("cannot connect to NATS at {address}: {error}"))
        };
        let options = options
            .custom_inbox_prefix(space.subject("inbox"))
            .ping_interval(failure_timeout / 4)
            .request_timeout(Some(ANSWER_TIME))
            .reconnect_delay_callback(|tries| PAUSE * (tries.saturating_sub(1).min(8) as u32))
            .event_callback(on_event);
        let client = options.connect(&servers[..]).await;
        let client = client.map_err(|error| cannot_connect(&error))?;
        let mut jetstream = jetstream::new(client.clone());
        jetstream.set_timeout(ANSWER_TIME);

        let mut layout = Layout {
            space: space.clone(),
            replicas: replicas.unwrap_or(1),
            lease_time: failure_timeout,
            streams,
        };
        let creating = async {
            if replicas.is_none() && client.server_info().cluster.is_some() {
                layout.choose_replicas(&jetstream).await?;
            }
            layout.create_patiently(&jetstream).await
        };
        let stores = creating.await.map_err(|error| {
            let message = format!(
                "cannot set up the streams on NATS at {address}, which needs version 2.10 or later \
                 with JetStream (`nats-server -js --store_dir FOLDER`): {error}"
            );
            Failure::new(Kind::Unavailable, message)
        })?;
        let link = Arc::new(Self {
            client,
            jetstream,
            space,
            host,
            failure_timeout,
            stores,
            lacks_replicas: layout.replicas == 1 && replicas.is_none(),
            up,
            connections: AtomicU64::new(1),
        });
        tasks.keep(link.clone().recover(layout));
        Ok(link)
    }

    /// Whether it can be used now.
    pub fn is_up(&self) -> bool {
        *self.up.borrow()
    }

    /// How often it has come up.
    pub fn connections(&self) -> u64 {
        self.connections.load(Ordering::Acquire)
    }

    /// Waits until it is up.
    pub async fn up(&self) {
        let _ = self.up.subscribe().wait_for(|up| *up).await;
    }

    /// Ends once the link has been down at any time since this call.
    pub fn lost(&self) -> impl Future<Output = ()> + use<> {
        let mut up = self.up.subscribe();
        let was_up = *up.borrow_and_update();
        async move {
            if was_up {
                let _ = up.changed().await;
            }
        }
    }

    /// Has the link count as down until the server is seen to have all that it should.
    pub fn distrust(&self) {
        distrust(&self.up);
    }

    /// Runs `work` for as long as the link stays up, and not at all if it is down.
    pub async fn while_up<T>(
        &self,
        work: impl Future<Output = Result<T, Failure>>,
    ) -> Result<T, Failure> {
        tokio::select! {
            biased;
            () = self.lost() => Err(unavailable("the connection is lost")),
            result = work => result,
        }
    }

    /// Runs `farewell` if it is up, and closes it, all within two seconds.
    pub async fn close(&self, farewell: impl Future<Output = ()>) {
        let closing = async {
            if self.is_up() {
                farewell.await;
            }
            self.client.drain().await
        };
        let _ = timeout(Duration::from_secs(2), closing).await;
    }

    /// A server may come back without its data. Its answers also prove that it has the client's
    /// subscriptions again, which were sent before.
    async fn recover(self: Arc<Self>, layout: Layout) {
        loop {
            self.lost().await;
            tracing::warn!("the connection to NATS is lost, for {}", self.space);
            let is_connected = || self.client.connection_state() == State::Connected;
            loop {
                sleep(PAUSE).await;
                if is_connected() {
                    match layout.create(&self.jetstream).await {
                        Ok(_) if is_connected() => break,
                        Ok(_) => {}
                        Err(error) => tracing::debug!("NATS is not ready: {error}"),
                    }
                }
            }
            self.connections.fetch_add(1, Ordering::AcqRel);
            self.up.send_replace(true);
            tracing::info!("the connection to NATS is back, for {}", self.space);
        }
    }
}

fn distrust(up: &watch::Sender<bool>) {
    up.send_if_modified(|up| std::mem::replace(up, false));
}

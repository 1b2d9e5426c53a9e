//! Sockets, which any number of servers and provisions can share.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use tokio::net::{TcpListener, TcpSocket};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::address::Socket;
use super::connection::Connection;
use super::mounts::{Mounts, Owners};
use super::site::Site;

/// The listeners of the process, and how many servers use each.
#[derive(Default)]
pub(super) struct Listeners {
    open: Mutex<HashMap<Socket, (Arc<Listener>, usize)>>,
    owners: Mutex<HashMap<Socket, Arc<Owners>>>,
}

impl Listeners {
    /// Keeps requests for `host` from other provisions, also while this one is down.
    pub(super) fn reserve(&self, socket: &Socket, host: &str, provision: &Arc<str>) {
        self.owners_of(socket).write().insert(host.to_owned(), provision.clone());
    }

    fn owners_of(&self, socket: &Socket) -> Arc<Owners> {
        self.owners.lock().entry(socket.clone()).or_default().clone()
    }

    /// Binds `socket`, or joins the listener that has. Nothing is accepted until a site is added.
    pub(super) async fn bind(&self, socket: &Socket) -> io::Result<Arc<Listener>> {
        let mut addresses =
            tokio::net::lookup_host(format!("{}:{}", socket.host, socket.port)).await?;
        let address =
            addresses.next().ok_or_else(|| io::Error::other("the name has no address"))?;
        let mut listeners = self.open.lock();
        if let Some((listener, users)) = listeners.get_mut(socket) {
            *users += 1;
            return Ok(listener.clone());
        }
        let tcp = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        tcp.set_reuseaddr(true)?;
        tcp.bind(address)?;
        let tcp = tcp.listen(4096)?;
        let listener = Arc::new(Listener {
            socket: socket.clone(),
            port: tcp.local_addr()?.port(),
            unused: Mutex::new(Some(tcp)),
            mounts: Arc::new(Mounts::new(self.owners_of(socket)).into()),
            closing: CancellationToken::new(),
            tasks: TaskTracker::new(),
        });
        listeners.insert(socket.clone(), (listener.clone(), 1));
        Ok(listener)
    }

    /// Takes `site` off a listener. If that was its last user it begins to close, and says so.
    pub(super) fn release(&self, listener: &Listener, site: &Arc<Site>) -> bool {
        let mut listeners = self.open.lock();
        let Some((_, users)) = listeners.get_mut(&listener.socket) else { return false };
        *users -= 1;
        if *users > 0 {
            listener.mounts.write().remove(site);
            return false;
        }
        // The site stays, for the requests that are on their way in.
        listeners.remove(&listener.socket);
        listener.unused.lock().take();
        listener.closing.cancel();
        listener.tasks.close();
        true
    }
}

pub(super) struct Listener {
    socket: Socket,
    port: u16,
    /// The socket, until something is served on it.
    unused: Mutex<Option<TcpListener>>,
    mounts: Arc<RwLock<Mounts>>,
    closing: CancellationToken,
    tasks: TaskTracker,
}

impl Listener {
    pub(super) fn port(&self) -> u16 {
        self.port
    }

    pub(super) fn add(self: &Arc<Self>, prefix: &str, site: &Arc<Site>) {
        self.mounts.write().add(prefix, site);
        if let Some(tcp) = self.unused.lock().take() {
            self.tasks.spawn(self.clone().accept(tcp));
        }
    }

    /// Waits until its connections have ended.
    pub(super) async fn closed(&self) {
        self.tasks.wait().await;
    }

    async fn accept(self: Arc<Self>, tcp: TcpListener) {
        while let Some(accepted) = self.closing.run_until_cancelled(tcp.accept()).await {
            match accepted {
                Ok((stream, _)) => {
                    // A token of its own spares the connections from contending for one lock on every poll.
                    let connection =
                        Connection::new(self.mounts.clone(), self.closing.child_token());
                    self.tasks.spawn(connection.serve(stream, self.socket.secure));
                }
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    // Most likely the process is out of file descriptors, which time may mend.
                    tracing::warn!("cannot accept a connection on port {}: {error}", self.port);
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }
}

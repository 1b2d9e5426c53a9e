use std::fmt;

use url::Url;

/// What to bind. Servers with equal sockets share a listener.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Socket {
    /// An IPv6 address keeps its brackets.
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) secure: bool,
    /// With port 0, the provision that the free port is for.
    owner: Option<u64>,
}

/// One entry of `addresses`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Address {
    pub(super) socket: Socket,
    /// The host and the path as they were written.
    host: String,
    path: String,
    /// The path without its last slash, percent-encoded.
    pub(super) prefix: String,
}

impl Address {
    pub(super) fn parse(text: &str, provision: u64) -> Result<Self, String> {
        let url = Url::parse(text.trim())
            .map_err(|error| format!("`{text}` is not an address: {error}"))?;
        let (Some(host), "http" | "https") = (url.host_str(), url.scheme()) else {
            return Err(format!("`{text}` does not start with `http://` or `https://`"));
        };
        if url.query().is_some()
            || url.fragment().is_some()
            || !url.username().is_empty()
            || url.password().is_some()
        {
            return Err("an address has a host, a port and a path, and nothing else".to_owned());
        }
        let port = url.port_or_known_default().unwrap_or_default();
        let bound_host = if host == "localhost" { "127.0.0.1" } else { host };
        Ok(Self {
            socket: Socket {
                host: bound_host.to_owned(),
                port,
                secure: url.scheme() == "https",
                owner: (port == 0).then_some(provision),
            },
            host: host.to_owned(),
            path: url.path().to_owned(),
            prefix: url.path().trim_end_matches('/').to_owned(),
        })
    }

    pub(super) fn with_port(&self, port: u16) -> Self {
        Self { socket: Socket { port, ..self.socket.clone() }, ..self.clone() }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.socket.secure { "https" } else { "http" };
        write!(f, "{scheme}://{}:{}{}", self.host, self.socket.port, self.path)
    }
}

use std::time::Duration;

use elements_nats::{DEFAULT_FAILURE_TIMEOUT, LONGEST_WAIT};
use elements_provision::Diagnostics;
use elements_runtime::Setup;
use elements_runtime::quantity::Span;
use schemars::JsonSchema;
use serde::Deserialize;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct Config {
    /// `nats://USER:PASSWORD@HOST:PORT` or `tls://...`; several with commas between them. Without
    /// one, the host works alone.
    pub(super) url: Option<String>,
    /// The cluster's name. Default: `default`.
    #[schemars(length(min = 1))]
    pub(super) name: Option<String>,
    /// Hosts meet only if this is the same too. Default: the name of the provision.
    #[schemars(length(min = 1))]
    pub(super) tenant: Option<String>,
    /// What the console calls this host. Default: the machine's name and the process id.
    #[schemars(length(min = 1, max = 200))]
    pub(super) host: Option<String>,
    /// A token to log in with.
    pub(super) token: Option<String>,
    /// A `.creds` file, or one with an NKey seed, to log in with.
    pub(super) credentials: Option<String>,
    /// Makes TLS a must.
    pub(super) tls: Option<TlsConfig>,
    /// On how many NATS servers each stream is kept. Default: 3 if NATS is a cluster of that
    /// size when the streams are created, and else 1.
    #[schemars(range(min = 1, max = 5))]
    pub(super) replicas: Option<usize>,
    /// After how long a silent host counts as dead. Default: 5s.
    failure_timeout: Option<Span>,
    /// How long the lease of a running job lasts without a renewal, which should be longer than an
    /// election of NATS. Default: 30s, or `failure-timeout` if that is longer.
    job_lease: Option<Span>,
    /// The interfaces that other hosts may call here.
    #[serde(default)]
    pub(super) publish: Vec<PublishConfig>,
    /// The interfaces that atoms can have injected from whichever hosts publish them.
    #[serde(default)]
    pub(super) remote: Vec<RemoteConfig>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct TlsConfig {
    /// A PEM file of the authorities to trust. Default: the system's.
    pub(super) ca: Option<String>,
    /// A PEM file with this host's certificate.
    pub(super) certificate: Option<String>,
    /// A PEM file with its key.
    pub(super) key: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct PublishConfig {
    /// The component that exports it.
    pub(super) atom: String,
    /// Such as `sample:bank/ledger`.
    pub(super) interface: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct RemoteConfig {
    /// Such as `sample:bank/ledger`.
    interface: String,
    /// How long a call waits for its answer. Default: 5s.
    timeout: Option<Span>,
    /// The functions that may be called again after a time-out.
    #[serde(default)]
    pub(super) idempotent: Vec<String>,
}

impl Config {
    pub(super) fn failure_timeout(&self) -> Duration {
        self.failure_timeout.map_or(DEFAULT_FAILURE_TIMEOUT, |span| span.0)
    }

    pub(super) fn job_lease(&self) -> Duration {
        self.job_lease.map_or(self.failure_timeout().max(Duration::from_secs(30)), |span| span.0)
    }

    /// Refuses the values that the schema cannot.
    pub(super) fn check(&self, setup: &Setup<'_>) -> Result<(), Diagnostics> {
        let mut errors = Diagnostics::default();
        if self.failure_timeout() < Duration::from_secs(1) {
            errors.push(
                setup.error(&["failure-timeout"], "it is too short").help("give it at least 1s"),
            );
        }
        if self.job_lease() < self.failure_timeout() {
            let error = setup.error(&["job-lease"], "it is shorter than `failure-timeout`");
            errors.push(error.help("lengthen it, or leave it out"));
        }
        for (index, remote) in self.remote.iter().enumerate() {
            if remote.timeout() > LONGEST_WAIT {
                let error =
                    setup.error(&["remote", &index.to_string(), "timeout"], "it is too long");
                errors.push(error.help("give it at most 1h"));
            }
        }
        for (index, remote) in self.remote.iter().enumerate() {
            let problem = match remote.path() {
                path if !path.contains('/') => "it lacks its package",
                path if self.remote[..index].iter().any(|earlier| earlier.path() == path) => {
                    "it is listed twice"
                }
                _ => continue,
            };
            let error = setup.error(&["remote", &index.to_string(), "interface"], problem);
            errors.push(
                error.help("name each interface once and in full, like `sample:bank/ledger`"),
            );
        }
        if errors.is_empty() { Ok(()) } else { Err(errors) }
    }
}

impl RemoteConfig {
    /// The interface without its version, which is the importer's to choose.
    pub(super) fn path(&self) -> &str {
        self.interface.split('@').next().unwrap_or_default()
    }

    pub(super) fn timeout(&self) -> Duration {
        self.timeout.map_or(Duration::from_secs(5), |span| span.0)
    }
}

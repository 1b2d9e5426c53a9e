//! What a provision says about a keyspace.

use std::collections::BTreeMap;
use std::num::NonZeroU8;

use elements_drivers::cassandra::driver::statement::{Consistency, SerialConsistency};
use elements_provision::Diagnostics;
use elements_runtime::Setup;
use elements_scope::Failure;
use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::value::{Error, StrDeserializer};

use elements_runtime::quantity::{Size, Span};

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct Config {
    /// `cassandra://USER:PASSWORD@HOST:PORT/KEYSPACE`.
    pub url: String,
    /// How many replicas must answer. Default: local-quorum.
    #[serde(default)]
    pub consistency: Level,
    /// Which replicas agree on a lightweight transaction. Default: serial.
    #[serde(default)]
    pub serial_consistency: SerialLevel,
    /// Whether a scope's writes wait for its commit. Default: true.
    pub hold_writes: Option<bool>,
    /// The most that one scope may hold back. Default: 8MiB.
    pub hold_limit: Option<Size>,
    /// How long to wait for the answer to one request. Default: 15s.
    pub request_timeout: Option<Span>,
    /// What the launch does about the keyspace and the mapped tables. Default: validate.
    #[serde(default)]
    pub schema: SchemaMode,
    /// For a keyspace that is created: its copies in every data center, or by data center. Default: 1.
    pub replication: Option<Replication>,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Level {
    One,
    Two,
    Three,
    Quorum,
    All,
    LocalOne,
    #[default]
    LocalQuorum,
    EachQuorum,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(super) enum SerialLevel {
    #[default]
    Serial,
    LocalSerial,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub(super) enum SchemaMode {
    #[default]
    Validate,
    Create,
    Ignore,
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
pub(super) enum Replication {
    Everywhere(NonZeroU8),
    ByDatacenter(BTreeMap<String, NonZeroU8>),
}

impl Config {
    pub fn holds_writes(&self) -> bool {
        self.hold_writes.unwrap_or(true)
    }

    /// Refuses the settings that would have no effect.
    pub fn check(&self, setup: &Setup<'_>, errors: &mut Diagnostics) {
        if self.hold_limit.is_some() && !self.holds_writes() {
            let error = setup.error(&["hold-limit"], "no write is held back");
            errors.push(error.help("remove it, or `hold-writes: false`"));
        }
        if self.replication.is_some() && self.schema != SchemaMode::Create {
            let error = setup.error(&["replication"], "the keyspace is not created here");
            errors.push(error.help("remove it, or write `schema: create`"));
        }
        if matches!(&self.replication, Some(Replication::ByDatacenter(all)) if all.is_empty()) {
            let error = setup.error(&["replication"], "it names no data center");
            errors.push(error.help("write a number, or `{east: 3, west: 3}`"));
        }
    }

    /// As `CREATE KEYSPACE` takes it.
    pub fn replication(&self) -> String {
        let factors = match &self.replication {
            None => "'replication_factor': 1".to_owned(),
            Some(Replication::Everywhere(copies)) => format!("'replication_factor': {copies}"),
            Some(Replication::ByDatacenter(all)) => {
                let each = all
                    .iter()
                    .map(|(name, copies)| format!("'{}': {copies}", name.replace('\'', "''")));
                Vec::from_iter(each).join(", ")
            }
        };
        format!("{{'class': 'NetworkTopologyStrategy', {factors}}}")
    }

    /// The level that an atom asks for, or else the provision's.
    pub fn level(&self, asked: Option<&str>, writes: bool) -> Result<Consistency, Failure> {
        let level = match (asked, writes) {
            (None, _) => self.consistency,
            (Some("any"), true) => return Ok(Consistency::Any),
            (Some("serial"), false) => return Ok(Consistency::Serial),
            (Some("local-serial"), false) => return Ok(Consistency::LocalSerial),
            (Some(name), _) => {
                Level::deserialize(StrDeserializer::<Error>::new(name)).map_err(|_| {
                    let purpose = if writes { "a write" } else { "a read" };
                    super::invalid(format!("`{name:.40}` is not a consistency level for {purpose}"))
                })?
            }
        };
        Ok(match level {
            Level::One => Consistency::One,
            Level::Two => Consistency::Two,
            Level::Three => Consistency::Three,
            Level::Quorum => Consistency::Quorum,
            Level::All => Consistency::All,
            Level::LocalOne => Consistency::LocalOne,
            Level::LocalQuorum => Consistency::LocalQuorum,
            Level::EachQuorum => Consistency::EachQuorum,
        })
    }

    pub fn serial_level(&self) -> SerialConsistency {
        match self.serial_consistency {
            SerialLevel::Serial => SerialConsistency::Serial,
            SerialLevel::LocalSerial => SerialConsistency::LocalSerial,
        }
    }
}

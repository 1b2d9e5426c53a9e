//! The entity manager: `elements:atom/entities`.

mod cache;
mod direct;
mod guest;
mod invalidation;
mod manager;
mod mapping;
mod schema;
mod selection;
mod statements;
mod types;

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use elements_database::{Dialect, Pool};
use elements_provision::{Diagnostic, Diagnostics};
use elements_runtime::{Attachment, Declared};
use elements_scope::{Failure, Kind};
use parking_lot::RwLock;

pub(crate) use self::cache::Cache;
pub(super) use self::cache::{CacheStatistics, Footprint};
pub(super) use self::direct::perform;
pub(crate) use self::invalidation::Invalidation;
pub use self::manager::Manager;
use self::mapping::Mapping;
use self::statements::Entity;
use super::config::{Config, SchemaMode};

pub(super) const INTERFACE: &str = "elements:atom/entities@0.1.1";
const DECLARED_TO: &str = "elements:atom/entities";
const MOST_ENTITIES: usize = 1000;

/// One atom's entities, by name.
type Catalog = HashMap<String, Entity>;

/// The entities of one data source.
pub(super) struct Entities {
    pub(super) cache: Cache,
    dialect: Dialect,
    mode: SchemaMode,
    /// The atoms that have this data source injected, whose tables it must have.
    injected: OnceLock<Vec<(String, Arc<Catalog>)>>,
    /// By the digest of the component. One that opens the data source by name is added then.
    /// Those of native code go by their declaration.
    catalogs: RwLock<HashMap<String, Arc<Catalog>>>,
}

impl Entities {
    pub(super) fn new(config: &Config, dialect: Dialect) -> Self {
        let size = config.cache_size.map_or(32 << 20, |size| size.0);
        let lifetime = config.cache_lifetime.map_or(Duration::from_secs(300), |span| span.0);
        Self {
            cache: Cache::new(size, lifetime),
            dialect,
            mode: config.schema,
            injected: OnceLock::new(),
            catalogs: RwLock::default(),
        }
    }

    pub(super) fn attach(&self, attachment: &Attachment<'_>) -> Result<(), Diagnostics> {
        let (mut injected, mut errors) = (Vec::new(), Diagnostics::default());
        for atom in attachment.atoms.iter().filter(|atom| attachment.offers_to(atom, INTERFACE)) {
            let declaration = atom.declaration();
            match self.catalog(atom.declared()) {
                Ok(catalog) => injected.push((declaration.name.clone(), catalog)),
                Err(failure) => errors.push(
                    Diagnostic::new(
                        format!("`{}` has a bad entity: {failure}", declaration.name),
                        &declaration.place,
                    )
                    .help("this is a fault in the atom; tell its author"),
                ),
            }
        }
        self.injected.get_or_init(|| injected);
        if errors.is_empty() { Ok(()) } else { Err(errors) }
    }

    fn catalog(&self, declared: Declared<'_>) -> Result<Arc<Catalog>, Failure> {
        let digest = declared.digest();
        if let Some(catalog) = self.catalogs.read().get(digest) {
            return Ok(catalog.clone());
        }
        let declared: Vec<_> = declared.to(DECLARED_TO).collect();
        if declared.len() > MOST_ENTITIES {
            return Err(Failure::new(
                Kind::Limit,
                format!("an atom may declare {MOST_ENTITIES} entities"),
            ));
        }
        let mappings =
            Mapping::parse_all(&declared).map_err(|cause| Failure::new(Kind::Invalid, cause))?;
        let entity = |mapping: Mapping| {
            Ok((mapping.name.clone(), Entity::new(mapping, self.dialect, &self.cache)?))
        };
        let catalog = mappings.into_iter().map(entity).collect::<Result<_, Failure>>()?;
        Ok(self.catalogs.write().entry(digest.to_owned()).or_insert(Arc::new(catalog)).clone())
    }

    fn all_injected(&self) -> Vec<(&str, &Mapping)> {
        let catalogs = self.injected.get().into_iter().flatten();
        let mut all: Vec<_> = catalogs
            .flat_map(|(atom, catalog)| {
                catalog.values().map(|entity| (atom.as_str(), &entity.mapping))
            })
            .collect();
        all.sort_by_key(|(atom, mapping)| (*atom, &mapping.name));
        all
    }

    pub(super) fn summary(&self) -> impl Iterator<Item = String> {
        self.all_injected().into_iter().map(|(atom, mapping)| {
            let cached = if mapping.cached { ", cached" } else { "" };
            format!("maps {} of {atom} to {}{cached}", mapping.short_name(), mapping.table)
        })
    }

    /// Returns warnings.
    pub(super) async fn prepare_schema(&self, pool: &Pool) -> Result<Vec<String>, Failure> {
        let mappings = self.all_injected();
        if mappings.is_empty() || self.mode == SchemaMode::Ignore {
            return Ok(Vec::new());
        }
        let mut connection = pool.connection().await.map_err(super::failure)?;
        if self.mode == SchemaMode::Create {
            schema::create(&mut connection, self.dialect, &mappings).await?;
        }
        schema::validate(&mut connection, self.dialect, &mappings).await?;
        schema::reused_keys(&mut connection, self.dialect, &mappings).await
    }
}

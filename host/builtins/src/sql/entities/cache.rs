//! The second-level cache.
//!
//! A row gets in only from a transaction that has written nothing, and only if no commit has
//! touched its table since that transaction began. While a commit is under way, the tables that it
//! touches are not served, and once it has ended, however it did, its rows are evicted.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use elements_database::Value;
use parking_lot::{Mutex, RwLock};

use super::mapping::Mapping;
use super::types::ColumnType;

/// Past this many updates, a transaction evicts everything instead of keeping a list.
const MOST_UPDATES: usize = 10_000;

/// A region, its generation, and a row's key.
type Key = (u64, u64, String);

/// One entity's part of the cache. An entity that is not cached has one too, to say what it updates.
pub(super) struct Region {
    id: u64,
    table: String,
    /// The key's columns, unless the database may take different values for one key, as it does
    /// with text under some collations.
    exact_key: Option<Vec<String>>,
    state: Mutex<RegionState>,
}

#[derive(Default)]
struct RegionState {
    /// Counting it up makes every row of the region unreachable.
    generation: u64,
    commits_under_way: u32,
    /// The clock when the last commit ended.
    last_commit: u64,
}

/// What one transaction has written.
#[derive(Default)]
pub(in crate::sql) struct Footprint {
    /// The clock before it began.
    began: u64,
    has_inserted: bool,
    everything: bool,
    /// It has sent a query to a server, where a view can hide a write.
    in_doubt: bool,
    updates: Vec<(Arc<Region>, Option<String>)>,
}

impl Footprint {
    pub(in crate::sql) fn begin(&mut self, cache: &Cache) {
        self.began = cache.clock.load(Ordering::Acquire);
    }

    pub(in crate::sql) fn touch_everything(&mut self) {
        self.everything = true;
    }

    pub(in crate::sql) fn doubt(&mut self) {
        self.in_doubt = true;
    }

    pub(in crate::sql) fn is_in_doubt(&self) -> bool {
        self.in_doubt && !self.everything
    }

    pub(super) fn insert(&mut self) {
        self.has_inserted = true;
    }

    pub(super) fn update(&mut self, region: &Arc<Region>, key: &[Value]) {
        self.everything |= self.updates.len() >= MOST_UPDATES;
        if !self.everything {
            let is_exact = |value: &Value| matches!(value, Value::Integer(_) | Value::Uuid(_));
            self.updates.push((region.clone(), key.iter().all(is_exact).then(|| spell(key))));
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        !self.has_inserted && !self.in_doubt && !self.everything && self.updates.is_empty()
    }
}

#[derive(Clone, Copy)]
pub(in crate::sql) struct CacheStatistics {
    pub(in crate::sql) hits: u64,
    pub(in crate::sql) misses: u64,
    pub(in crate::sql) bytes: u64,
}

pub(in crate::sql) struct Cache {
    rows: moka::sync::Cache<Key, Arc<[Value]>>,
    /// Those of cached entities.
    regions: RwLock<Vec<Arc<Region>>>,
    clock: AtomicU64,
    suspensions: AtomicU64,
    hits: AtomicU64,
    misses: AtomicU64,
}

impl Cache {
    pub(super) fn new(size: u64, lifetime: Duration) -> Self {
        let weigh = |key: &Key, row: &Arc<[Value]>| {
            u32::try_from(256 + key.2.len() + row.iter().map(Value::size).sum::<usize>())
                .unwrap_or(u32::MAX)
        };
        Self {
            rows: moka::sync::Cache::builder()
                .max_capacity(size)
                .weigher(weigh)
                .time_to_live(lifetime)
                .build(),
            regions: RwLock::default(),
            clock: AtomicU64::new(0),
            suspensions: AtomicU64::new(0),
            hits: AtomicU64::new(0),
            misses: AtomicU64::new(0),
        }
    }

    pub(super) fn region(&self, mapping: &Mapping) -> Arc<Region> {
        let is_exact = mapping.keys().all(|key| key.ty.is_integer() || key.ty == ColumnType::Uuid);
        let region = Arc::new(Region {
            id: self.tick(),
            table: mapping.table.to_lowercase(),
            exact_key: is_exact.then(|| mapping.keys().map(|key| key.name.clone()).collect()),
            state: Mutex::default(),
        });
        if mapping.cached {
            self.regions.write().push(region.clone());
        }
        region
    }

    pub(super) fn get(&self, region: &Region, key: &[Value]) -> Option<Vec<Value>> {
        let state = region.state.lock();
        let row = (state.commits_under_way == 0 && self.suspensions.load(Ordering::Acquire) == 0)
            .then(|| self.rows.get(&(region.id, state.generation, spell(key))))
            .flatten();
        drop(state);
        if row.is_some() { &self.hits } else { &self.misses }.fetch_add(1, Ordering::Relaxed);
        row.map(|row| row.to_vec())
    }

    pub(super) fn fill(&self, region: &Region, key: &[Value], row: &[Value], reader: &Footprint) {
        let state = region.state.lock();
        if state.commits_under_way == 0 && state.last_commit <= reader.began {
            self.rows.insert((region.id, state.generation, spell(key)), row.into());
        }
    }

    /// Drops a row that has turned out to be stale.
    pub(super) fn distrust(&self, region: &Region, key: &[Value]) {
        self.rows.invalidate(&(region.id, region.state.lock().generation, spell(key)));
    }

    /// Begins or ends a time in which nothing is served, and after which nothing is left.
    pub(in crate::sql) fn suspend(&self, begins: bool) {
        if begins {
            self.suspensions.fetch_add(1, Ordering::AcqRel);
        } else {
            self.clear();
            self.suspensions.fetch_sub(1, Ordering::AcqRel);
        }
    }

    pub(in crate::sql) fn is_used(&self) -> bool {
        !self.regions.read().is_empty()
    }

    pub(in crate::sql) fn clear(&self) {
        drop(self.begin_commit(Footprint { everything: true, ..Footprint::default() }));
    }

    /// Call it before `COMMIT` is sent, and drop the guard after the answer.
    pub(in crate::sql) fn begin_commit(&self, footprint: Footprint) -> Eviction<'_> {
        let touched = |region: &Arc<Region>| {
            let updates =
                footprint.updates.iter().filter(|(updated, _)| updated.table == region.table);
            let same_key = |updated: &Region| {
                updated.exact_key.is_some() && updated.exact_key == region.exact_key
            };
            let keys: Option<Vec<_>> =
                updates.map(|(updated, key)| key.clone().filter(|_| same_key(updated))).collect();
            let keys = keys.filter(|_| !footprint.everything);
            keys.as_ref().is_none_or(|keys| !keys.is_empty()).then(|| {
                region.state.lock().commits_under_way += 1;
                (region.clone(), keys)
            })
        };
        Eviction { cache: self, touched: self.regions.read().iter().filter_map(touched).collect() }
    }

    pub(in crate::sql) fn statistics(&self) -> CacheStatistics {
        self.rows.run_pending_tasks();
        let (hits, misses) =
            (self.hits.load(Ordering::Relaxed), self.misses.load(Ordering::Relaxed));
        CacheStatistics { hits, misses, bytes: self.rows.weighted_size() }
    }

    fn tick(&self) -> u64 {
        self.clock.fetch_add(1, Ordering::AcqRel) + 1
    }
}

/// The regions that a commit touches, each with the keys to evict unless that is all of them.
pub(in crate::sql) struct Eviction<'a> {
    cache: &'a Cache,
    touched: Vec<(Arc<Region>, Option<Vec<String>>)>,
}

impl Drop for Eviction<'_> {
    fn drop(&mut self) {
        for (region, keys) in self.touched.drain(..) {
            let mut state = region.state.lock();
            match keys {
                Some(keys) => keys.into_iter().for_each(|key| {
                    self.cache.rows.invalidate(&(region.id, state.generation, key))
                }),
                None => state.generation += 1,
            }
            state.last_commit = self.cache.tick();
            state.commits_under_way -= 1;
        }
    }
}

fn spell(key: &[Value]) -> String {
    let part = |value: &Value| match value {
        Value::Uuid(text) => uuid::Uuid::parse_str(text)
            .map_or_else(|_| format!("{value:?}"), |uuid| uuid.to_string()),
        other => format!("{other:?}"),
    };
    key.iter().map(part).collect()
}

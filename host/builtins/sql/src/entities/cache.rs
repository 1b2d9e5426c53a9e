//! The second-level cache.
//!
//! A row gets in only from a transaction that has written nothing, and only if no commit has
//! touched its table since that transaction began. While a commit is under way, the tables that it
//! touches are not served, and once it has ended, however it did, its rows are evicted.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use elements_database::Value;
use parking_lot::{Mutex, RwLock};
use serde::{Deserialize, Serialize};

use super::mapping::Mapping;
use super::types::ColumnType;

/// Past this many updates, a transaction evicts everything instead of keeping a list.
const MOST_UPDATES: usize = 10_000;

/// The same for what other hosts are told, which must fit into a message.
const MOST_STALE_ROWS: usize = 200;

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
pub(crate) struct Footprint {
    /// The clock before it began.
    began: u64,
    has_inserted: bool,
    everything: bool,
    /// It has sent a query to a server, where a view can hide a write.
    in_doubt: bool,
    /// It has changed a setting, by which a policy may show it other rows than others see.
    sees_own_rows: bool,
    updates: Vec<(Arc<Region>, Option<String>)>,
}

impl Footprint {
    pub(crate) fn begin(&mut self, cache: &Cache) {
        self.began = cache.clock.load(Ordering::Acquire);
    }

    pub(crate) fn touch_everything(&mut self) {
        self.everything = true;
    }

    pub(crate) fn see_own_rows(&mut self) {
        self.sees_own_rows = true;
    }

    pub(crate) fn doubt(&mut self) {
        self.in_doubt = true;
    }

    pub(crate) fn is_in_doubt(&self) -> bool {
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
        !self.has_inserted
            && !self.in_doubt
            && !self.sees_own_rows
            && !self.everything
            && self.updates.is_empty()
    }
}

/// What commits have changed, for the caches of other hosts.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Stale {
    everything: bool,
    /// A table, its key's columns if they are exact, and a row's key unless it may be any row.
    rows: Vec<(String, Option<Vec<String>>, Option<String>)>,
}

impl Stale {
    pub(crate) fn everything() -> Self {
        Self { everything: true, rows: Vec::new() }
    }

    pub(crate) fn add(&mut self, more: Self) {
        self.rows.extend(more.rows);
        if self.everything || more.everything || self.rows.len() > MOST_STALE_ROWS {
            *self = Self::everything();
        }
    }

    fn of(Footprint { everything, updates, .. }: &Footprint) -> Option<Self> {
        if *everything || updates.len() > MOST_STALE_ROWS {
            return Some(Self::everything());
        }
        let rows = updates
            .iter()
            .map(|(region, key)| (region.table.clone(), region.exact_key.clone(), key.clone()));
        (!updates.is_empty()).then(|| Self { everything: false, rows: rows.collect() })
    }
}

#[derive(Clone, Copy)]
pub(crate) struct CacheStatistics {
    pub(crate) hits: u64,
    pub(crate) misses: u64,
    pub(crate) bytes: u64,
}

pub(crate) struct Cache {
    /// Gets what each commit has made stale, if there are other hosts.
    peers: OnceLock<Box<dyn Fn(Stale) + Send + Sync>>,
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
            peers: OnceLock::new(),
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
    pub(crate) fn suspend(&self, begins: bool) {
        if begins {
            self.suspensions.fetch_add(1, Ordering::AcqRel);
        } else {
            self.clear();
            self.suspensions.fetch_sub(1, Ordering::AcqRel);
        }
    }

    pub(crate) fn is_used(&self) -> bool {
        !self.regions.read().is_empty() || self.peers.get().is_some()
    }

    pub(crate) fn clear(&self) {
        self.evict(&Stale::everything());
    }

    /// From now on, calls `peers` after each commit that has made something stale.
    pub(crate) fn tell(&self, peers: impl Fn(Stale) + Send + Sync + 'static) {
        self.peers.get_or_init(|| Box::new(peers));
    }

    /// Acts as if the commits of another host had been made here.
    pub(crate) fn evict(&self, Stale { everything, rows }: &Stale) {
        let updates = rows.iter().cloned().map(|(table, exact_key, key)| {
            (Arc::new(Region { id: 0, table, exact_key, state: Mutex::default() }), key)
        });
        let footprint = Footprint {
            everything: *everything,
            updates: updates.collect(),
            ..Footprint::default()
        };
        drop(self.begin_eviction(&footprint, None));
    }

    /// Call it before `COMMIT` is sent, and drop the guard after the answer.
    pub(crate) fn begin_commit(&self, footprint: Footprint) -> Eviction<'_> {
        self.begin_eviction(&footprint, self.peers.get().and_then(|_| Stale::of(&footprint)))
    }

    fn begin_eviction(&self, footprint: &Footprint, news: Option<Stale>) -> Eviction<'_> {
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
        Eviction {
            cache: self,
            news,
            touched: self.regions.read().iter().filter_map(touched).collect(),
        }
    }

    pub(crate) fn statistics(&self) -> CacheStatistics {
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
pub(crate) struct Eviction<'a> {
    cache: &'a Cache,
    news: Option<Stale>,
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
        if let Some((peers, news)) = self.cache.peers.get().zip(self.news.take()) {
            peers(news);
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

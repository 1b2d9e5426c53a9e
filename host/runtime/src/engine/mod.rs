//! The wasmtime engine, tuned for a fresh instance per request.

mod cache;
mod ticker;

use std::path::PathBuf;

use wasmtime::component::Component;
use wasmtime::{Config, Enabled, InstanceAllocationStrategy, PoolingAllocationConfig};

use self::cache::CompileCache;
use self::ticker::Ticker;

/// How many atom instances the process can hold at once.
pub(crate) const INSTANCE_SLOTS: u32 = 2048;

/// The most entries in one table. Interpreters compiled to wasm need some tens of thousands.
pub(crate) const TABLE_ELEMENTS: usize = 100_000;

pub(crate) struct Engine {
    pub(crate) wasm: wasmtime::Engine,
    pub(crate) ticker: Ticker,
    cache: Option<CompileCache>,
}

impl Engine {
    pub(crate) fn new(cache: Option<PathBuf>) -> wasmtime::Result<Self> {
        let mut config = Config::new();
        config.epoch_interruption(true);
        config.allocation_strategy(InstanceAllocationStrategy::Pooling(pool()));
        let wasm = wasmtime::Engine::new(&config).or_else(|error| {
            tracing::warn!(
                "the instance pool cannot be mapped, so instances are allocated on demand, \
                 which is slower: {error:#}"
            );
            // Without address space to spare, bounds are checked by code instead of guard pages.
            config.allocation_strategy(InstanceAllocationStrategy::OnDemand);
            config.memory_reservation(0).memory_guard_size(1 << 16);
            config.memory_reservation_for_growth(1 << 20);
            wasmtime::Engine::new(&config)
        })?;
        let cache = cache.and_then(|folder| CompileCache::open(&folder, &wasm));
        Ok(Self { ticker: Ticker::start(&wasm)?, wasm, cache })
    }

    /// Blocks for as long as compiling takes. `digest` is that of `bytes`.
    pub(crate) fn compile(&self, digest: &str, bytes: &[u8]) -> wasmtime::Result<Component> {
        if let Some(component) = self.cache.as_ref().and_then(|cache| cache.get(digest, &self.wasm))
        {
            tracing::debug!(digest, "loaded a component from the compile cache");
            return Ok(component);
        }
        let component = Component::from_binary(&self.wasm, bytes)?;
        tracing::debug!(digest, "compiled a component");
        if let Some(cache) = &self.cache {
            cache.put(digest, &component);
        }
        Ok(component)
    }
}

fn pool() -> PoolingAllocationConfig {
    let mut pool = PoolingAllocationConfig::new();
    pool.total_component_instances(INSTANCE_SLOTS)
        .total_stacks(INSTANCE_SLOTS)
        .total_memories(INSTANCE_SLOTS)
        .total_tables(INSTANCE_SLOTS * 2)
        .total_core_instances(INSTANCE_SLOTS * 16)
        .max_memories_per_module(4)
        .max_memories_per_component(4)
        .max_tables_per_module(4)
        .max_tables_per_component(8)
        .table_elements(TABLE_ELEMENTS)
        // Resetting the dirty pages by hand is cheaper than unmapping them and faulting them in.
        .linear_memory_keep_resident(1 << 20)
        .table_keep_resident(1 << 16)
        .pagemap_scan(Enabled::Auto);
    pool
}

/// SHA-256 in hexadecimal.
pub(crate) fn digest(bytes: &[u8]) -> String {
    format!("{:x}", <sha2::Sha256 as sha2::Digest>::digest(bytes))
}

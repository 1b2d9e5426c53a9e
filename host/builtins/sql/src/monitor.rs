//! What a data source logs and counts.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use elements_database::{PoolStatistics, Statement};
use elements_provision::Secrets;
use elements_runtime::{Metrics, Setup, trace};
use elements_scope::Terms;
use tracing::Span;

use super::config::Config;
use super::entities::CacheStatistics;

/// How many statements a warning lists, and how much of each the log shows.
const LISTED: usize = 20;
const SHOWN_BYTES: usize = 1024;

pub(super) struct Monitor {
    provision: Arc<str>,
    source: String,
    secrets: Arc<Secrets>,
    show_sql: bool,
    long_transaction: Option<Duration>,
    commits: AtomicU64,
    rollbacks: AtomicU64,
    statements: AtomicU64,
    long_transactions: AtomicU64,
}

impl Monitor {
    pub(super) fn new(setup: &Setup<'_>, config: &Config) -> Self {
        let long_transaction =
            config.long_transaction.map_or(Duration::from_secs(5), |span| span.0);
        Self {
            provision: setup.provision.clone(),
            source: setup.declaration.name.clone(),
            secrets: setup.secrets.clone(),
            show_sql: config.show_sql,
            long_transaction: config
                .monitor_transaction
                .unwrap_or(true)
                .then_some(long_transaction),
            commits: AtomicU64::new(0),
            rollbacks: AtomicU64::new(0),
            statements: AtomicU64::new(0),
            long_transactions: AtomicU64::new(0),
        }
    }

    pub(super) fn provision(&self) -> &str {
        &self.provision
    }

    pub(super) fn watch(self: &Arc<Self>, terms: &Terms) -> Watch {
        let (atom, operation) = (terms.atom.clone(), terms.operation.clone());
        Watch {
            monitor: self.clone(),
            atom,
            operation,
            began: Instant::now(),
            statements: Vec::new(),
            count: 0,
        }
    }

    pub(super) fn log_totals(&self, cache: CacheStatistics) {
        let [commits, rollbacks, statements, long_transactions] =
            [&self.commits, &self.rollbacks, &self.statements, &self.long_transactions]
                .map(|count| count.load(Ordering::Relaxed));
        let CacheStatistics { hits: cache_hits, misses: cache_misses, bytes: cache_bytes } = cache;
        let (provision, atom) = (&*self.provision, &self.source);
        tracing::info!(
            provision,
            atom,
            commits,
            rollbacks,
            statements,
            long_transactions,
            cache_hits,
            cache_misses,
            cache_bytes,
            "statistics"
        );
    }

    pub(super) fn metrics(
        &self,
        metrics: &mut Metrics,
        pool: PoolStatistics,
        cache: CacheStatistics,
    ) {
        let read = |count: &AtomicU64| count.load(Ordering::Relaxed);
        for (outcome, count) in [("commit", &self.commits), ("rollback", &self.rollbacks)] {
            metrics.add(
                "sql_transactions_total",
                "Transactions that have ended.",
                &[("outcome", outcome)],
                read(count),
            );
        }
        metrics.add(
            "sql_statements_total",
            "Statements that were sent.",
            &[],
            read(&self.statements),
        );
        metrics.add(
            "sql_long_transactions_total",
            "Transactions past `long-transaction`.",
            &[],
            read(&self.long_transactions),
        );
        for (state, count) in [("idle", pool.idle), ("busy", pool.open.saturating_sub(pool.idle))] {
            metrics.add(
                "pool_connections",
                "Open database connections.",
                &[("state", state)],
                count.into(),
            );
        }
        metrics.add("pool_waiting", "Scopes that wait for a connection.", &[], pool.waiting.into());
        for (result, count) in [("hit", cache.hits), ("miss", cache.misses)] {
            metrics.add(
                "entity_cache_lookups_total",
                "Lookups in the second-level cache.",
                &[("result", result)],
                count,
            );
        }
        metrics.add("entity_cache_bytes", "The size of the second-level cache.", &[], cache.bytes);
    }

    fn shown(&self, statement: &Statement) -> String {
        let sql = self.secrets.redact(statement.sql());
        sql[..sql.floor_char_boundary(SHOWN_BYTES)].to_owned()
    }
}

/// Follows one transaction.
pub(super) struct Watch {
    monitor: Arc<Monitor>,
    atom: Arc<str>,
    operation: Arc<str>,
    began: Instant,
    /// The first ones.
    statements: Vec<Statement>,
    count: u64,
}

impl Watch {
    /// Returns the statement's span.
    pub(super) fn statement(&mut self, atom: &str, statement: &Statement, parent: &Span) -> Span {
        let monitor = &*self.monitor;
        self.count += 1;
        monitor.statements.fetch_add(1, Ordering::Relaxed);
        if monitor.long_transaction.is_some() && self.statements.len() < LISTED {
            self.statements.push(statement.clone());
        }
        if monitor.show_sql {
            tracing::info!(provision = &*monitor.provision, atom, source = monitor.source, sql = ?monitor.shown(statement), "statement");
        }
        tracing::debug_span!(target: trace::TARGET, parent: parent, "statement", otel.kind = "client", source = monitor.source, db.query.text = monitor.shown(statement))
    }

    pub(super) fn end(self, committed: bool) {
        let (monitor, took) = (&*self.monitor, self.began.elapsed());
        if committed { &monitor.commits } else { &monitor.rollbacks }
            .fetch_add(1, Ordering::Relaxed);
        if let Some(limit) = monitor.long_transaction.filter(|&limit| took > limit) {
            monitor.long_transactions.fetch_add(1, Ordering::Relaxed);
            let statements: Vec<_> =
                self.statements.iter().map(|statement| monitor.shown(statement)).collect();
            tracing::warn!(
                provision = &*monitor.provision,
                atom = &*self.atom,
                source = monitor.source,
                committed,
                count = self.count,
                ?statements,
                "the transaction of {} took {took:.0?}, more than {limit:?} (`long-transaction`)",
                self.operation,
            );
        }
    }
}

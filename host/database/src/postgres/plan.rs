//! Finds out, once for each statement and connection, how to send it.
//!
//! The driver speaks only the binary format, in which a parameter must have exactly the type that
//! the server expects. So the statement is first prepared without types, to learn them. Where a
//! type is best converted by the server, the statement is rewritten to carry it as text.

use std::fmt::Write;
use std::sync::Arc;

use hashlink::LruCache;
use sqlx::postgres::PgStatement;
use sqlx::{
    AssertSqlSafe, Column as _, Connection, Either, Executor, PgConnection, SqlSafeStr,
    Statement as _,
};

use super::encode::travels_as_text;
use super::rewrite::rewrite;
use super::types::{self, Catalog, Class, TEXT, Type, UNSPECIFIED};
use crate::error::from_driver;
use crate::server::MAX_PREPARED_BYTES;
use crate::{Error, Statement, Value};

pub(super) const CAPACITY: usize = 128;
/// Plans of one statement, for different types of parameters.
const MAX_VARIANTS: usize = 16;

pub(super) struct Plan {
    pub sql: Arc<str>,
    pub parameters: Vec<Type>,
    pub columns: Vec<Column>,
    /// The natural types of the values that it was made for, if they had a say.
    made_for: Option<Vec<u32>>,
}

pub(super) struct Column {
    pub name: String,
    pub declared: Type,
    pub wire_type: u32,
}

impl Plan {
    pub fn names(&self) -> Vec<String> {
        self.columns.iter().map(|column| column.name.clone()).collect()
    }
}

pub(super) struct Planner {
    plans: LruCache<Arc<str>, Vec<Arc<Plan>>>,
    catalog: Catalog,
    prepared: u64,
    prepared_bytes: usize,
}

impl Planner {
    pub fn new() -> Self {
        Self {
            plans: LruCache::new(CAPACITY),
            catalog: Catalog::new(),
            prepared: 0,
            prepared_bytes: 0,
        }
    }

    pub fn cached(&mut self, statement: &Statement, values: &[Value]) -> Option<Arc<Plan>> {
        let fits = |plan: &&Arc<Plan>| {
            let natural = values.iter().map(types::natural);
            plan.made_for.as_ref().is_none_or(|types| natural.eq(types.iter().copied()))
        };
        self.plans.get(statement.sql())?.iter().find(fits).cloned()
    }

    pub fn forget(&mut self, statement: &Statement) {
        self.plans.remove(statement.sql());
    }

    pub async fn plan(
        &mut self,
        connection: &mut PgConnection,
        in_transaction: bool,
        statement: &Statement,
        values: &[Value],
    ) -> Result<Arc<Plan>, Error> {
        if self.prepared_bytes > MAX_PREPARED_BYTES {
            self.prepared_bytes = 0;
            self.plans.clear();
            connection.clear_cached_statements().await.map_err(from_driver)?;
        }
        let natural: Vec<_> = values.iter().map(types::natural).collect();
        // A failed attempt would end the transaction. Without parameters there is only one.
        let fenced = in_transaction && !values.is_empty();
        if fenced {
            connection.execute("SAVEPOINT _elements_plan").await.map_err(from_driver)?;
        }
        let (mut prepared, by_value) = self.infer(connection, fenced, statement, &natural).await?;
        if fenced {
            connection.execute("RELEASE SAVEPOINT _elements_plan").await.map_err(from_driver)?;
        }

        let mut parameters = Vec::new();
        for oid in parameter_types(&prepared) {
            parameters.push(self.catalog.resolve(connection, oid).await?);
        }
        let mut columns = Vec::new();
        for column in prepared.columns() {
            let wire_type = types::oid(column.type_info());
            let declared = self.catalog.resolve(connection, wire_type).await?;
            columns.push(Column { name: column.name().to_owned(), declared, wire_type });
        }
        let converts_columns = columns.iter().any(|column| column.declared.class == Class::Other);
        if converts_columns || parameters.iter().any(travels_as_text) {
            let sql = rewrite(statement, &parameters, converts_columns.then_some(&columns));
            let wire_types: Vec<_> = parameters.iter().map(wire_type).collect();
            prepared = self.prepare(connection, sql, &wire_types).await?;
            for (column, sent) in columns.iter_mut().zip(prepared.columns()) {
                column.wire_type = types::oid(sent.type_info());
            }
        }

        let sql = prepared.sql().as_str().into();
        let plan =
            Arc::new(Plan { sql, parameters, columns, made_for: by_value.then_some(natural) });
        let mut variants = self.plans.remove(statement.sql()).unwrap_or_default();
        variants.truncate(MAX_VARIANTS - 1);
        variants.insert(0, plan.clone());
        self.plans.insert(statement.sql().into(), variants);
        Ok(plan)
    }

    /// Prepares with as few declared types as the server accepts, and tells whether the values
    /// had a say in them.
    async fn infer(
        &mut self,
        connection: &mut PgConnection,
        fenced: bool,
        statement: &Statement,
        natural: &[u32],
    ) -> Result<(PgStatement, bool), Error> {
        let placeholders = statement.placeholders();
        let or_text = |oid: u32| if oid == UNSPECIFIED { TEXT } else { oid };
        let declare = |choose: &dyn Fn(usize) -> u32| -> Vec<u32> {
            let one = |index: usize| {
                if placeholders[index].is_tested { or_text(natural[index]) } else { choose(index) }
            };
            (0..natural.len()).map(one).collect()
        };
        let is_tested = placeholders.iter().any(|placeholder| placeholder.is_tested);
        let least = declare(&|_| UNSPECIFIED);
        let (fallback, attempts) = match self.attempt(connection, fenced, statement, &least).await?
        {
            Ok(prepared) => {
                let inferred = parameter_types(&prepared);
                let guessed = |index: usize| {
                    placeholders[index].stands_alone && inferred.get(index) == Some(&TEXT)
                };
                if !(0..natural.len()).any(guessed) {
                    return Ok((prepared, is_tested));
                }
                let better =
                    declare(&|index| if guessed(index) { natural[index] } else { UNSPECIFIED });
                (Ok(prepared), vec![better])
            }
            Err(error) => {
                let typed = declare(&|index| natural[index]);
                (Err(error), vec![typed, declare(&|index| or_text(natural[index]))])
            }
        };
        for declared in attempts.iter().filter(|declared| **declared != least) {
            if let Ok(prepared) = self.attempt(connection, fenced, statement, declared).await? {
                return Ok((prepared, true));
            }
        }
        Ok((fallback?, true))
    }

    /// The inner error is one that other parameter types may cure.
    async fn attempt(
        &mut self,
        connection: &mut PgConnection,
        fenced: bool,
        statement: &Statement,
        declared: &[u32],
    ) -> Result<Result<PgStatement, Error>, Error> {
        const ABOUT_TYPES: [&str; 6] = ["42P18", "42P08", "42725", "42804", "42883", "42846"];
        match self.prepare(connection, rewrite(statement, &[], None), declared).await {
            Err(error) if ABOUT_TYPES.contains(&error.sqlstate.as_deref().unwrap_or_default()) => {
                if fenced {
                    connection
                        .execute("ROLLBACK TO SAVEPOINT _elements_plan")
                        .await
                        .map_err(from_driver)?;
                }
                Ok(Err(error))
            }
            result => result.map(Ok),
        }
    }

    async fn prepare(
        &mut self,
        connection: &mut PgConnection,
        mut sql: String,
        declared: &[u32],
    ) -> Result<PgStatement, Error> {
        // The driver caches by text alone, and would hand back a statement with other types.
        self.prepared += 1;
        self.prepared_bytes += sql.len();
        let _ = write!(sql, " /*{}*/", self.prepared);
        let declared: Vec<_> = declared.iter().copied().map(types::info).collect();
        connection
            .prepare_with(AssertSqlSafe(sql).into_sql_str(), &declared)
            .await
            .map_err(from_driver)
    }
}

pub(super) fn wire_type(parameter: &Type) -> u32 {
    if travels_as_text(parameter) { TEXT } else { parameter.oid }
}

fn parameter_types(prepared: &PgStatement) -> Vec<u32> {
    match prepared.parameters() {
        Some(Either::Left(parameters)) => parameters.iter().map(types::oid).collect(),
        _ => Vec::new(),
    }
}

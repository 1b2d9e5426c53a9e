//! Finds out, once for each statement and connection, how to send it.
//!
//! A parameter must have exactly the type that the server expects. So the statement is first
//! described without types, to learn them.

use std::fmt::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use fallible_iterator::FallibleIterator;
use hashlink::LruCache;
use postgres_protocol::message::backend::Message;
use postgres_protocol::message::frontend;

use super::error::{is_about_types, translate};
use super::types::{self, Catalog, INT4, TEXT, Type, UNSPECIFIED};
use super::widening::widened;
use super::wire::{Wire, unsendable};
use crate::server::MAX_PREPARED_BYTES;
use crate::{Error, ErrorKind, Statement, Value};

const CAPACITY: usize = 128;
/// Plans of one statement, for different types of parameters.
const MAX_VARIANTS: usize = 16;

pub(super) struct Plan {
    pub sql: String,
    /// Under which the server keeps it. Empty if it is sent anew each time.
    pub name: String,
    pub is_prepared: AtomicBool,
    pub parameters: Vec<Type>,
    pub columns: Vec<Column>,
    /// The natural types of the values that it was made for, if they had a say.
    made_for: Option<Vec<u32>>,
    /// The types that the server had chosen, each with the wider one that its value asked for.
    inferred: Vec<(Type, Option<u32>)>,
}

pub(super) struct Column {
    pub name: String,
    pub declared: Type,
}

impl Plan {
    pub fn names(&self) -> Vec<String> {
        self.columns.iter().map(|column| column.name.clone()).collect()
    }

    fn suits(&self, statement: &Statement, values: &[Value]) -> bool {
        let natural = values.iter().map(types::natural);
        let mut uses = self.inferred.iter().zip(statement.placeholders()).zip(values);
        self.made_for.as_ref().is_none_or(|types| natural.eq(types.iter().copied()))
            && uses.all(|(((known, wider), place), value)| widened(known, place, value) == *wider)
    }
}

/// What the server says about a statement, with each type as its number.
#[derive(Default)]
struct Description {
    parameters: Vec<u32>,
    columns: Vec<(String, u32)>,
}

pub(super) struct Planner {
    plans: LruCache<Arc<str>, Vec<Arc<Plan>>>,
    catalog: Catalog,
    /// Behind a pooler, the next transaction may be in a session that lacks the statement.
    names_statements: bool,
    made: u64,
    prepared_bytes: usize,
}

/// Asks the server about one statement.
struct Describer<'a> {
    wire: &'a mut Wire,
    sql: String,
    /// A failed attempt would end the transaction, so there is a savepoint to go back to.
    fenced: bool,
}

impl Planner {
    pub fn new(names_statements: bool) -> Self {
        let (plans, catalog) = (LruCache::new_unbounded(), Catalog::new());
        Self { plans, catalog, names_statements, made: 0, prepared_bytes: 0 }
    }

    pub fn cached(&mut self, statement: &Statement, values: &[Value]) -> Option<Arc<Plan>> {
        self.plans.get(statement.sql())?.iter().find(|plan| plan.suits(statement, values)).cloned()
    }

    pub fn forget(&mut self, wire: &mut Wire, statement: &Statement) {
        close(wire, self.plans.remove(statement.sql()).unwrap_or_default());
    }

    pub async fn plan(
        &mut self,
        wire: &mut Wire,
        statement: &Statement,
        values: &[Value],
    ) -> Result<Arc<Plan>, Error> {
        let natural: Vec<_> = values.iter().map(types::natural).collect();
        // Without parameters there is only one attempt.
        let fenced = wire.in_transaction && !values.is_empty();
        if fenced {
            wire.execute("SAVEPOINT _elements_plan").await?;
        }
        let mut describer = Describer { wire, sql: numbered(statement), fenced };
        let (mut description, by_value) = describer.infer(statement, &natural).await?;
        let mut inferred = Vec::new();
        for ((&oid, place), value) in
            description.parameters.iter().zip(statement.placeholders()).zip(values)
        {
            let known = self.catalog.resolve(describer.wire, oid).await?;
            let wider = widened(&known, place, value);
            inferred.push((known, wider));
        }
        if inferred.iter().any(|(_, wider)| wider.is_some()) {
            let declared = inferred.iter().map(|(known, wider)| wider.unwrap_or(known.oid));
            let attempt = describer.attempt(&Vec::from_iter(declared)).await?;
            description = attempt.unwrap_or(description);
        }
        let sql = describer.sql;
        if fenced {
            wire.execute("RELEASE SAVEPOINT _elements_plan").await?;
        }

        let (mut parameters, mut columns) = (Vec::new(), Vec::new());
        for oid in description.parameters {
            parameters.push(self.catalog.resolve(wire, oid).await?);
        }
        for (name, oid) in description.columns {
            columns.push(Column { name, declared: self.catalog.resolve(wire, oid).await? });
        }
        self.made += 1;
        let name =
            if self.names_statements { format!("_elements_{}", self.made) } else { String::new() };
        let (made_for, is_prepared) = (by_value.then_some(natural), AtomicBool::new(false));
        let plan = Plan { sql, name, is_prepared, parameters, columns, made_for, inferred };
        Ok(self.keep(wire, statement, Arc::new(plan)))
    }

    fn keep(&mut self, wire: &mut Wire, statement: &Statement, plan: Arc<Plan>) -> Arc<Plan> {
        if self.prepared_bytes > MAX_PREPARED_BYTES {
            self.prepared_bytes = 0;
            close(wire, self.plans.drain().flat_map(|(_, variants)| variants));
        }
        self.prepared_bytes += plan.sql.len();
        let mut variants = self.plans.remove(statement.sql()).unwrap_or_default();
        close(wire, variants.drain(variants.len().min(MAX_VARIANTS - 1)..));
        variants.insert(0, plan.clone());
        if self.plans.len() >= CAPACITY {
            close(wire, self.plans.remove_lru().into_iter().flat_map(|(_, variants)| variants));
        }
        self.plans.insert(statement.sql().into(), variants);
        plan
    }
}

/// Has the server forget the plans, with the next request.
fn close(wire: &mut Wire, plans: impl IntoIterator<Item = Arc<Plan>>) {
    for plan in plans.into_iter().filter(|plan| plan.is_prepared.load(Relaxed)) {
        // It fails only for a name with a NUL.
        let _ = frontend::close(b'S', &plan.name, &mut wire.out);
    }
}

/// The spaces keep `$1` from fusing with its neighbours into another token.
fn numbered(statement: &Statement) -> String {
    statement.with_placeholders(|sql, index| _ = write!(sql, " ${} ", index + 1))
}

impl Describer<'_> {
    /// Declares as few types as the server accepts, and tells whether the values had a say in them.
    async fn infer(
        &mut self,
        statement: &Statement,
        natural: &[u32],
    ) -> Result<(Description, bool), Error> {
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
        let (fallback, attempts) = match self.attempt(&least).await? {
            Ok(described) => {
                let guessed = |index: usize| {
                    placeholders[index].stands_alone
                        && described.parameters.get(index) == Some(&TEXT)
                };
                if !(0..natural.len()).any(guessed) {
                    return Ok((described, is_tested));
                }
                let better =
                    declare(&|index| if guessed(index) { natural[index] } else { UNSPECIFIED });
                (Ok(described), vec![better])
            }
            Err(error) => {
                // Some operators, such as that of `date + ?`, take no wider integer.
                let narrow = |oid| if oid == types::INT8 { INT4 } else { oid };
                let attempts = vec![
                    declare(&|index| natural[index]),
                    declare(&|index| or_text(natural[index])),
                    declare(&|index| narrow(natural[index])),
                ];
                (Err(error), attempts)
            }
        };
        for declared in attempts.iter().filter(|declared| **declared != least) {
            if let Ok(described) = self.attempt(declared).await? {
                return Ok((described, true));
            }
        }
        Ok((fallback?, true))
    }

    /// The inner error is one that other parameter types may cure.
    async fn attempt(&mut self, declared: &[u32]) -> Result<Result<Description, Error>, Error> {
        match self.describe(declared).await {
            Err(error) if is_about_types(&error) => {
                if self.fenced {
                    self.wire.execute("ROLLBACK TO SAVEPOINT _elements_plan").await?;
                }
                Ok(Err(error))
            }
            result => result.map(Ok),
        }
    }

    async fn describe(&mut self, declared: &[u32]) -> Result<Description, Error> {
        let out = &mut self.wire.out;
        frontend::parse("", &self.sql, declared.iter().copied(), out).map_err(unsendable)?;
        frontend::describe(b'S', "", out).map_err(unsendable)?;
        frontend::sync(out);
        self.wire.send().await?;
        let mut result = Ok(Description::default());
        loop {
            match (self.wire.receive().await?, &mut result) {
                (Message::ReadyForQuery(_), _) => return result,
                (Message::ParameterDescription(found), Ok(description)) => {
                    description.parameters = found.parameters().collect().map_err(Error::lost)?;
                }
                (Message::RowDescription(found), Ok(description)) => {
                    let columns = found.fields().map(|f| Ok((f.name().to_owned(), f.type_oid())));
                    description.columns = columns.collect().map_err(Error::lost)?;
                }
                (Message::ErrorResponse(report), _) => match translate(&report) {
                    fatal if fatal.kind == ErrorKind::Disconnected => return Err(fatal),
                    cause => result = Err(cause),
                },
                _ => {}
            }
        }
    }
}

//! Filters, orders and pages as SQL. An atom's values become parameters, never text.

use elements_database::{Dialect, Value};
use elements_provision::nearest;
use elements_scope::Failure;

use super::mapping::Column;
use super::statements::{Entity, lock_clause};
use super::types::ColumnType;
use crate::values::{from_wit, row_from_wit};
use crate::wit::entities::{Comparison, Ordering, Selection, Term};

const MOST_TERMS: usize = 1000;

impl Entity {
    pub(super) fn select_sql(&self, selection: Selection) -> Result<(String, Vec<Value>), Failure> {
        let Selection { filter, order, offset, limit, lock } = selection;
        let (condition, mut params) = self.condition(filter)?;
        let ties = self
            .mapping
            .keys()
            .filter(|key| order.iter().all(|ordering| ordering.column != key.name));
        let ties: Vec<_> =
            ties.map(|key| Ordering { column: key.name.clone(), descending: false }).collect();
        let order =
            order.iter().take(MOST_TERMS).chain(&ties).map(|ordering| self.sort_key(ordering));
        let order = order.collect::<Result<Vec<_>, _>>()?.join(", ");
        params.extend(
            [limit.unwrap_or(u64::MAX), offset]
                .map(|count| Value::Integer(count.try_into().unwrap_or(i64::MAX))),
        );
        let lock = lock_clause(self.dialect, lock);
        Ok((
            format!("{} WHERE {condition} ORDER BY {order} LIMIT ? OFFSET ?{lock}", self.select),
            params,
        ))
    }

    pub(super) fn count_sql(&self, filter: Vec<Term>) -> Result<(String, Vec<Value>), Failure> {
        let (condition, params) = self.condition(filter)?;
        Ok((
            format!(
                "SELECT count(*) FROM {} WHERE {condition}",
                self.dialect.quote(&self.mapping.table)
            ),
            params,
        ))
    }

    /// Postfix order keeps the parameters in the order of their places.
    fn condition(&self, filter: Vec<Term>) -> Result<(String, Vec<Value>), Failure> {
        if filter.len() > MOST_TERMS {
            return Err(self.mapping.invalid(format_args!("a filter may have {MOST_TERMS} terms")));
        }
        let malformed = || self.mapping.invalid("the filter does not leave exactly one condition");
        let (mut stack, mut params) = (Vec::<String>::new(), Vec::new());
        for term in filter {
            let mut pop = || stack.pop().ok_or_else(malformed);
            let condition = match term {
                Term::Always => "1 = 1".to_owned(),
                Term::Compare((column, comparison, value)) => {
                    self.compare(&column, comparison, from_wit(value), &mut params)?
                }
                Term::OneOf((column, values)) => {
                    let (column, places) =
                        (self.operand(self.column(&column)?), vec!["?"; values.len()].join(", "));
                    params.extend(row_from_wit(values));
                    if places.is_empty() {
                        "1 = 0".to_owned()
                    } else {
                        format!("{column} IN ({places})")
                    }
                }
                Term::Both => format!("({1} AND {0})", pop()?, pop()?),
                Term::Either => format!("({1} OR {0})", pop()?, pop()?),
                Term::Negate => format!("(NOT ({}))", pop()?),
                Term::Other((name, _)) => {
                    return Err(self
                        .mapping
                        .invalid(format_args!("this host has no filter `{name}`")));
                }
            };
            stack.push(condition);
        }
        let [condition] = stack.try_into().map_err(|_| malformed())?;
        Ok((condition, params))
    }

    fn compare(
        &self,
        column: &str,
        comparison: Comparison,
        value: Value,
        params: &mut Vec<Value>,
    ) -> Result<String, Failure> {
        let column = self.operand(self.column(column)?);
        let test = match (comparison, &value) {
            (Comparison::Equal, Value::Null) => return Ok(format!("{column} IS NULL")),
            (Comparison::NotEqual, Value::Null) => return Ok(format!("{column} IS NOT NULL")),
            (Comparison::Equal, _) => "= ?",
            (Comparison::NotEqual, _) => "<> ?",
            (Comparison::Less, _) => "< ?",
            (Comparison::LessOrEqual, _) => "<= ?",
            (Comparison::Greater, _) => "> ?",
            (Comparison::GreaterOrEqual, _) => ">= ?",
            (Comparison::Like, _) if self.dialect == Dialect::Sqlite => r"LIKE ? ESCAPE '\'",
            (Comparison::Like, _) => "LIKE ?",
        };
        params.push(value);
        Ok(format!("{column} {test}"))
    }

    fn sort_key(&self, Ordering { column, descending }: &Ordering) -> Result<String, Failure> {
        let column = self.column(column)?;
        // Only PostgreSQL sorts NULL as the greatest value.
        let direction = match (descending, column.nullable && self.dialect == Dialect::Postgres) {
            (false, false) => "ASC",
            (true, false) => "DESC",
            (false, true) => "ASC NULLS FIRST",
            (true, true) => "DESC NULLS LAST",
        };
        Ok(format!("{} {direction}", self.operand(column)))
    }

    /// SQLite keeps a decimal as text, which would sort as text.
    fn operand(&self, column: &Column) -> String {
        let name = self.dialect.quote(&column.name);
        if (self.dialect, column.ty) == (Dialect::Sqlite, ColumnType::Decimal) {
            format!("CAST({name} AS NUMERIC)")
        } else {
            name
        }
    }

    fn column(&self, name: &str) -> Result<&Column, Failure> {
        let columns = &self.mapping.columns;
        columns.iter().find(|column| column.name == name).ok_or_else(|| {
            let near = nearest(name, columns.iter().map(|column| column.name.as_str()));
            let hint = near.map(|near| format!("; did you mean `{near}`?")).unwrap_or_default();
            self.mapping.invalid(format_args!("it has no column `{name}`{hint}"))
        })
    }
}

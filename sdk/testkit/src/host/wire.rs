//! Between the SDK's bindings of the WIT and the host's, where there is no component in between.

use elements_builtins::sql::direct as host;
use elements_runtime::errors;
use elements_scope::Failure;
use elements_sdk::__private::native;
use elements_sdk::__private::wit::{entities as guest, values};
use elements_sdk::sql::Value;
use elements_sdk::{Error, ErrorKind};

/// Converts between two enums whose cases have the same names.
macro_rules! same_cases {
    ($value:expr, $from:ty => $to:ty: $($bare:ident)*; $($full:ident)*) => {{
        type From = $from;
        type To = $to;
        match $value {
            $(From::$bare => To::$bare,)*
            $(From::$full(inner) => To::$full(inner),)*
        }
    }};
}

macro_rules! convert_value {
    ($value:expr, $from:ident => $to:ident) => {{
        let scalar = |scalar| {
            same_cases!(scalar, $from::Scalar => $to::Scalar: Null;
                Boolean Integer Float Decimal Text Bytes Uuid Json Date Time Timestamp Instant Other)
        };
        match $value {
            $from::Value::Single(single) => $to::Value::Single(scalar(single)),
            $from::Value::Array(items) => $to::Value::Array(items.into_iter().map(scalar).collect()),
        }
    }};
}

fn value(value: values::Value) -> host::Value {
    convert_value!(value, values => host)
}

pub(super) fn send(row: Vec<Value>) -> host::Row {
    native::row_into_wit(row).into_iter().map(value).collect()
}

pub(super) fn receive(row: host::Row) -> Vec<Value> {
    native::row_from_wit(row.into_iter().map(|cell| convert_value!(cell, host => values)).collect())
}

pub(super) fn lock(lock: guest::Lock) -> host::Lock {
    same_cases!(lock, guest::Lock => host::Lock: None Shared Exclusive;)
}

pub(super) fn terms(terms: Vec<guest::Term>) -> Vec<host::Term> {
    let convert = |term| match term {
        guest::Term::Always => host::Term::Always,
        guest::Term::Compare((column, comparison, operand)) => {
            let comparison = same_cases!(comparison, guest::Comparison => host::Comparison:
                Equal NotEqual Less LessOrEqual Greater GreaterOrEqual Like;);
            host::Term::Compare((column, comparison, value(operand)))
        }
        guest::Term::OneOf((column, operands)) => {
            host::Term::OneOf((column, operands.into_iter().map(value).collect()))
        }
        guest::Term::Both => host::Term::Both,
        guest::Term::Either => host::Term::Either,
        guest::Term::Negate => host::Term::Negate,
        guest::Term::Other(later) => host::Term::Other(later),
    };
    terms.into_iter().map(convert).collect()
}

pub(super) fn selection(selection: guest::Selection) -> host::Selection {
    let guest::Selection { filter, order, offset, limit, lock: wanted } = selection;
    let key = |guest::Ordering { column, descending }| host::Order { column, descending };
    let order = order.into_iter().map(key).collect();
    host::Selection { filter: terms(filter), order, offset, limit, lock: lock(wanted) }
}

pub(super) fn error(failure: Failure) -> Error {
    let errors::Error { kind, message, retryable, status, details } = failure.into();
    let kind = same_cases!(kind, errors::ErrorKind => ErrorKind:
        Failed Trap Deadline Cancelled Veto Conflict Unavailable OutcomeUnknown PartialCommit Limit
        Denied NotFound Invalid UniqueViolation ForeignKeyViolation NotNullViolation CheckViolation;
        Other);
    Error { kind, message, retryable, status, details }
}

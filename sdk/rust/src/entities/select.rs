use std::marker::PhantomData;

use crate::__private::wit::entities::{self as wit, Comparison, Term};
use crate::Result;
use crate::sql::{ToValue, Value};

/// How rows are held until the scope ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Lock {
    /// Nobody else can change them.
    Shared,
    /// Nobody else can change or lock them.
    Exclusive,
}

impl Lock {
    pub(crate) fn into_wit(self) -> wit::Lock {
        match self {
            Self::Shared => wit::Lock::Shared,
            Self::Exclusive => wit::Lock::Exclusive,
        }
    }
}

/// A column of the entity `E` that holds values of type `T`.
pub struct Column<E, T>(&'static str, PhantomData<fn() -> (E, T)>);

macro_rules! comparisons {
    ($($(#[$doc:meta])* $method:ident $comparison:ident)*) => {$(
        $(#[$doc])*
        pub fn $method(self, value: impl Into<T>) -> Filter<E> {
            self.compare(Comparison::$comparison, value.into().to_value())
        }
    )*};
}

impl<E, T: ToValue> Column<E, T> {
    #[doc(hidden)]
    pub const fn new(name: &'static str) -> Self {
        Self(name, PhantomData)
    }

    comparisons! {
        /// Equal to the value.
        eq Equal
        /// Neither NULL nor equal to the value.
        ne NotEqual
        /// Less than the value.
        lt Less
        /// At most the value.
        le LessOrEqual
        /// Greater than the value.
        gt Greater
        /// At least the value.
        ge GreaterOrEqual
    }

    /// NULL.
    pub fn is_null(self) -> Filter<E> {
        self.compare(Comparison::Equal, Ok(Value::Null))
    }

    /// One of the values.
    pub fn one_of(self, values: impl IntoIterator<Item: Into<T>>) -> Filter<E> {
        let values = values.into_iter().map(|value| value.into().to_value().map(Value::into_wit));
        Filter::of(
            values
                .collect::<Result<_>>()
                .map(|values| vec![Term::OneOf((self.0.to_owned(), values))]),
        )
    }

    /// Smallest first, which NULL is.
    pub fn ascending(self) -> Order<E> {
        Order(wit::Ordering { column: self.0.to_owned(), descending: false }, PhantomData)
    }

    /// Greatest first.
    pub fn descending(self) -> Order<E> {
        Order(wit::Ordering { column: self.0.to_owned(), descending: true }, PhantomData)
    }

    fn compare(self, comparison: Comparison, value: Result<Value>) -> Filter<E> {
        Filter::of(
            value.map(|value| {
                vec![Term::Compare((self.0.to_owned(), comparison, value.into_wit()))]
            }),
        )
    }
}

impl<E> Column<E, String> {
    /// Matches a pattern in which `%` is any text, `_` any character, and `\` escapes. The database
    /// decides whether letter case matters.
    pub fn like(self, pattern: &str) -> Filter<E> {
        self.compare(Comparison::Like, pattern.to_value())
    }
}

/// A condition on entities of type `E`. `!` negates it.
pub struct Filter<E> {
    terms: Result<Vec<Term>>,
    entity: PhantomData<fn() -> E>,
}

impl<E> Filter<E> {
    /// Holds for every entity.
    pub fn all() -> Self {
        Self::of(Ok(vec![Term::Always]))
    }

    /// Both hold.
    #[must_use]
    pub fn and(self, other: Self) -> Self {
        self.join(other, Term::Both)
    }

    /// At least one holds.
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        self.join(other, Term::Either)
    }

    fn of(terms: Result<Vec<Term>>) -> Self {
        Self { terms, entity: PhantomData }
    }

    fn join(self, other: Self, operator: Term) -> Self {
        Self::of(
            self.into_wit().and_then(|left| Ok([left, other.into_wit()?, vec![operator]].concat())),
        )
    }

    pub(crate) fn into_wit(self) -> Result<Vec<Term>> {
        self.terms
    }
}

impl<E> std::ops::Not for Filter<E> {
    type Output = Self;

    fn not(self) -> Self {
        Self::of(self.into_wit().map(|terms| [terms, vec![Term::Negate]].concat()))
    }
}

/// A sort key for entities of type `E`.
pub struct Order<E>(wit::Ordering, PhantomData<fn() -> E>);

/// Which entities, and in what order. The primary key breaks ties, so pages do not overlap.
#[must_use]
pub struct Select<E> {
    filter: Filter<E>,
    order: Vec<wit::Ordering>,
    offset: u64,
    limit: Option<u64>,
    lock: wit::Lock,
}

impl<E> Select<E> {
    /// Every entity.
    pub fn all() -> Self {
        Self::matching(Filter::all())
    }

    /// The entities that pass `filter`.
    pub fn matching(filter: Filter<E>) -> Self {
        Self { filter, order: Vec::new(), offset: 0, limit: None, lock: wit::Lock::None }
    }

    /// Adds a sort key after the earlier ones.
    pub fn order_by(mut self, order: Order<E>) -> Self {
        self.order.push(order.0);
        self
    }

    /// Skips the first `offset` entities.
    pub fn offset(self, offset: u64) -> Self {
        Self { offset, ..self }
    }

    /// Takes at most `limit` entities.
    pub fn limit(self, limit: u64) -> Self {
        Self { limit: Some(limit), ..self }
    }

    /// Locks the entities until the scope ends.
    pub fn lock(self, lock: Lock) -> Self {
        Self { lock: lock.into_wit(), ..self }
    }

    pub(crate) fn into_wit(self) -> Result<wit::Selection> {
        let Self { filter, order, offset, limit, lock } = self;
        Ok(wit::Selection { filter: filter.into_wit()?, order, offset, limit, lock })
    }
}

impl<E> From<Filter<E>> for Select<E> {
    fn from(filter: Filter<E>) -> Self {
        Self::matching(filter)
    }
}

//! What a statement for SQLite does with each of its parameters, as the tokens around it tell.

use std::collections::HashSet;

use super::assignments::{Assignment, Source};
use crate::lexer::{Kind, Token};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// It is stored, returned, calculated with or used as text, all of which its text is good for.
    Plain,
    /// It is compared: with the column at this token, if that stands alone on the other side.
    Compared(Option<usize>),
    /// It is part of a condition in some other way.
    Tested,
    /// It is part of a value in some other way, as an argument of `max` is.
    Passed,
}

/// The token of each placeholder, and its role.
pub(crate) fn roles(tokens: &[Token<'_>], assignments: &[Assignment<'_>]) -> Vec<(usize, Role)> {
    let values = assignments.iter().flat_map(|assignment| match &assignment.source {
        Source::Row(values) => &values[..],
        Source::Query(_) => &[],
    });
    let (starts, ends) = values.map(|value| (value.start, value.end)).unzip();
    let statement = Statement { tokens, starts, ends };
    let (mut found, mut outer, mut context) = (Vec::new(), Vec::new(), Context::default());
    for (at, token) in tokens.iter().enumerate() {
        match token.kind {
            Kind::Symbol(b'(') => {
                let list_of = at.checked_sub(1).filter(|word| tokens[*word].is("in"));
                let inner =
                    Context { list_of, is_condition: context.is_condition, ..Context::default() };
                outer.push(std::mem::replace(&mut context, inner));
            }
            Kind::Symbol(b')') => context = outer.pop().unwrap_or_default(),
            Kind::Placeholder => found.push((at, statement.role(at, &context))),
            _ if token.is_any("select returning") => {
                (context.is_result, context.list_of) = (outer.is_empty(), None);
                context.is_condition &= !outer.is_empty();
            }
            _ if token.is("set") => context = Context::default(),
            _ if token.is_any("where having on") => {
                (context.is_condition, context.is_result) = (true, false)
            }
            _ if token.is("between") => context.open_range = Some(at),
            _ if token.is("and") => {
                context.closed_range = context.open_range.take().map(|start| (start, at))
            }
            _ => {}
        }
    }
    found
}

/// What is known within one pair of parentheses.
#[derive(Default)]
struct Context {
    /// The `IN` whose list this is.
    list_of: Option<usize>,
    /// The `BETWEEN` that awaits its `AND`, and the latest that has got it.
    open_range: Option<usize>,
    closed_range: Option<(usize, usize)>,
    is_condition: bool,
    is_result: bool,
}

struct Statement<'t, 'a> {
    tokens: &'t [Token<'a>],
    /// The bounds of the values that it stores.
    starts: HashSet<usize>,
    ends: HashSet<usize>,
}

impl Statement<'_, '_> {
    fn is(&self, at: usize, keywords: &str) -> bool {
        self.tokens.get(at).is_some_and(|token| token.is_any(keywords))
    }

    fn is_sign(&self, at: usize, signs: &[u8]) -> bool {
        self.tokens.get(at).is_some_and(|token| signs.iter().any(|sign| token.is_symbol(*sign)))
    }

    fn calculates(&self, at: usize) -> bool {
        self.is_sign(at, b"+-*/%|&")
    }

    fn compares(&self, at: usize) -> bool {
        self.is_sign(at, b"=<>!") || self.is(at, "is between")
    }

    /// Whether it is in the middle of an operator such as `<=` or `IS NOT DISTINCT FROM`.
    fn continues_comparison(&self, at: usize) -> bool {
        self.compares(at)
            || self.is(at, "not distinct in")
            || (self.is(at, "from") && self.is(at.wrapping_sub(1), "distinct"))
    }

    fn role(&self, at: usize, context: &Context) -> Role {
        let (before, after) = (at.wrapping_sub(1), at + 1);
        let starts_value = self.starts.contains(&at);
        let ends_item = after == self.tokens.len() || self.is_sign(after, b",)");
        let is_result = context.is_result
            && (self.is(before, "select distinct all returning") || self.is_sign(before, b","))
            && (ends_item || self.is(after, "from where union"));
        if (starts_value && self.ends.contains(&after))
            || is_result
            || self.calculates(before)
            || self.calculates(after)
            || self.is(before, "like glob")
            || (self.is(after, "as") && (context.is_result || self.is(at.wrapping_sub(2), "cast")))
        {
            return Role::Plain;
        }
        let operator = match (context.list_of, context.closed_range) {
            (Some(list), _) if ends_item && self.is_sign(before, b"(,") => Some(list),
            (_, Some((range, and))) if and == before => Some(range),
            _ if !starts_value && self.continues_comparison(before) => Some(before),
            _ => None,
        };
        match operator {
            Some(operator) => Role::Compared(self.column_before(operator)),
            None if self.continues_comparison(after) => Role::Compared(self.column_after(after)),
            None if context.is_condition => Role::Tested,
            None => Role::Passed,
        }
    }

    fn column_before(&self, operator: usize) -> Option<usize> {
        let name = (0..operator).rfind(|at| !self.continues_comparison(*at))?;
        let mut first = name;
        while first >= 2 && self.is_sign(first - 1, b".") {
            first -= 2;
        }
        self.tokens[name].name().and((!self.calculates(first.wrapping_sub(1))).then_some(name))
    }

    fn column_after(&self, operator: usize) -> Option<usize> {
        let mut name = (operator..self.tokens.len()).find(|at| !self.continues_comparison(*at))?;
        while self.is_sign(name + 1, b".") {
            name += 2;
        }
        let stands_alone = !self.calculates(name + 1) && !self.is_sign(name + 1, b"(");
        self.tokens.get(name)?.name().and(stands_alone.then_some(name))
    }
}

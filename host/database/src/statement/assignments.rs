//! Where an `INSERT` or `UPDATE` for SQLite says what it stores in which column.

use std::ops::Range;

use crate::lexer::Token;

/// The text that gives values to some columns of the statement's table.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Assignment<'a> {
    /// `None` for all of the table's, in their order.
    pub columns: Option<Vec<&'a str>>,
    pub source: Source,
}

/// As ranges of tokens, none of which is empty.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// One expression for each column.
    Row(Vec<Range<usize>>),
    /// A query with as many columns.
    Query(Range<usize>),
}

/// The assignments of a statement that SQLite has accepted. For any other they mean nothing.
pub(crate) fn assignments<'a>(tokens: &[Token<'a>]) -> Vec<Assignment<'a>> {
    let (reader, mut found) = (Reader(tokens), Vec::new());
    for at in reader.level(0..tokens.len()) {
        if tokens[at].is("into") {
            reader.insert(at + 1, &mut found);
        } else if tokens[at].is("set") {
            reader.set(at + 1, &mut found);
        }
    }
    found
}

struct Reader<'t, 'a>(&'t [Token<'a>]);

impl<'a> Reader<'_, 'a> {
    fn is(&self, at: usize, keywords: &str) -> bool {
        self.0.get(at).is_some_and(|token| token.is_any(keywords))
    }

    fn is_symbol(&self, at: usize, symbol: u8) -> bool {
        self.0.get(at).is_some_and(|token| token.is_symbol(symbol))
    }

    /// What follows the token at `at`, or the parentheses that open there.
    fn after(&self, at: usize) -> usize {
        let mut depth = 0_isize;
        let is_last = |token: &Token<'_>| {
            depth += isize::from(token.is_symbol(b'(')) - isize::from(token.is_symbol(b')'));
            depth <= 0
        };
        let length = self.0.iter().skip(at).position(is_last);
        length.map_or(self.0.len().max(at + 1), |length| at + length + 1)
    }

    /// The positions in `range` that are outside its parentheses, and the opening ones.
    fn level(&self, range: Range<usize>) -> impl Iterator<Item = usize> {
        let all = std::iter::successors(Some(range.start), |at| Some(self.after(*at)));
        all.take_while(move |at| *at < range.end)
    }

    /// The parts between commas.
    fn split(&self, range: Range<usize>) -> Vec<Range<usize>> {
        let ends = self.level(range.clone()).filter(|at| self.is_symbol(*at, b','));
        let mut start = range.start;
        let part = |end: usize| std::mem::replace(&mut start, end + 1)..end;
        ends.chain([range.end]).map(part).filter(|part| !part.is_empty()).collect()
    }

    /// What is inside, if `range` is one pair of parentheses.
    fn inside(&self, range: &Range<usize>) -> Option<Range<usize>> {
        (range.len() > 2
            && self.is_symbol(range.start, b'(')
            && self.after(range.start) == range.end)
            .then(|| range.start + 1..range.end - 1)
    }

    fn names(&self, range: Range<usize>) -> Vec<&'a str> {
        self.split(range).into_iter().map(|part| self.0[part.start].name_or_string()).collect()
    }

    /// From the table's name on.
    fn insert(&self, mut at: usize, found: &mut Vec<Assignment<'a>>) {
        at += 1;
        while self.is_symbol(at, b'.') || self.is(at, "as") {
            at += 2;
        }
        let columns = self.inside(&(at..self.after(at))).map(|names| {
            at = names.end + 1;
            self.names(names)
        });
        let ends = |at: &usize| {
            self.is(*at, "returning") || (self.is(*at, "on") && self.is(at + 1, "conflict"))
        };
        let end = self.level(at..self.0.len()).find(ends).unwrap_or(self.0.len());
        if at >= end || self.is(at, "default") {
            return;
        }
        let rows = self.is(at, "values").then(|| {
            self.split(at + 1..end).iter().map(|row| self.inside(row)).collect::<Option<Vec<_>>>()
        });
        match rows.flatten() {
            Some(rows) => found.extend(rows.into_iter().map(|row| Assignment {
                columns: columns.clone(),
                source: Source::Row(self.split(row)),
            })),
            None => found.push(Assignment { columns, source: Source::Query(at..end) }),
        }
    }

    /// From after `SET` on.
    fn set(&self, start: usize, found: &mut Vec<Assignment<'a>>) {
        let ends = |at: &usize| {
            self.is(*at, "where returning order limit on")
                || (self.is(*at, "from") && !self.is(at - 1, "distinct"))
        };
        let end = self.level(start..self.0.len()).find(ends).unwrap_or(self.0.len());
        for part in self.split(start..end) {
            let target = part.start..self.after(part.start);
            let signs = (target.end..part.end).take_while(|at| self.is_symbol(*at, b'=')).count();
            let value = target.end + signs..part.end;
            if value.is_empty() {
                continue;
            }
            let columns = self.names(self.inside(&target).unwrap_or(target));
            let source = match self.inside(&value).filter(|_| columns.len() > 1) {
                Some(query) if self.is(query.start, "select with values") => Source::Query(query),
                Some(row) => Source::Row(self.split(row)),
                None => Source::Row(vec![value]),
            };
            found.push(Assignment { columns: Some(columns), source });
        }
    }
}

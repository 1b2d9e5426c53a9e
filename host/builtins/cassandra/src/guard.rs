//! Keeps an atom's CQL to the rows of its own keyspace.

use elements_drivers::cassandra::{Token, quote, tokens};
use elements_scope::{Failure, Kind};

use super::invalid;

/// The name of the parameter that the host adds to a write.
pub(super) const TIMESTAMP: &str = "elements timestamp";
const LONGEST: usize = 64 << 10;
/// The server's parser recurses.
const DEEPEST: usize = 32;

/// A statement that an atom may run.
pub(super) struct Checked {
    pub table: String,
    pub writes: bool,
    pub is_conditional: bool,
    /// With the keyspace before the table. It has no comments, so the server cannot take their
    /// ends to be elsewhere.
    pub text: String,
    /// The same with [`TIMESTAMP`], for a write that has no timestamp of its own.
    pub stamped: Option<String>,
}

fn denied(message: String) -> Failure {
    Failure::new(Kind::Denied, message)
}

pub(super) fn check(cql: &str, keyspace: &str) -> Result<Checked, Failure> {
    if cql.len() > LONGEST {
        let message = "a statement may have 64KiB; pass large values as parameters";
        return Err(Failure::new(Kind::Limit, message));
    }
    let all = tokens(cql).map_err(|open| invalid(format!("a `{}` is never closed", open.mark)))?;
    let end = all.iter().rposition(|token| !token.is(";")).map_or(0, |last| last + 1);
    let tokens = &all[..end];
    let verb = tokens.first().ok_or_else(|| invalid("the statement is empty"))?;
    if tokens.iter().any(|token| token.is(";")) && !verb.is("begin") {
        return Err(denied("a call holds one statement".to_owned()));
    }
    // The keywords that are looked for are reserved, so that no name can be taken for one.
    let find = |keyword| tokens.iter().position(|token| token.is(keyword));
    let before_table = match verb.text.to_ascii_lowercase().as_str() {
        "select" | "delete" => find("from"),
        "insert" => find("into"),
        "update" => Some(0),
        "begin" => {
            let message = "a scope's writes are one batch already; `execute` each by itself";
            return Err(denied(message.to_owned()));
        }
        _ => {
            return Err(denied(format!(
                "an atom may run SELECT, INSERT, UPDATE and DELETE, and not `{:.40}`",
                verb.text
            )));
        }
    };
    let no_table = || invalid("the statement names no table");
    let first = before_table.ok_or_else(no_table)? + 1;
    let is_qualified = tokens.get(first + 1).is_some_and(|token| token.is("."));
    let last = if is_qualified { first + 2 } else { first };
    let table = tokens.get(last).and_then(Token::name).ok_or_else(no_table)?;
    let own = |qualifier: &Token<'_>| match qualifier.name() {
        Some(name) if name == keyspace => Ok(()),
        _ => Err(denied(format!(
            "an atom reaches the keyspace `{keyspace}` only, and not `{:.60}`",
            qualifier.text
        ))),
    };
    if is_qualified {
        own(&tokens[first])?;
    }
    for window in tokens.windows(4) {
        // The native functions are in `system`.
        if window[1].is(".") && window[3].is("(") && !window[0].is("system") {
            own(&window[0])?;
        }
    }
    check_depth(tokens)?;

    let spell = |addition: Option<(usize, &str)>| {
        let mut text = String::with_capacity(cql.len() + 100);
        for (index, token) in tokens.iter().enumerate() {
            if index > 0 && tokens[index - 1].end() < token.start {
                text.push(' ');
            }
            if index == first && !is_qualified {
                text += &format!(" {}.", quote(keyspace));
            }
            text += token.text;
            if let Some((_, joint)) = addition.filter(|(after, _)| *after == index) {
                text += &format!(" {joint} TIMESTAMP :{} ", quote(TIMESTAMP));
            }
        }
        text
    };
    let (writes, is_conditional) = (!verb.is("select"), find("if").is_some());
    let is_stamp =
        |pair: &[Token<'_>]| pair[1].is("timestamp") && (pair[0].is("using") || pair[0].is("and"));
    let addition = match find("using") {
        _ if !writes || is_conditional => None,
        None if verb.is("insert") => Some((tokens.len() - 1, "USING")),
        None => Some((last, "USING")),
        Some(using) => {
            let ends_clause = |token: &Token<'_>| token.is("set") || token.is("where");
            let length = tokens[using..].iter().take_while(|token| !ends_clause(token)).count();
            let has_own = tokens[using..using + length].windows(2).any(is_stamp);
            (!has_own).then_some((using + length - 1, "AND"))
        }
    };
    let stamped = addition.map(|addition| spell(Some(addition)));
    Ok(Checked { table, writes, is_conditional, text: spell(None), stamped })
}

fn check_depth(tokens: &[Token<'_>]) -> Result<(), Failure> {
    const NESTING_TYPES: [&str; 6] = ["list", "set", "map", "tuple", "frozen", "vector"];
    let (mut depth, mut angles, mut follows_type) = (0_usize, 0_usize, false);
    for token in tokens {
        match token.text {
            "<" if follows_type => angles += 1,
            ">" => angles = angles.saturating_sub(1),
            "(" | "[" | "{" => depth += 1,
            ")" | "]" | "}" => depth = depth.saturating_sub(1),
            _ => {}
        }
        follows_type = NESTING_TYPES.iter().any(|name| token.is(name));
        if depth.max(angles) > DEEPEST {
            return Err(invalid(format!("a statement may nest {DEEPEST} brackets")));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_gets_a_timestamp_where_the_grammar_has_it() {
        for (cql, expected) in [
            ("INSERT INTO t (a) VALUES (-1); -- x", "INSERT INTO \"k\".t (a) VALUES (-1) USING @"),
            ("insert into k.t json ? using ttl 5", "insert into k.t json ? using ttl 5 AND @"),
            ("UPDATE/**/t SET a='if'", "UPDATE \"k\".t USING @ SET a='if'"),
            (
                "UPDATE t USING TTL ? SET a=1 WHERE b=1 AND timestamp=2",
                "UPDATE \"k\".t USING TTL ? AND @ SET a=1 WHERE b=1 AND timestamp=2",
            ),
            ("DELETE a FROM\"T\" WHERE b=?", "DELETE a FROM \"k\".\"T\" USING @ WHERE b=?"),
            ("UPDATE t USING TTL 1 AND TIMESTAMP 5 SET a=1", ""),
            ("DELETE FROM t WHERE a=1 IF EXISTS", ""),
            ("SELECT * FROM t", ""),
        ] {
            let stamped = check(cql, "k").unwrap().stamped.unwrap_or_default();
            let stamped = stamped.replace("TIMESTAMP :\"elements timestamp\"", "@");
            assert_eq!(Vec::from_iter(stamped.split_whitespace()).join(" "), expected);
        }
    }

    #[test]
    fn whatever_passes_has_its_own_keyspace_before_the_table_and_passes_again() {
        let pieces = [
            " FROM ", " INTO ", "k", "other", ".", "\"", "'", "/*", "*/", "--", "\n", " ", "(",
            " USING ",
        ];
        let (mut random, mut passed) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..20_000 {
            let mut cql =
                ["SELECT ", "UPDATE ", "DELETE ", "INSERT "][random.usize(..4)].to_owned();
            cql.extend((0..6).map(|_| pieces[random.usize(..pieces.len())]));
            let Ok(checked) = check(&cql, "k") else { continue };
            let is_table = |three: &[Token<'_>]| {
                three[0].name().as_deref() == Some("k")
                    && three[1].is(".")
                    && three[2].name().as_ref() == Some(&checked.table)
            };
            assert!(tokens(&checked.text).unwrap().windows(3).any(is_table), "{cql:?}");
            assert_eq!(check(&checked.text, "k").unwrap().table, checked.table, "{cql:?}");
            passed += 1;
        }
        assert!(passed > 500, "{passed}");
    }
}

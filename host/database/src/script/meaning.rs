//! What a statement means for the transaction, the session and the rest of its script.

use super::splitter::Syntax;
use crate::Dialect;
use crate::lexer::{Escapes, Kind, Lexer, Token};
use crate::sqlite::rebuilds::Change;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Role {
    #[default]
    Work,
    /// It changes nothing but the session.
    Setting,
    /// With whether it asks for no mode of its own.
    Begin {
        is_plain: bool,
    },
    Commit,
    Rollback,
    /// It cannot run in a transaction.
    Alone,
}

#[derive(Debug, Default)]
pub(super) struct Meaning {
    pub role: Role,
    /// Whether the session has something from it that a later script would notice.
    pub changes_session: bool,
    /// Whether the lines after it are its data.
    pub takes_data: bool,
    /// The encoding that it declares for the rest of the script, in lower case.
    pub encoding: Option<String>,
    pub escapes: Option<Escapes>,
    /// A value that it adds to an enum, which cannot be used before a commit.
    pub new_label: Option<String>,
    /// The index that it builds concurrently, and the table.
    pub index: Option<(String, String)>,
    pub table_change: Option<Change>,
    /// Why it is not supported.
    pub refusal: Option<&'static str>,
}

impl Meaning {
    pub fn of(syntax: &Syntax, sql: &[u8]) -> Self {
        // Nearly all of a dump is these.
        if sql.get(..7).is_some_and(|start| start.eq_ignore_ascii_case(b"insert ")) {
            return Self::default();
        }
        let sql = String::from_utf8_lossy(sql);
        let lexer = Lexer::for_script(syntax.dialect, syntax.escapes, sql.as_bytes());
        let mut tokens = lexer.tokens(&sql).unwrap_or_default();
        if syntax.dialect == Dialect::Mysql {
            // What is left of the comments that the server executes.
            tokens.retain(|token| {
                !matches!(token.kind, Kind::Ambiguous(_) | Kind::Symbol(b'*' | b'/'))
            });
        }
        let words = Words(&tokens);
        let mut meaning = Self { role: words.role(), ..Self::default() };
        match syntax.dialect {
            Dialect::Postgres => meaning.on_postgres(words),
            Dialect::Mysql => meaning.on_mysql(words),
            Dialect::Sqlite => meaning.on_sqlite(words),
        }
        meaning
    }

    fn on_postgres(&mut self, words: Words<'_, '_>) {
        let has_commit = |body: &Token<'_>| {
            let code = body.text.trim_matches('\'').splitn(3, '$').last().unwrap_or_default();
            let code =
                code.rsplit_once("END").or(code.rsplit_once("end")).map_or(code, |code| code.0);
            let tokens = crate::lexer::tokenize(Dialect::Postgres, code).unwrap_or_default();
            tokens
                .windows(2)
                .any(|pair| pair[0].is_any("commit rollback") && pair[1].is_symbol(b';'))
        };
        let is_alone = words.start(&["vacuum"])
            || words.start(&["create drop", "database tablespace subscription"])
            || words.start(&["alter", "system subscription"])
            || words.start(&["discard", "all"])
            || words.start(&["commit rollback", "prepared"])
            || (words.start(&["cluster"])
                && words.0.iter().all(|word| word.is_any("cluster verbose")))
            || (words.start(&["alter", "database"]) && words.has(&["set", "tablespace"]))
            || (words.start(&["reindex"]) && words.has(&["database system schema concurrently"]))
            || (words.start(&["create drop"]) && words.has(&["index", "concurrently"]))
            || (words.start(&["alter", "table"]) && words.has(&["concurrently"]))
            || (words.start(&["do"]) && words.0.iter().any(has_commit));
        if is_alone {
            self.role = Role::Alone;
        }
        if words.start(&["select"]) && words.0.iter().take(4).any(|word| word.is("set_config")) {
            self.role = Role::Setting;
        }
        self.takes_data = words.start(&["copy"]) && words.has(&["from", "stdin"]);
        if self.takes_data && words.has(&["format stdin with copy", "binary"]) {
            self.refusal = Some("a script cannot hold the data of a binary `COPY`");
        }
        if words.start(&["set"]) {
            self.encoding = words.value_of("client_encoding names");
            let conforms = words.value_of("standard_conforming_strings");
            let is_off = conforms.map(|value| ["off", "false", "0"].contains(&&*value));
            self.escapes = is_off.map(|in_single| Escapes { in_single, in_double: false });
        }
        if words.start(&["alter", "type"]) && words.has(&["add", "value"]) {
            let label = words.0.iter().find(|token| token.kind == Kind::String);
            self.new_label = label.map(|label| label.name_or_string().to_owned());
        }
        if words.start(&["create"]) && words.has(&["index", "concurrently"]) {
            self.index = words.index();
        }
    }

    fn on_mysql(&mut self, words: Words<'_, '_>) {
        let has_variable = words.0.windows(3).any(|three| {
            three[1].is_symbol(b'@') && (three[0].is("into") || three[0].end() < three[1].start)
        });
        self.changes_session = has_variable
            || words.start(&["set use prepare lock handler"])
            || words.start(&["create", "temporary"]);
        if words.start(&["use lock unlock"]) {
            self.role = Role::Setting;
        }
        if words.start(&["set"]) {
            self.encoding = words.value_of("names charset");
            // A dump restores a mode from a variable, and only sets these for one routine.
            self.escapes = words.value_of("sql_mode").map(|mode| {
                let in_single = !mode.contains("no_backslash_escapes");
                Escapes { in_single, in_double: in_single && !mode.contains("ansi") }
            });
        }
        if words.start(&["xa"]) || words.start(&["set", "transaction"]) {
            self.role = Role::Alone;
        }
        if words.start(&["load"]) && words.has(&["local", "infile"]) {
            self.refusal = Some("`LOAD DATA LOCAL` is not supported; seed the file as a data set");
        }
    }

    fn on_sqlite(&mut self, words: Words<'_, '_>) {
        self.table_change = Change::of(words.0);
        self.changes_session =
            words.start(&["pragma attach"]) || words.start(&["create", "temp temporary"]);
        let needs_autocommit = "journal_mode synchronous wal_checkpoint temp_store locking_mode";
        if words.start(&["pragma"]) {
            self.role = if words.has(&[needs_autocommit]) { Role::Alone } else { Role::Setting };
        }
        if words.start(&["vacuum attach detach"]) {
            self.role = Role::Alone;
        }
    }
}

#[derive(Clone, Copy)]
struct Words<'t, 'a>(&'t [Token<'a>]);

impl Words<'_, '_> {
    /// Each entry lists the keywords that may stand in its position.
    fn start(self, pattern: &[&str]) -> bool {
        self.0.len() >= pattern.len()
            && self.0.iter().zip(pattern).all(|(token, keywords)| token.is_any(keywords))
    }

    fn has(self, pattern: &[&str]) -> bool {
        (0..self.0.len()).any(|at| Self(&self.0[at..]).start(pattern))
    }

    fn role(self) -> Role {
        const PLAIN: &str = "begin start transaction work deferred immediate exclusive";
        match () {
            () if self.start(&["begin", "not"]) => Role::Work,
            () if self.start(&["begin"]) || self.start(&["start", "transaction"]) => {
                Role::Begin { is_plain: self.0.iter().all(|word| word.is_any(PLAIN)) }
            }
            () if self.start(&["commit end rollback"]) && self.has(&["and", "chain"]) => {
                Role::Alone
            }
            () if self.start(&["commit end"]) => Role::Commit,
            () if self.start(&["rollback abort"]) && !self.has(&["to"]) => Role::Rollback,
            () if self.start(&["set reset"]) => Role::Setting,
            () => Role::Work,
        }
    }

    /// What a `SET` assigns to one of the settings, in lower case.
    fn value_of(self, names: &str) -> Option<String> {
        // `@old = @@sql_mode` only reads it.
        let value = (1..self.0.len()).filter(|&at| self.0[at].is_any(names)).find_map(|at| {
            let mut rest = self.0[at + 1..].iter().skip_while(|next| next.is("to"));
            let is_assigned = self.0[at].is_any("names charset")
                || self.0.get(at + 1).is_some_and(|sign| sign.is_symbol(b'=') || sign.is("to"));
            rest.find(|next| !next.is_symbol(b'=')).filter(|_| is_assigned)
        })?;
        Some(value.text.trim_start_matches("E'").trim_matches(['\'', '"']).to_ascii_lowercase())
    }

    fn index(self) -> Option<(String, String)> {
        let on = self.0.iter().position(|word| word.is("on"))?;
        let name = self.0[..on].last().filter(|name| !name.is("concurrently"))?;
        let table = self.0[on + 1..].iter().skip_while(|word| word.is("only"));
        let table = table.take_while(|next| !next.is_symbol(b'(') && !next.is("using"));
        Some((name.text.to_owned(), table.map(|part| part.text).collect()))
    }
}

//! The language in the titles of links.

use elements_text::nearest;
use serde_json::Value;

/// How deep calls may nest.
const MAX_DEPTH: usize = 16;

const NAMED: [&str; 7] =
    ["set", "execute", "assert-equals", "assert-true", "assert-false", "echo", "verify-rows"];

pub(crate) enum Command {
    Set(String),
    /// With the variable that gets the result.
    Execute(Option<String>, Expression),
    Equals(Expression),
    Is(bool, Expression),
    Echo(Expression),
    /// With the variable that gets each item.
    VerifyRows(String, Expression),
}

pub(crate) struct Expression {
    pub(crate) root: Root,
    pub(crate) path: Vec<Selector>,
}

pub(crate) enum Root {
    Literal(Value),
    /// `#TEXT`.
    Text,
    Variable(String),
    Call(String, Vec<Expression>),
}

pub(crate) enum Selector {
    Field(String),
    Index(usize),
}

/// An error that suggests the nearest of `known`, or else lists them.
pub(crate) fn unknown(what: &str, prefix: &str, name: &str, known: &[&str]) -> String {
    let help = match nearest(name, known.iter().copied()) {
        Some(near) => format!("did you mean `{prefix}{near}`?"),
        None if known.is_empty() => "there are none here".to_owned(),
        None => format!("there are `{prefix}{}`", known.join(&format!("`, `{prefix}"))),
    };
    format!("there is no {what} `{prefix}{name}`\n  help: {help}")
}

pub(crate) fn parse(title: &str, functions: &[&str]) -> Result<Command, String> {
    let mut parser = Parser { title, rest: title, functions };
    let command = parser.command()?;
    if parser.rest.trim().is_empty() { Ok(command) } else { Err(parser.expected("its end")) }
}

struct Parser<'a> {
    title: &'a str,
    rest: &'a str,
    functions: &'a [&'a str],
}

impl<'a> Parser<'a> {
    fn command(&mut self) -> Result<Command, String> {
        if self.eat("?=") {
            return Ok(Command::Equals(self.expression(0)?));
        }
        if !self.eat("c:") {
            return self.set_or_execute();
        }
        // Concordion also spells them as `assertTrue`.
        let word = self.word();
        let fold = |name: &str| name.replace('-', "").to_lowercase();
        let name = NAMED.into_iter().find(|name| fold(name) == fold(word));
        let name = name.ok_or_else(|| unknown("command", "c:", word, &NAMED))?;
        self.need("=")?;
        Ok(match name {
            "set" => Command::Set(self.target()?),
            "execute" => self.set_or_execute()?,
            "assert-equals" => Command::Equals(self.expression(0)?),
            "assert-true" => Command::Is(true, self.expression(0)?),
            "assert-false" => Command::Is(false, self.expression(0)?),
            "echo" => Command::Echo(self.expression(0)?),
            _ => {
                let variable = self.target()?;
                self.need(":")?;
                Command::VerifyRows(variable, self.expression(0)?)
            }
        })
    }

    fn set_or_execute(&mut self) -> Result<Command, String> {
        if !self.rest.trim_start().starts_with('#') {
            let (start, call) = (self.rest, self.expression(0)?);
            if matches!(call.root, Root::Call(..)) {
                return Ok(Command::Execute(None, call));
            }
            self.rest = start;
            return Err(self.expected("a `#variable`, a `function()` or `?=`"));
        }
        let variable = self.target()?;
        if self.rest.trim().is_empty() {
            return Ok(Command::Set(variable));
        }
        self.need("=").map_err(|error| error + "\n  help: an assertion starts with `?=`")?;
        Ok(Command::Execute(Some(variable), self.expression(0)?))
    }

    fn target(&mut self) -> Result<String, String> {
        self.need("#")?;
        match self.name()? {
            "TEXT" => Err("`#TEXT` is the text of the link, and cannot be set".to_owned()),
            name => Ok(name.to_owned()),
        }
    }

    fn expression(&mut self, depth: usize) -> Result<Expression, String> {
        if depth > MAX_DEPTH {
            return Err(format!("calls nest more than {MAX_DEPTH} deep"));
        }
        let (root, mut path) = (self.root(depth)?, Vec::new());
        loop {
            if self.eat(".") {
                path.push(Selector::Field(self.name()?.to_owned()));
            } else if self.eat("[") {
                path.push(match self.quoted()? {
                    Some(field) => Selector::Field(field),
                    None => Selector::Index(self.number("an index or a 'field'")?),
                });
                self.need("]")?;
            } else {
                return Ok(Expression { root, path });
            }
        }
    }

    fn root(&mut self, depth: usize) -> Result<Root, String> {
        if let Some(text) = self.quoted()? {
            return Ok(Root::Literal(text.into()));
        }
        if self.eat("#") {
            let name = self.name()?;
            return Ok(if name == "TEXT" { Root::Text } else { Root::Variable(name.to_owned()) });
        }
        if !self.rest.starts_with(|first: char| first.is_alphabetic() || first == '_') {
            return self.number("a value").map(|number| Root::Literal(Value::Number(number)));
        }
        let name = self.word();
        if let "true" | "false" | "null" = name {
            return Ok(Root::Literal(name.parse().unwrap_or_default()));
        }
        let help = format!("\n  help: a variable is `#{name}`, and a text is `'{name}'`");
        self.need("(").map_err(|error| error + help.as_str())?;
        if !self.functions.contains(&name) {
            return Err(unknown("function", "", name, self.functions));
        }
        let mut arguments = Vec::new();
        while !self.eat(")") {
            if !arguments.is_empty() && !self.eat(",") {
                return Err(self.expected("`,` or `)`"));
            }
            arguments.push(self.expression(depth + 1)?);
        }
        Ok(Root::Call(name.to_owned(), arguments))
    }

    fn quoted(&mut self) -> Result<Option<String>, String> {
        let Some(quote) = ["'", "\""].into_iter().find(|quote| self.eat(quote)) else {
            return Ok(None);
        };
        let (text, rest) = self.rest.split_once(quote).ok_or_else(|| {
            self.rest = "";
            self.expected(&format!("a closing `{quote}`"))
        })?;
        self.rest = rest;
        Ok(Some(text.to_owned()))
    }

    fn number<T: std::str::FromStr>(&mut self, what: &str) -> Result<T, String> {
        let rest = self.rest.trim_start_matches(|c: char| c.is_ascii_digit() || "-.".contains(c));
        let digits = &self.rest[..self.rest.len() - rest.len()];
        let number = digits.parse().map_err(|_| self.expected(what))?;
        self.rest = rest;
        Ok(number)
    }

    fn name(&mut self) -> Result<&'a str, String> {
        Some(self.word()).filter(|word| !word.is_empty()).ok_or_else(|| self.expected("a name"))
    }

    fn word(&mut self) -> &'a str {
        let rest = self.rest.trim_start_matches(|c: char| c.is_alphanumeric() || "_-".contains(c));
        let word = &self.rest[..self.rest.len() - rest.len()];
        self.rest = rest;
        word
    }

    fn eat(&mut self, token: &str) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    fn need(&mut self, token: &str) -> Result<(), String> {
        if self.eat(token) { Ok(()) } else { Err(self.expected(&format!("`{token}`"))) }
    }

    fn expected(&self, what: &str) -> String {
        let place = match self.rest.trim() {
            "" => "at its end".to_owned(),
            rest => format!("at `{}`", crate::value::shortened(rest)),
        };
        format!("the command `{}` needs {what} {place}", crate::value::shortened(self.title))
    }
}

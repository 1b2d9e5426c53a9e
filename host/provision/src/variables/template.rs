//! The syntax of `${name}` and `${name:-default}`.

const MAX_NESTING: usize = 16;

#[derive(Debug, PartialEq)]
pub(super) enum Part {
    Text(String),
    Reference { name: Vec<Part>, default: Option<Vec<Part>> },
}

/// The error leaves the text out, since a password may hold a `${` by chance.
pub(super) fn parse(text: &str) -> Result<Vec<Part>, String> {
    Parser { rest: text }.parts(Within::Text, 0)
}

#[derive(Clone, Copy, PartialEq)]
enum Within {
    Text,
    Name,
    Default,
}

struct Parser<'a> {
    rest: &'a str,
}

impl Parser<'_> {
    fn eat(&mut self, prefix: &str) -> bool {
        self.rest.strip_prefix(prefix).map(|rest| self.rest = rest).is_some()
    }

    fn parts(&mut self, within: Within, depth: usize) -> Result<Vec<Part>, String> {
        let mut parts = Vec::new();
        let mut text = String::new();
        // A default may hold braces of its own, as in `${route:-/person/{id}}`.
        let mut braces = 0_usize;
        while let Some(character) = self.rest.chars().next() {
            let closes = within != Within::Text && character == '}' && braces == 0;
            if closes || (within == Within::Name && self.rest.starts_with(":-")) {
                break;
            }
            if self.eat("$${") {
                text += "${";
                braces += 1;
            } else if self.eat("${") {
                parts.extend((!text.is_empty()).then(|| Part::Text(std::mem::take(&mut text))));
                parts.push(self.reference(depth + 1)?);
            } else {
                match character {
                    '{' => braces += 1,
                    '}' => braces = braces.saturating_sub(1),
                    _ => {}
                }
                text.push(character);
                self.rest = &self.rest[character.len_utf8()..];
            }
        }
        parts.extend((!text.is_empty()).then_some(Part::Text(text)));
        Ok(parts)
    }

    fn reference(&mut self, depth: usize) -> Result<Part, String> {
        if depth > MAX_NESTING {
            return Err(format!("`${{` is nested deeper than the limit of {MAX_NESTING} levels"));
        }
        let name = self.parts(Within::Name, depth)?;
        let default = if self.eat(":-") { Some(self.parts(Within::Default, depth)?) } else { None };
        if !self.eat("}") {
            return Err("a `${` has no closing `}`".to_owned());
        }
        if name.is_empty() {
            return Err("a `${}` names no variable".to_owned());
        }
        Ok(Part::Reference { name, default })
    }
}

/// Calls `found` with each name that is spelled out, whether or not its value would be needed.
pub(super) fn names(parts: &[Part], found: &mut impl FnMut(&str)) {
    for part in parts {
        let Part::Reference { name, default } = part else { continue };
        match name.as_slice() {
            [Part::Text(name)] => found(name),
            computed => names(computed, found),
        }
        names(default.as_deref().unwrap_or_default(), found);
    }
}

//! The paths that a rule or an interceptor is for, however a client spells them.

use percent_encoding::percent_decode_str;

#[derive(Clone, Debug, PartialEq)]
enum Segment {
    Literal(String),
    One,
    /// Any number of segments, or none.
    Rest,
}

/// A path in which `*` and `{name}` stand for one segment, and a last `**` or `{*name}` for the rest.
#[derive(Clone, Debug)]
pub(super) struct Pattern(Vec<Segment>);

impl Pattern {
    pub(super) fn parse(text: &str) -> Result<Self, &'static str> {
        let Self(segments) = Self::of_route(text);
        let is_odd = |part: &str| {
            let is_parameter = part.starts_with('{') && part.ends_with('}');
            !(is_parameter || part == "*" || part == "**") && part.contains(['*', '{', '}', '?'])
        };
        if !text.starts_with('/') || text.split('/').any(|part| matches!(part, "." | "..")) {
            Err("a path starts with `/`, and has no `.` or `..`")
        } else if text.split('/').any(is_odd) {
            Err("a wildcard stands for a whole segment")
        } else if segments.iter().rev().skip(1).any(|segment| *segment == Segment::Rest) {
            Err("`**` can only come last")
        } else {
            Ok(Self(segments))
        }
    }

    pub(super) fn of_route(path: &str) -> Self {
        let segment = |part: &str| match part {
            _ if part == "**" || part.contains("{*") => Segment::Rest,
            _ if part == "*" || part.contains('{') => Segment::One,
            _ => Segment::Literal(decode(part)),
        };
        Self(path.split('/').filter(|part| !part.is_empty()).map(segment).collect())
    }

    pub(super) fn matches(&self, reading: &Reading) -> bool {
        let is_same = |a: &str, b: &str| a == b || (reading.ignores_case && a.to_lowercase() == b);
        let mut parts = reading.parts.iter();
        for segment in &self.0 {
            match (segment, parts.next()) {
                (Segment::Rest, _) => return true,
                (Segment::One, Some(_)) => {}
                (Segment::Literal(wanted), Some(part)) if is_same(wanted, part) => {}
                _ => return false,
            }
        }
        parts.next().is_none()
    }

    /// Whether some path matches both.
    pub(super) fn overlaps(&self, other: &Self) -> bool {
        self.compare(other, true)
    }

    /// Whether every path of `other` matches it.
    pub(super) fn contains(&self, other: &Self) -> bool {
        self.compare(other, false)
    }

    fn compare(&self, other: &Self, in_part: bool) -> bool {
        let (mut own, mut others) = (self.0.iter(), other.0.iter());
        loop {
            match (own.next(), others.next()) {
                (None, None) | (Some(Segment::Rest), _) => return true,
                (_, Some(Segment::Rest)) => return in_part,
                (Some(Segment::One), Some(_)) => {}
                (Some(_), Some(Segment::One)) if in_part => {}
                (own, other) if own == other => {}
                _ => return false,
            }
        }
    }
}

/// One way to understand a request's path.
pub(super) struct Reading {
    parts: Vec<String>,
    /// In the method too.
    pub(super) ignores_case: bool,
}

impl Reading {
    /// A handler that takes a whole subtree reads the rest in its own way. So besides the router's
    /// reading there are those of the most lenient handlers, with and without resolving `..`.
    pub(super) fn all_of(path: &str) -> [Self; 3] {
        let routed = path.split('/').filter(|part| !part.is_empty()).map(decode);
        let lenient = lenient(path);
        let mut resolved = Vec::new();
        for part in &lenient {
            if part == ".." {
                resolved.pop();
            } else {
                resolved.push(part.clone());
            }
        }
        [(routed.collect(), false), (lenient, true), (resolved, true)]
            .map(|(parts, ignores_case)| Self { parts, ignores_case })
    }
}

/// Whether some handler may find a `..` in it. Where that leads depends on what the handler takes
/// for a segment and for its root, so no set of readings covers it.
pub(super) fn climbs(path: &str) -> bool {
    path.contains(['.', '%']) && lenient(path).iter().any(|part| part == "..")
}

fn lenient(path: &str) -> Vec<String> {
    let path = decode(&decode(path)).to_lowercase();
    let parts = path.split(['/', '\\']).map(|part| part.split(';').next().unwrap_or(part));
    parts.filter(|part| !matches!(*part, "" | ".")).map(str::to_owned).collect()
}

fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn some_reading_of_every_spelling_of_a_path_matches_its_pattern() {
        let (mut random, pattern) =
            (fastrand::Rng::with_seed(7), Pattern::parse("/Admin/*/keys").unwrap());
        for _ in 0..2000 {
            let mut path = String::new();
            for character in "/Admin/7/keys".chars() {
                let slashes =
                    ["/", "//", "/./", "/x/../", "/x/%2e%2E/", "\\", "%2F", ";a=b/", "%252f"];
                path += &match (character, random.u8(..4)) {
                    ('/', _) => slashes[random.usize(..slashes.len())].to_owned(),
                    (_, 0) => format!("%{:02x}", character as u8),
                    (_, 1) => character.to_uppercase().to_string(),
                    _ => character.to_string(),
                };
            }
            let matches =
                |path: &str| Reading::all_of(path).iter().any(|reading| pattern.matches(reading));
            assert!(matches(&path) && !matches(&format!("{path}x")), "{path}");
        }
    }

    #[test]
    fn a_pattern_contains_a_route_or_covers_part_of_it() {
        let compare = |rule, route| {
            let (rule, route) = (Pattern::parse(rule).unwrap(), Pattern::of_route(route));
            (rule.contains(&route), rule.overlaps(&route))
        };
        assert_eq!([compare("/a/**", "/a"), compare("/a/*", "/a/{id}")], [(true, true); 2]);
        assert_eq!([compare("/a/1", "/a/{id}"), compare("/a/b", "/{*rest}")], [(false, true); 2]);
        assert_eq!([compare("/a", "/a/{id}"), compare("/a/*", "/b/c")], [(false, false); 2]);
        assert!(["a", "/a*", "/**/a", "/a/../b"].iter().all(|bad| Pattern::parse(bad).is_err()));
    }
}

//! What the name of a migration's file says.

use std::fmt;

/// Numbers with dots between them. As in Flyway, `1`, `01` and `1.0` are one version.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Version(Vec<i128>);

impl Version {
    /// Underscores count as dots.
    pub fn parse(text: &str) -> Option<Self> {
        let number =
            |part: &str| part.parse().ok().filter(|_| part.bytes().all(|b| b.is_ascii_digit()));
        let mut parts: Vec<_> = text.split(['.', '_']).map(number).collect::<Option<_>>()?;
        while parts.len() > 1 && parts.pop_if(|last| *last == 0).is_some() {}
        Some(Self(parts))
    }

    pub fn whole(&self) -> Option<i64> {
        match self.0[..] {
            [only] => only.try_into().ok(),
            _ => None,
        }
    }
}

impl From<i64> for Version {
    fn from(number: i64) -> Self {
        Self(vec![number.into()])
    }
}

impl fmt::Display for Version {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&Vec::from_iter(self.0.iter().map(i128::to_string)).join("."))
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Name {
    /// `None` for a repeatable migration.
    pub version: Option<Version>,
    pub description: String,
    /// Whether it is `V1__a.sql`, `U1__a.sql` or `R__a.sql`.
    pub is_flyway: bool,
    /// Whether it undoes the migration of its version.
    pub is_undo: bool,
}

impl Name {
    /// `stem` is the name without `.sql`. The error says what is wrong.
    pub fn parse(stem: &str) -> Result<Self, &'static str> {
        let (stem, ending) = stem
            .rsplit_once('.')
            .filter(|(_, last)| ["up", "down"].contains(&&*last.to_ascii_lowercase()))
            .unwrap_or((stem, ""));
        let is_down = ending.eq_ignore_ascii_case("down");
        let name = |version, description: &str, is_flyway, is_undo| {
            Ok(Self { version, description: description.replace('_', " "), is_flyway, is_undo })
        };
        if let Some((head, description)) = stem.split_once("__").or(Some((stem, "")))
            && let Some((prefix, version)) = head.split_at_checked(1)
        {
            match (&*prefix.to_ascii_uppercase(), Version::parse(version)) {
                ("R", _) if version.is_empty() && !description.is_empty() => {
                    return name(None, description, true, is_down);
                }
                ("V", version @ Some(_)) => return name(version, description, true, is_down),
                ("U", version @ Some(_)) => return name(version, description, true, true),
                ("B", Some(_)) => return Err("Flyway's baseline migrations are not supported"),
                _ => {}
            }
        }
        let (head, description) = stem.split_once(['_', '-']).unwrap_or((stem, ""));
        match Version::parse(head.trim_start_matches(['V', 'v'])) {
            None if ["before", "after"].iter().any(|start| stem.starts_with(start)) => {
                Err("Flyway's callbacks are not supported")
            }
            None => Err("the name must start with a whole number or another version"),
            version => name(version, description, false, is_down),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_tool_s_names_give_their_versions() {
        for (stem, version, is_undo) in [
            ("0001_accounts", "1", false),
            ("0002_2fa.up", "2", false),
            ("0002_2fa.DOWN", "2", true),
            ("20240229134500-accounts", "20240229134500", false),
            ("3", "3", false),
            ("V4_accounts", "4", false),
            ("V1.10__a_b", "1.10", false),
            ("v2_1_0__a__b", "2.1", false),
            ("U2.1__a", "2.1", true),
            ("R__views", "", false),
        ] {
            let name = Name::parse(stem).unwrap();
            let found = name.version.map(|version| version.to_string()).unwrap_or_default();
            assert_eq!((&*found, name.is_undo), (version, is_undo), "{stem}");
        }
        for stem in ["", "accounts", "V__a", "V1..2__a", "R1__a", "B5__all", "afterMigrate", "é__a"]
        {
            assert!(Name::parse(stem).is_err(), "{stem}");
        }
    }

    #[test]
    fn versions_compare_number_by_number() {
        let versions = ["1", "1.0.1", "1.2", "1.10", "02", "10"].map(Version::parse);
        assert!(versions.is_sorted_by(|a, b| a < b));
    }
}

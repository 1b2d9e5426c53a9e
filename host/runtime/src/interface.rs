use std::fmt;

use semver::Version;

/// The name of a WIT interface, such as `sample:utility/greeter@1.2.0`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct InterfaceName {
    /// All but the version.
    pub(crate) path: String,
    pub(crate) version: Option<Version>,
}

impl InterfaceName {
    pub(crate) fn parse(name: &str) -> Self {
        match name.split_once('@').map(|(path, version)| (path, Version::parse(version))) {
            Some((path, Ok(version))) => Self { path: path.to_owned(), version: Some(version) },
            _ => Self { path: name.to_owned(), version: None },
        }
    }

    /// `greeter` in the example above.
    pub(crate) fn short(&self) -> &str {
        self.path.rsplit('/').next().unwrap_or(&self.path)
    }

    /// `sample:utility` in the example above.
    pub(crate) fn package(&self) -> &str {
        self.path.split_once('/').map_or("", |(package, _)| package)
    }

    /// The path that an interface shares with its successors: `a:b/c` for `a:b/c-v2`.
    pub(crate) fn family(&self) -> &str {
        self.as_successor().map_or(&self.path, |(family, _)| family)
    }

    /// Its place in its family, from 1.
    pub(crate) fn generation(&self) -> u32 {
        self.as_successor().map_or(1, |(_, generation)| generation)
    }

    fn as_successor(&self) -> Option<(&str, u32)> {
        let (family, number) = self.path.rsplit_once("-v")?;
        Some((family, number.parse().ok()?))
    }

    /// Whether `name` is this one, short or in full, with or without a version.
    pub(crate) fn is_called(&self, name: &str) -> bool {
        let name = name.split_once('@').map_or(name, |(path, _)| path);
        name == self.path || name == self.short()
    }

    /// Whether both are one interface, in versions that semver calls compatible.
    pub(crate) fn matches(&self, other: &Self) -> bool {
        self.path == other.path
            && match (&self.version, &other.version) {
                (Some(a), Some(b)) if a.pre.is_empty() && b.pre.is_empty() => track(a) == track(b),
                (a, b) => a == b,
            }
    }

    /// A name that is equal for those that [match](Self::matches), such as `a:b/c@1.0.0`.
    pub(crate) fn track(&self) -> String {
        match self.version.as_ref().filter(|version| version.pre.is_empty()).map(track) {
            Some((major, minor, patch)) => format!("{}@{major}.{minor}.{patch}", self.path),
            None => self.to_string(),
        }
    }

    pub(crate) fn version_text(&self) -> String {
        self.version
            .as_ref()
            .map_or("no version".to_owned(), |version| format!("version {version}"))
    }
}

/// The part of a version that a compatible one shares.
fn track(version: &Version) -> (u64, u64, u64) {
    match (version.major, version.minor) {
        (0, 0) => (0, 0, version.patch),
        (0, minor) => (0, minor, 0),
        (major, _) => (major, 0, 0),
    }
}

impl fmt::Display for InterfaceName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.path)?;
        self.version.iter().try_for_each(|version| write!(f, "@{version}"))
    }
}

#[cfg(test)]
mod tests {
    use super::InterfaceName;

    #[test]
    fn only_a_number_after_a_v_marks_a_successor() {
        for (name, family, generation) in [
            ("a:b/jobs@0.1.0", "a:b/jobs", 1),
            ("a:b/jobs-v12@0.1.3", "a:b/jobs", 12),
            ("a:b/key-value", "a:b/key-value", 1),
            ("a:b-v2/jobs", "a:b-v2/jobs", 1),
        ] {
            let name = InterfaceName::parse(name);
            assert_eq!((name.family(), name.generation()), (family, generation));
        }
    }

    #[test]
    fn versions_match_as_semver_says() {
        let matches = |a, b| {
            InterfaceName::parse(&format!("a:b/c{a}"))
                .matches(&InterfaceName::parse(&format!("a:b/c{b}")))
        };
        assert!(matches("@1.0.0", "@1.4.2") && matches("@0.1.3", "@0.1.0") && matches("", ""));
        assert!(!matches("@1.0.0", "@2.0.0") && !matches("@0.1.0", "@0.2.0"));
        assert!(
            !matches("@0.0.1", "@0.0.2")
                && !matches("@1.0.0-rc.1", "@1.0.0")
                && !matches("", "@1.0.0")
        );
    }
}

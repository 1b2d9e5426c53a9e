//! The places that a toolchain can come from.

use std::env;
use std::fmt;

use anyhow::{Context, Result};

const VARIABLE: &str = "ELEMENTS_WASM_TOOLCHAIN";

/// Where a toolchain's standard library for [`TARGET`](crate::TARGET) comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Source {
    /// The active compiler has the target already.
    Installed,
    /// `rustup target add` downloads it.
    Rustup,
    /// It is compiled from Debian's packages, for machines that cannot reach rustup's downloads.
    Debian,
}

impl Source {
    /// Every source, in order of preference.
    pub(crate) const ALL: [Self; 3] = [Self::Installed, Self::Rustup, Self::Debian];

    /// The source that the environment insists on, if any.
    pub(crate) fn forced() -> Result<Option<Self>> {
        let name = env::var_os(VARIABLE).filter(|name| !name.is_empty());
        name.map(|name| Self::parse(&name.to_string_lossy())).transpose()
    }

    fn parse(name: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|source| source.to_string() == name).with_context(|| {
            format!("{VARIABLE} is `{name}`; set it to installed, rustup or debian, or unset it")
        })
    }
}

impl fmt::Display for Source {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Installed => "installed",
            Self::Rustup => "rustup",
            Self::Debian => "debian",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unknown_source_is_refused_with_the_known_ones() {
        let message = Source::parse("nix").unwrap_err().to_string();
        for source in Source::ALL {
            assert!(message.contains(&source.to_string()), "{message}");
            assert_eq!(Source::parse(&source.to_string()).unwrap(), source);
        }
    }
}

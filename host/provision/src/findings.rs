//! What one load gathers beside the plan.

use crate::{Diagnostic, Diagnostics, Place, Secrets, format_size};

/// The most that variables and lookups may copy in one provision.
const MAX_COPIED: usize = 8 << 20;

#[derive(Default)]
pub(crate) struct Findings {
    pub errors: Diagnostics,
    pub secrets: Secrets,
    /// The files that did not parse. A name that is missing may well be defined in one of them.
    pub unparsed: Vec<String>,
    /// The files that were read or looked for, and the folders that patterns searched.
    pub inputs: Vec<std::path::PathBuf>,
    copied: usize,
}

impl Findings {
    /// Accounts for a copy. Once it refuses, it refuses all that follow, with one error in all.
    pub fn afford(&mut self, weight: usize, place: &Place) -> Option<()> {
        if self.is_exhausted() {
            return None;
        }
        self.copied += weight;
        if self.is_exhausted() {
            let limit = format_size(MAX_COPIED as u64);
            let message = format!("variables and lookups expand to more than the limit of {limit}");
            let help = "look for values that each repeat another one several times";
            self.errors.push(Diagnostic::new(message, place).help(help));
            return None;
        }
        Some(())
    }

    pub fn is_exhausted(&self) -> bool {
        self.copied > MAX_COPIED
    }

    /// Reports an undefined name, unless that may only follow from a file that did not parse.
    pub fn undefined(&mut self, error: Diagnostic) {
        if self.unparsed.is_empty() {
            self.errors.push(error);
        }
    }
}

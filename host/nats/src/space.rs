//! The names on NATS of one tenant of one cluster, which no other has.

use std::fmt;

use sha2::{Digest, Sha256};

/// Part of every name, so that a host which stores or sends something else meets only its like.
const FORMAT: u32 = 1;

const LONGEST_TOKEN: usize = 64;

/// One tenant of one cluster.
#[derive(Clone)]
pub struct Space {
    cluster: String,
    tenant: String,
}

impl Space {
    /// With the names that the provision gives them.
    pub fn new(cluster: Option<&str>, tenant: &str) -> Self {
        Self { cluster: cluster.unwrap_or("default").to_owned(), tenant: tenant.to_owned() }
    }

    /// The subject that ends in `rest`.
    pub fn subject(&self, rest: &str) -> String {
        format!("elements{FORMAT}.{}.{}.{rest}", token(&self.cluster), token(&self.tenant))
    }

    /// The name of a stream or a bucket.
    pub fn store(&self, name: &str) -> String {
        format!("elements{FORMAT}__{}__{name}", self.key())
    }

    /// What tells its rows from those of others in one database.
    pub fn key(&self) -> String {
        format!("{}__{}", token(&self.cluster), token(&self.tenant))
    }
}

impl fmt::Display for Space {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the tenant `{}` of the cluster `{}`", self.tenant, self.cluster)
    }
}

/// A name as one part of a subject, a key or a file name. Different names give different tokens,
/// also where case is ignored, and no token ends in `_` or has two together.
pub fn token(name: &str) -> String {
    let escape = |byte| match byte {
        b'a'..=b'z' | b'0'..=b'9' | b'-' => char::from(byte).to_string(),
        _ => format!("_{byte:02x}"),
    };
    let token: String = name.bytes().map(escape).collect();
    if (1..=LONGEST_TOKEN).contains(&token.len()) {
        token
    } else {
        format!("_x{:.40}", digest(&[name]))
    }
}

/// SHA-256 in hexadecimal, of texts whose bounds count.
pub fn digest(parts: &[&str]) -> String {
    let add = |hash: Sha256, part: &&str| {
        hash.chain_update((part.len() as u64).to_be_bytes()).chain_update(part)
    };
    format!("{:x}", parts.iter().fold(Sha256::new(), add).finalize())
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn no_two_spaces_share_a_name_and_none_holds_a_wildcard() {
        let (mut random, mut seen) = (fastrand::Rng::with_seed(8), HashMap::new());
        let pieces = ["a", "A", "_", "__", ".", "*", ">", " ", "5f", "_5f", "é", &"x".repeat(40)];
        let mut name = || -> String {
            (0..random.usize(..4)).map(|_| pieces[random.usize(..pieces.len())]).collect()
        };
        for _ in 0..5000 {
            let names = (name(), name());
            let space = Space::new(Some(&names.0), &names.1);
            assert_eq!(space.subject("x").split('.').filter(|part| !part.is_empty()).count(), 4);
            assert!(
                space.store("x").bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
            );
            for spelled in [space.subject("x"), space.store("x")] {
                assert_eq!(*seen.entry(spelled.to_lowercase()).or_insert(names.clone()), names);
            }
        }
    }
}

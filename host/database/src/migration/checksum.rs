//! The checksums by which a history notices that a file has changed.

use std::io::{self, Read};

use elements_text::with_line_feeds;
use sha2::{Digest, Sha384};

use crate::Script;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Checksum {
    /// That of `_sqlx_migrations`.
    Sha384(Vec<u8>),
    /// That of Flyway, which leaves line ends out.
    Crc32(i32),
}

impl Checksum {
    /// It is the same however the file was saved.
    pub fn sha384(script: &Script) -> io::Result<Self> {
        match script.is_file() {
            true => sha384(with_line_feeds(script.decoded()?.0, false)),
            false => sha384(script.stored()?),
        }
    }

    pub fn crc32(script: &Script) -> io::Result<Self> {
        let mut hasher = crc32fast::Hasher::new();
        each_chunk(script.decoded()?.0, |chunk| {
            chunk.split(|byte| b"\r\n".contains(byte)).for_each(|line| hasher.update(line));
        })?;
        Ok(Self::Crc32(hasher.finalize().cast_signed()))
    }

    pub fn fits(&self, script: &Script) -> io::Result<bool> {
        Ok(match self {
            // sqlx's own tools take the bytes as they are.
            Self::Sha384(_) => *self == Self::sha384(script)? || *self == sha384(script.stored()?)?,
            Self::Crc32(_) => *self == Self::crc32(script)?,
        })
    }
}

fn sha384(bytes: impl Read) -> io::Result<Checksum> {
    let mut hasher = Sha384::new();
    each_chunk(bytes, |chunk| hasher.update(chunk))?;
    Ok(Checksum::Sha384(hasher.finalize().to_vec()))
}

fn each_chunk(mut bytes: impl Read, mut take: impl FnMut(&[u8])) -> io::Result<()> {
    let mut buffer = vec![0; 64 << 10];
    while let length @ 1.. = bytes.read(&mut buffer)? {
        take(&buffer[..length]);
    }
    Ok(())
}

//! Text files, whichever editor saved them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// Decodes UTF-8 or UTF-16, with or without a byte order mark, and turns CRLF into LF.
///
/// ```
/// assert_eq!(elements_provision::decode_text(b"\xff\xfea\0\r\0\n\0").unwrap(), "a\n");
/// ```
///
/// # Errors
///
/// Any other encoding gives a message that names the line and the remedy.
pub fn decode_text(bytes: &[u8]) -> Result<String, String> {
    decode(bytes).map_err(|Undecodable { line, encoding, .. }| {
        format!("line {line} is not valid {encoding}; save the file as UTF-8")
    })
}

/// Where decoding stopped.
pub(crate) struct Undecodable {
    pub line: usize,
    pub column: usize,
    pub encoding: &'static str,
}

pub(crate) fn decode(bytes: &[u8]) -> Result<String, Undecodable> {
    // The mark of little-endian UTF-32 starts with that of UTF-16.
    if bytes.starts_with(b"\xff\xfe\0\0") {
        return Err(Undecodable { line: 1, column: 1, encoding: UTF_8.name() });
    }
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (guess(bytes), 0));
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
    let mut text = String::with_capacity(room.unwrap_or(0));
    let (result, _) = decoder.decode_to_string_without_replacement(&bytes[mark..], &mut text, true);
    if result == DecoderResult::InputEmpty {
        return Ok(text.replace("\r\n", "\n"));
    }
    let (line, column) = position_after(&text);
    Err(Undecodable { line, column, encoding: encoding.name() })
}

/// The line and column of whatever follows `text`.
pub(crate) fn position_after(text: &str) -> (usize, usize) {
    let last_line = text.rsplit('\n').next().unwrap_or_default();
    (text.matches('\n').count() + 1, last_line.chars().count() + 1)
}

/// In UTF-16, every other byte of an ASCII character is zero; UTF-8 text has no zeros.
fn guess(bytes: &[u8]) -> &'static Encoding {
    let pairs = bytes.chunks_exact(2).take(1024);
    let zeros = |side: usize| pairs.clone().filter(|pair| pair[side] == 0).count();
    let (first, second) = (zeros(0), zeros(1));
    if first.max(second) * 8 <= pairs.len() {
        UTF_8
    } else if first > second {
        UTF_16BE
    } else {
        UTF_16LE
    }
}

/// Reads a regular file. A pipe or a device is refused, as reading it may never end.
pub(crate) fn read_at_most(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let metadata = path.metadata()?;
    if !metadata.is_file() {
        let reason = if metadata.is_dir() { "it is a folder" } else { "it is not a regular file" };
        return Err(io::Error::new(io::ErrorKind::InvalidInput, reason));
    }
    let mut bytes = Vec::new();
    File::open(path)?.take(limit + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limit {
        let reason = format!("it is larger than the limit of {}", crate::format_size(limit));
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, reason));
    }
    Ok(bytes)
}

/// Why a file cannot be read, without the operating system's error number.
pub(crate) fn reason(error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::NotFound => "it does not exist".to_owned(),
        io::ErrorKind::PermissionDenied => "permission is denied".to_owned(),
        _ => error.to_string(),
    }
}

//! Text files, whichever editor saved them.

use encoding_rs::{DecoderResult, UTF_8, UTF_16BE, UTF_16LE};

use crate::position_after;

/// Decodes UTF-8, UTF-16 or UTF-32, with or without a byte order mark, and turns CRLF into LF.
///
/// ```
/// assert_eq!(elements_text::decode_text(b"\xff\xfea\0\r\0\n\0").unwrap(), "a\n");
/// ```
///
/// # Errors
///
/// Any other encoding gives a message that names the line and the remedy.
pub fn decode_text(bytes: &[u8]) -> Result<String, String> {
    decode_unicode(bytes).map_err(|Undecodable { line, encoding, .. }| {
        format!("line {line} is not valid {encoding}; save the file as UTF-8")
    })
}

/// As [`decode_text`], for a caller that words the error itself.
pub fn decode_unicode(bytes: &[u8]) -> Result<String, Undecodable> {
    let encoding = Encoding::of_text(bytes).unwrap_or(Encoding(Form::Standard(UTF_8)));
    Ok(encoding.decode(bytes)?.replace("\r\n", "\n"))
}

/// Where decoding stopped.
#[derive(Debug, PartialEq, Eq)]
pub struct Undecodable {
    /// From 1.
    pub line: usize,
    /// From 1, in characters.
    pub column: usize,
    /// The name of the encoding that the bytes there break.
    pub encoding: &'static str,
}

/// A form of Unicode or a code page.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Encoding(pub(crate) Form);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    /// One of the web's Encoding Standard, which lacks UTF-32.
    Standard(&'static encoding_rs::Encoding),
    Utf32Le,
    Utf32Be,
}

impl Encoding {
    /// UTF-16 or UTF-32, if the bytes start with its byte order mark or with an ASCII character
    /// in it.
    pub fn wide(bytes: &[u8]) -> Option<Self> {
        // The mark of little-endian UTF-32 starts with that of UTF-16, so it is tried first.
        Some(Self(match bytes {
            [0xFF, 0xFE, 0, 0, ..] | [1..=0x7F, 0, 0, 0, ..] => Form::Utf32Le,
            [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, 1..=0x7F, ..] => Form::Utf32Be,
            [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => Form::Standard(UTF_16LE),
            [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => Form::Standard(UTF_16BE),
            _ => return None,
        }))
    }

    /// As [`Self::wide`], for the start of a file that must be text, whatever it starts with.
    pub fn of_text(bytes: &[u8]) -> Option<Self> {
        Self::wide(bytes)
            .or_else(|| Some(Self::guess(bytes)).filter(|own| own.0 != Form::Standard(UTF_8)))
    }

    /// The encoding that a label such as `windows-1252` or `cp932` names.
    pub fn named(label: &str) -> Option<Self> {
        let label = match label.to_ascii_lowercase().as_str() {
            "cp932" => "shift_jis",
            "cp936" => "gbk",
            "cp949" => "euc-kr",
            "cp950" => "big5",
            "latin-1" => "latin1",
            _ => label,
        };
        encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())
            .map(|encoding| Self(Form::Standard(encoding)))
    }

    /// In UTF-16, every other byte of an ASCII character is zero; UTF-8 text has no zeros. Binary
    /// files have many too, so this is only for a file that must be text.
    fn guess(bytes: &[u8]) -> Self {
        let pairs = bytes.chunks_exact(2).take(1024);
        let zeros = |side: usize| pairs.clone().filter(|pair| pair[side] == 0).count();
        let (first, second) = (zeros(0), zeros(1));
        let is_marked = bytes.starts_with("\u{FEFF}".as_bytes());
        Self(Form::Standard(if is_marked || first.max(second) * 8 <= pairs.len() {
            UTF_8
        } else if first > second {
            UTF_16BE
        } else {
            UTF_16LE
        }))
    }

    /// Whether it is anything but a form of Unicode.
    pub fn is_code_page(self) -> bool {
        matches!(self.0, Form::Standard(encoding) if ![UTF_8, UTF_16LE, UTF_16BE].contains(&encoding))
    }

    /// The text without its byte order mark. Nothing is ever replaced.
    pub fn decode(self, bytes: &[u8]) -> Result<String, Undecodable> {
        let (encoding, (mut text, is_whole)) = match self.0 {
            Form::Standard(encoding) => (encoding.name(), standard(bytes, encoding)),
            Form::Utf32Le => ("UTF-32", utf32(bytes, u32::from_le_bytes)),
            Form::Utf32Be => ("UTF-32", utf32(bytes, u32::from_be_bytes)),
        };
        if text.starts_with('\u{FEFF}') {
            text.remove(0);
        }
        if is_whole {
            return Ok(text);
        }
        let (line, column) = position_after(&text);
        Err(Undecodable { line, column, encoding })
    }
}

/// The text as far as it is valid, and whether that is all of it.
fn standard(bytes: &[u8], encoding: &'static encoding_rs::Encoding) -> (String, bool) {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
    let mut text = String::with_capacity(room.unwrap_or(0));
    let (result, _) = decoder.decode_to_string_without_replacement(bytes, &mut text, true);
    text.shrink_to_fit();
    (text, result == DecoderResult::InputEmpty)
}

pub(crate) fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> (String, bool) {
    let (units, _) = bytes.as_chunks();
    let text: String = units.iter().map_while(|bytes| char::from_u32(unit(*bytes))).collect();
    let is_whole = text.chars().count() * 4 == bytes.len();
    (text, is_whole)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_unicode_gives_the_same_text_with_or_without_its_mark() {
        for text in ["a: é\r\n𝄞", "\u{FEFF}a: é\r\n𝄞"] {
            let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
            let utf32 =
                |bytes: fn(u32) -> [u8; 4]| text.chars().map(u32::from).flat_map(bytes).collect();
            for bytes in [
                text.as_bytes().to_vec(),
                utf16(u16::to_le_bytes),
                utf16(u16::to_be_bytes),
                utf32(u32::to_le_bytes),
                utf32(u32::to_be_bytes),
            ] {
                assert_eq!(decode_text(&bytes).unwrap(), "a: é\n𝄞", "{bytes:?}");
            }
        }
    }

    #[test]
    fn only_a_file_that_must_be_text_is_taken_for_utf16_by_its_zeros() {
        let bytes = b"\xe9\0t\0\xe9\0";
        assert_eq!(decode_text(bytes).unwrap(), "été");
        assert_eq!(Encoding::wide(bytes), None);
    }

    #[test]
    fn an_error_has_the_place_of_the_first_wrong_byte() {
        for (bytes, line, column, encoding) in [
            (&b"\xef\xbb\xbfab\xff"[..], 1, 3, "UTF-8"),
            (b"a\0\n\0b\0\0\xd8", 2, 2, "UTF-16LE"),
            (b"a\0\0\0b\0", 1, 2, "UTF-32"),
        ] {
            assert_eq!(decode_unicode(bytes), Err(Undecodable { line, column, encoding }));
        }
    }
}

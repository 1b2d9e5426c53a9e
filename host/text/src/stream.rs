//! Text that is converted as it is read, for files that need not fit into memory.

use std::io::{self, ErrorKind, Read};

use encoding_rs::DecoderResult;

use crate::Encoding;
use crate::encoding::Form;

const CHUNK: u64 = 64 << 10;

/// Reads chunks, and passes each through `convert` with a flag for the last. That takes from its
/// input what it can convert already.
struct Converted<R, F> {
    source: R,
    convert: F,
    input: Vec<u8>,
    output: io::Cursor<Vec<u8>>,
    /// How the text ends, once that is known. An error follows what could still be converted.
    end: Option<io::Result<()>>,
}

fn converted<R: Read, F>(source: R, convert: F) -> Converted<R, F>
where
    F: FnMut(&mut Vec<u8>, bool, &mut Vec<u8>) -> io::Result<()>,
{
    Converted { source, convert, input: Vec::new(), output: io::Cursor::default(), end: None }
}

impl<R: Read, F> Read for Converted<R, F>
where
    F: FnMut(&mut Vec<u8>, bool, &mut Vec<u8>) -> io::Result<()>,
{
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = self.output.read(buffer)?;
            if length > 0 || buffer.is_empty() {
                return Ok(length);
            }
            if let Some(end) = self.end.as_mut() {
                return std::mem::replace(end, Ok(())).map(|()| 0);
            }
            let read = self.source.by_ref().take(CHUNK).read_to_end(&mut self.input);
            let is_last = !matches!(read, Ok(1..));
            self.output.set_position(0);
            self.output.get_mut().clear();
            let result = (self.convert)(&mut self.input, is_last, self.output.get_mut());
            if is_last || result.is_err() {
                self.end = Some(read.and(result));
            }
        }
    }
}

impl Encoding {
    /// Gives `source` as UTF-8, with its byte order mark if it has one. Bytes that break the
    /// encoding are an error of the kind [`ErrorKind::InvalidData`].
    pub fn reader<R: Read + Send>(self, source: R) -> impl Read + Send {
        let mut decoder = match self.0 {
            Form::Standard(encoding) => Some(encoding.new_decoder_without_bom_handling()),
            _ => None,
        };
        converted(source, move |input, is_last, output| {
            let (name, is_valid) = match &mut decoder {
                Some(decoder) => {
                    let room = decoder.max_utf8_buffer_length_without_replacement(input.len());
                    output.resize(room.unwrap_or(0), 0);
                    let (result, _, written) =
                        decoder.decode_to_utf8_without_replacement(input, output, is_last);
                    output.truncate(written);
                    input.clear();
                    (decoder.encoding().name(), result == DecoderResult::InputEmpty)
                }
                None => {
                    let whole = if is_last { input.len() } else { input.len() / 4 * 4 };
                    let unit = if self.0 == Form::Utf32Le {
                        u32::from_le_bytes
                    } else {
                        u32::from_be_bytes
                    };
                    let (text, is_valid) = crate::encoding::utf32(&input[..whole], unit);
                    output.extend(text.as_bytes());
                    input.drain(..whole);
                    ("UTF-32", is_valid)
                }
            };
            let invalid = || io::Error::new(ErrorKind::InvalidData, format!("not valid {name}"));
            if is_valid { Ok(()) } else { Err(invalid()) }
        })
    }
}

/// Turns each CRLF into LF, and with `lone_too` each other CR as well.
pub fn with_line_feeds<R: Read + Send>(source: R, lone_too: bool) -> impl Read + Send {
    converted(source, move |input, is_last, output| {
        let waiting = usize::from(!is_last && input.ends_with(b"\r"));
        let mut pieces = input[..input.len() - waiting].split(|&byte| byte == b'\r');
        output.extend(pieces.next().unwrap_or_default());
        for piece in pieces {
            if !piece.starts_with(b"\n") {
                output.push(if lone_too { b'\n' } else { b'\r' });
            }
            output.extend(piece);
        }
        input.drain(..input.len() - waiting);
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_gives_what_decoding_at_once_does_wherever_its_chunks_end() {
        for lead in 0..4 {
            let text = "a".repeat(lead + 1) + &"𝄞\r\né\r\r\n".repeat(20_000);
            let utf16: Vec<_> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            let utf32: Vec<_> = text.chars().map(u32::from).flat_map(u32::to_le_bytes).collect();
            for bytes in [utf16, utf32] {
                let decoded = Encoding::wide(&bytes).unwrap().reader(&bytes[..]);
                let streamed = io::read_to_string(with_line_feeds(decoded, false)).unwrap();
                assert!(streamed == crate::decode_text(&bytes).unwrap());
            }
        }
    }

    #[test]
    fn an_error_follows_the_text_before_it() {
        let (bytes, mut text) = (b"a\0\n\0\0\xd8b\0", Vec::new());
        let error = Encoding::wide(bytes).unwrap().reader(&bytes[..]).read_to_end(&mut text);
        assert_eq!((&*text, &*error.unwrap_err().to_string()), (&b"a\n"[..], "not valid UTF-16LE"));
    }
}

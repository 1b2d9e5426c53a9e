//! Places in a text, as an editor shows them.

/// The line and column of whatever follows `text`.
pub fn position_after(text: &str) -> (usize, usize) {
    let last_line = text.rsplit('\n').next().unwrap_or_default();
    (text.matches('\n').count() + 1, last_line.chars().count() + 1)
}

/// Turns offsets into line numbers in linear time.
pub struct Lines<'a> {
    text: &'a [u8],
    offset: usize,
    line: usize,
}

impl<'a> Lines<'a> {
    /// Starts at the first line.
    pub fn new(text: &'a str) -> Self {
        Self { text: text.as_bytes(), offset: 0, line: 1 }
    }

    /// The line of an offset, from 1. LF, CRLF and a lone CR each end one. An offset before the
    /// last one gives the line of the last one.
    pub fn at(&mut self, offset: usize) -> usize {
        let end = offset.clamp(self.offset, self.text.len());
        let ends_line = |&index: &usize| match self.text[index] {
            b'\n' => true,
            b'\r' => self.text.get(index + 1) != Some(&b'\n'),
            _ => false,
        };
        self.line += (self.offset..end).filter(ends_line).count();
        self.offset = end;
        self.line
    }
}

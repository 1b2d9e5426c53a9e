//! What every reader of a user's files needs: their encoding, their lines, YAML within limits, and
//! the name that a misspelled one was meant to be.

mod encoding;
mod lines;
mod nearest;
mod stream;
pub mod yaml;

pub use encoding::{Encoding, Undecodable, decode_text, decode_unicode};
pub use lines::{Lines, position_after};
pub use nearest::{files_beside, nearest, nearest_file};
pub use stream::with_line_feeds;

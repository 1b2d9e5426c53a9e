//! The text of a file, and what of it may reach the page.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use elements_text::decode_text;
use pulldown_cmark::{CodeBlockKind, Event, Tag, TagEnd};

const MAX_BYTES: u64 = 1 << 20;

pub(crate) fn load(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    read.map_err(|error| format!("cannot read the specification: {error}"))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err("the specification is larger than 1 MiB\n  help: split it".to_owned());
    }
    Ok(decode_text(&bytes)?.replace('\r', "\n"))
}

/// The error if prose holds what was meant as a command, whose assertion would silently be lost.
pub(crate) fn stray_command(text: &str) -> Option<&'static str> {
    const LINK: &str = "this is not a link, so its command would not run\n  \
        help: write `[text](- \"command\")` with straight quotes, and `'` inside the command";
    const REFERENCE: &str = "this link has no definition, so its command would not run\n  \
        help: add `[name]: - \"command\"` after an empty line, or put the text in backticks";
    text.match_indices(']').find_map(|(at, _)| {
        let rest = &text[at + 1..];
        let inside = rest.trim_start().strip_prefix('(').map(str::trim_start);
        let title = inside.and_then(|inside| inside.strip_prefix(['-', '–', '—']));
        let is_quoted = |title: &str| title.trim_start().starts_with(['"', '\'', '“', '„', '‘']);
        let is_link = title.is_some_and(|title| rest.starts_with('(') || is_quoted(title))
            || inside.is_some_and(|inside| inside.starts_with("\"#") || inside.starts_with("\"?="));
        let is_reference =
            rest.strip_prefix('[').is_some_and(|id| id.starts_with(char::is_alphabetic));
        is_link.then_some(LINK).or(is_reference.then_some(REFERENCE))
    })
}

/// Whether a link that does not lead to `-` was meant as a command all the same.
pub(crate) fn is_misdirected(url: &str, title: &str) -> bool {
    let url = url.trim_start_matches(['-', '–', '—']).trim_start();
    url.starts_with(['"', '\''])
        || (url.is_empty() && !title.is_empty())
        || [url, title].iter().any(|part| part.starts_with("?="))
        || title.starts_with("c:")
}

/// Raw HTML becomes text, an image a link, and a link that could run code leads nowhere.
pub(crate) fn harmless(event: Event<'_>) -> Event<'static> {
    match event {
        Event::Html(text) | Event::InlineHtml(text) => Event::Text(text),
        Event::Start(Tag::HtmlBlock) => Event::Start(Tag::CodeBlock(CodeBlockKind::Indented)),
        Event::End(TagEnd::HtmlBlock) => Event::End(TagEnd::CodeBlock),
        Event::Start(
            Tag::Link { link_type, dest_url, title, id }
            | Tag::Image { link_type, dest_url, title, id },
        ) => {
            let scheme = dest_url.split_once(':').map(|(scheme, _)| scheme.to_ascii_lowercase());
            if scheme.is_none_or(|scheme| ["http", "https", "mailto"].contains(&&*scheme)) {
                Event::Start(Tag::Link { link_type, dest_url, title, id })
            } else {
                Event::InlineHtml("<a>".into())
            }
        }
        Event::End(TagEnd::Image) => Event::End(TagEnd::Link),
        other => other,
    }
    .into_static()
}

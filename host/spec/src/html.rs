//! The prose with its results.

use std::collections::HashMap;

use pulldown_cmark::Event;

use crate::document::{Piece, Slot};
use crate::report::{Mark, escaped};
use crate::{Report, Verdict, summary};

const HEAD: &str = r#"<!DOCTYPE html>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
"#;

impl Report {
    /// A page that needs no other file: a summary, then the prose with passes in green, and
    /// failures in red beside the value found.
    pub fn html(&self) -> String {
        let (class, word) = match self.verdict() {
            Verdict::Passed => ("passed", "Passed"),
            Verdict::Failed => ("failed", "Failed"),
            Verdict::NotRun => ("failed", "Not run"),
        };
        let (file, style) = (escaped(&self.path.to_string_lossy()), include_str!("page.css"));
        let summary = summary(std::slice::from_ref(self));
        let mut html = format!(
            "{HEAD}<title>{word}: {file}</title>\n<style>\n{style}</style>\n\
             <header class=\"{class}\"><p><strong>{word}</strong> {summary} <code>{file}</code></p>\n"
        );
        html.extend(self.complaints().iter().map(|text| format!("<pre>{}</pre>\n", escaped(text))));
        html += "</header>\n<main>\n";
        let headings =
            self.cases.iter().filter_map(|case| Some((case.slot?, case.failures.is_empty())));
        let headings = headings.collect();
        let events = self.page.iter().map(|piece| self.event(piece, &headings));
        pulldown_cmark::html::push_html(&mut html, events);
        html + "</main>\n"
    }

    /// `headings` says of each example that has run whether it has passed.
    fn event(&self, piece: &Piece, headings: &HashMap<Slot, bool>) -> Event<'static> {
        let marks = |slot| self.marks.get(slot).map_or(&[][..], Vec::as_slice);
        let remarks = |slot| marks(slot).iter().map(remark).collect::<String>();
        let html = match piece {
            Piece::Prose(event) => return event.clone(),
            Piece::Open(slot, title) => {
                let has_failed = marks(slot).iter().any(|mark| matches!(mark, Mark::Failed(_)));
                let class = match headings.get(slot) {
                    Some(true) => "example passed",
                    Some(false) => "example failed",
                    None if has_failed => "failed",
                    None if marks(slot).contains(&Mark::Passed) => "passed",
                    None if title.is_empty() => return Event::InlineHtml("<span>".into()),
                    None => "command",
                };
                format!("<span class=\"{class}\" title=\"{}\">", escaped(title))
            }
            Piece::Close(slot) => format!("</span>{}", remarks(slot)),
            Piece::SurplusRows(slot, _) if marks(slot).is_empty() => String::new(),
            Piece::SurplusRows(slot, width) => {
                format!("<tr><td colspan=\"{width}\">{}</td></tr>\n", remarks(slot))
            }
        };
        Event::InlineHtml(html.into())
    }
}

fn remark(mark: &Mark) -> String {
    match mark {
        Mark::Passed => String::new(),
        Mark::Echo(text) => format!(" <samp>{}</samp>", escaped(text)),
        Mark::Failed(text) => {
            let class = if text.contains('\n') { "found long" } else { "found" };
            format!(" <samp class=\"{class}\">{}</samp>", escaped(text))
        }
    }
}

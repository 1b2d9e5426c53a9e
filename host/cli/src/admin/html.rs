//! The frame of a console page. It has no script, and loads nothing.

use axum::response::Html;

/// Text that is safe in an element or in a quoted attribute.
pub(super) fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

/// A table whose cells are HTML already. A heading that starts with `#` is that of numbers.
pub(super) fn table(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let class = |heading: &str| if heading.starts_with('#') { " class=number" } else { "" };
    let head: String = headings
        .iter()
        .map(|heading| format!("<th{}>{}", class(heading), heading.trim_start_matches('#')))
        .collect();
    let row = |cells: Vec<String>| -> String {
        ["<tr>".to_owned()]
            .into_iter()
            .chain(
                headings
                    .iter()
                    .zip(cells)
                    .map(|(heading, cell)| format!("<td{}>{cell}", class(heading))),
            )
            .collect()
    };
    format!(
        "<div class=wide><table><thead><tr>{head}<tbody>{}</table></div>",
        rows.into_iter().map(row).collect::<String>()
    )
}

/// A page that loads itself again every few seconds.
pub(super) fn page(title: &str, home: &str, body: &str) -> Html<String> {
    Html(format!(
        "<!doctype html><html lang=en><meta charset=utf-8><meta name=viewport content='width=device-width'>\
         <meta http-equiv=refresh content=3><title>{title} · Elements</title><style>{style}</style>\
         <header><a href='{home}'>Elements</a><span>host {version}</span></header><main>{body}</main></html>",
        title = escape(title),
        style = include_str!("console.css"),
        version = env!("CARGO_PKG_VERSION"),
    ))
}

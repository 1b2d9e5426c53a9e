//! Suggestions for misspelled names.

pub use elements_text::nearest;

const MAX_LISTED: usize = 16;

/// A remedy for an unknown `word`: the nearest of the `known` ones, or else a list of them.
pub(crate) fn suggestion(word: &str, plural: &str, known: &[&str]) -> String {
    match nearest(word, known.iter().copied()) {
        Some(near) => format!("did you mean `{near}`?"),
        None if known.is_empty() => format!("remove it: there are no {plural} here"),
        None => format!("the {plural} here are {}", quoted_list(known)),
    }
}

pub(crate) fn quoted_list(words: &[impl AsRef<str>]) -> String {
    let mut listed: Vec<_> =
        words.iter().take(MAX_LISTED).map(|word| format!("`{}`", word.as_ref())).collect();
    if words.len() > MAX_LISTED {
        listed.push(format!("and {} more", words.len() - MAX_LISTED));
    }
    listed.join(", ")
}

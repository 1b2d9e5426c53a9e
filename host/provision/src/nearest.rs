//! Suggestions for misspelled names.

const MAX_WORD: usize = 100;
const MAX_LISTED: usize = 16;

/// The known word that `word` is most likely a misspelling of, if any is close.
///
/// ```
/// use elements_provision::nearest;
///
/// assert_eq!(nearest("Max_Connections", ["url", "max-connections"]), Some("max-connections"));
/// assert_eq!(nearest("colour", ["url", "max-connections"]), None);
/// ```
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    if word.len() > MAX_WORD {
        return None;
    }
    let word = fold(word);
    let length = word.chars().count();
    let tolerance = ((length + 1) / 3).clamp(1, 3);
    let distances = known.into_iter().filter_map(|candidate| {
        let folded = fold(candidate);
        let comparable = folded.chars().count().abs_diff(length) <= tolerance;
        let distance = comparable.then(|| strsim::osa_distance(&word, &folded))?;
        (distance <= tolerance && distance < length.max(1)).then_some((distance, candidate))
    });
    distances.min_by_key(|(distance, _)| *distance).map(|(_, candidate)| candidate)
}

fn fold(word: &str) -> String {
    word.chars().filter(|c| !matches!(c, '-' | '_')).flat_map(char::to_lowercase).collect()
}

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

//! What a misspelled name was meant to be.

use std::path::Path;

const MAX_WORD: usize = 100;

/// The known word that `word` is most likely a misspelling of, if any is close.
///
/// ```
/// use elements_text::nearest;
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

/// The name in its folder that a missing file's is most likely a misspelling of.
pub fn nearest_file(path: &Path) -> Option<String> {
    let names = files_beside(path);
    nearest(path.file_name()?.to_str()?, names.iter().map(String::as_str)).map(str::to_owned)
}

/// The names in the folder of `path`, in order. A folder that cannot be read has none.
pub fn files_beside(path: &Path) -> Vec<String> {
    let folder = path.parent().and_then(|folder| Path::new(".").join(folder).read_dir().ok());
    let entries = folder.into_iter().flatten();
    let mut names: Vec<_> =
        entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok()).collect();
    names.sort();
    names
}

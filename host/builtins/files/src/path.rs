use elements_scope::{Failure, Kind};

use super::disk::OWN_FOLDER;

const LONGEST_PATH: usize = 1024;
const LONGEST_NAME: usize = 255;
const DEEPEST: usize = 16;

/// Refuses all but a plain relative path, so that a file has one spelling. cap-std is what keeps
/// symbolic links from leading outside.
pub(super) fn check(path: &str) -> Result<(), Failure> {
    if path.len() > LONGEST_PATH
        || path.split('/').count() > DEEPEST
        || path.split('/').any(|name| name.len() > LONGEST_NAME)
    {
        let message = format!(
            "a path has at most {LONGEST_PATH} bytes, {DEEPEST} names and {LONGEST_NAME} bytes in a name"
        );
        return Err(Failure::new(Kind::Limit, message));
    }
    if path.starts_with('/')
        || path.split('/').any(|name| name == ".." || name.eq_ignore_ascii_case(OWN_FOLDER))
    {
        return Err(Failure::new(Kind::Denied, format!("{path:?} leads outside the atom's files")));
    }
    if path.contains(|character: char| character.is_control() || character == '\\')
        || path.split('/').any(|name| matches!(name, "" | "."))
    {
        let message = format!("{path:?} is not a path: write names with one `/` between them");
        return Err(Failure::new(Kind::Invalid, message));
    }
    Ok(())
}

/// The folders above a path, outermost first.
pub(super) fn parents(path: &str) -> impl DoubleEndedIterator<Item = &str> {
    path.match_indices('/').map(|(slash, _)| &path[..slash])
}

//! The comments with which migration tools mark the parts of a file.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Marker {
    /// What follows applies the migration.
    Up {
        in_transaction: bool,
    },
    /// What follows undoes it.
    Down,
    /// A mere `-- Up`, after which a mere `-- Down` is no ordinary comment.
    PlainUp,
    PlainDown,
    /// It stands before or after one statement.
    Boundary,
    NoTransaction,
    /// With the reason.
    Refused(&'static str),
}

/// Reads the markers of goose, dbmate, sql-migrate, node-pg-migrate, MyBatis, Play, tern, Atlas,
/// Liquibase and sqlx.
pub(super) fn marker(comment: &[u8]) -> Option<Marker> {
    let comment = str::from_utf8(comment).ok().filter(|comment| comment.len() < 200)?;
    let comment = comment.trim_start().strip_prefix(['-', '#'])?.to_ascii_lowercase();
    let comment = comment.trim_matches(|sign: char| sign == '-' || sign.is_whitespace());
    let words = Vec::from_iter(comment.split_whitespace());
    Some(match words[..] {
        ["+goose" | "+migrate", "up", ref options @ ..] | ["migrate:up", ref options @ ..] => {
            let is_off = |option: &&str| ["notransaction", "transaction:false"].contains(option);
            Marker::Up { in_transaction: !options.iter().any(is_off) }
        }
        ["!ups"] | ["up", "migration"] => Marker::Up { in_transaction: true },
        ["+goose" | "+migrate", "down", ..]
        | ["migrate:down", ..]
        | ["!downs"]
        | ["//@undo"]
        | ["//", "@undo"]
        | ["create", "above", "/", "drop", "below"] => Marker::Down,
        ["up"] => Marker::PlainUp,
        ["down"] | ["down", "migration"] => Marker::PlainDown,
        ["+goose" | "+migrate", "statementbegin" | "statementend"] => Marker::Boundary,
        ["no-transaction", ..]
        | ["+goose", "no", "transaction"]
        | ["tern:", "disable-tx"]
        | ["atlas:txmode", "none"] => Marker::NoTransaction,
        ["+goose", "envsub", "off"] => return None,
        ["+goose" | "+migrate", ..] => Marker::Refused("this annotation is not supported"),
        ["liquibase", "formatted", "sql", ..] => {
            Marker::Refused("Liquibase's change sets are not supported")
        }
        _ => return None,
    })
}

/// Whether a statement that lacks its semicolon ends at this comment.
pub(super) fn ends_statement(comment: &[u8]) -> bool {
    matches!(marker(comment), Some(Marker::Up { .. } | Marker::Down | Marker::Boundary))
}

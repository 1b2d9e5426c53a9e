//! Keeps an atom inside its own database. It reads the very bytes that are sent, so a key that is
//! given twice is checked twice.

use elements_drivers::mongodb::MAX_DOCUMENT;
use elements_drivers::mongodb::bson::{self, RawBsonRef, RawDocument, RawDocumentBuf};
use elements_scope::{Failure, Kind};

/// MongoDB's documented limit, which also bounds the recursion here and in the driver.
const MAX_DEPTH: usize = 100;

/// The stages that see nothing but their input. A list of the harmless ones stays safe when a later
/// server learns more.
const PLAIN_STAGES: [&str; 26] = [
    "$addFields",
    "$bucket",
    "$bucketAuto",
    "$count",
    "$densify",
    "$documents",
    "$fill",
    "$geoNear",
    "$group",
    "$limit",
    "$match",
    "$project",
    "$redact",
    "$replaceRoot",
    "$replaceWith",
    "$sample",
    "$search",
    "$searchMeta",
    "$set",
    "$setWindowFields",
    "$skip",
    "$sort",
    "$sortByCount",
    "$unset",
    "$unwind",
    "$vectorSearch",
];

pub(super) fn invalid(message: impl Into<String>) -> Failure {
    Failure::new(Kind::Invalid, message)
}

pub(super) fn malformed(cause: bson::error::Error) -> Failure {
    invalid(format!("a document is not valid BSON: {cause}"))
}

fn denied(message: String) -> Failure {
    Failure::new(Kind::Denied, message)
}

/// A dot is harmless: the server puts the database's name before the whole name.
pub(super) fn collection(name: &str) -> Result<(), Failure> {
    if name.is_empty() || name.len() > 255 || name.starts_with('.') || name.contains('\0') {
        return Err(invalid(
            "a collection's name has 1 to 255 bytes, no NUL, and no dot at its start",
        ));
    }
    if name.starts_with("system.") || name.contains('$') {
        return Err(denied(format!("`{name}` is a name that the server keeps for itself")));
    }
    Ok(())
}

/// A document that is only stored.
pub(super) fn data(bytes: Vec<u8>) -> Result<RawDocumentBuf, Failure> {
    read(bytes, false)
}

/// A document that the server evaluates.
pub(super) fn expression(bytes: Vec<u8>) -> Result<RawDocumentBuf, Failure> {
    read(bytes, true)
}

pub(super) fn stage(bytes: Vec<u8>) -> Result<RawDocumentBuf, Failure> {
    let stage = expression(bytes)?;
    check_stage(&stage)?;
    Ok(stage)
}

fn read(bytes: Vec<u8>, is_evaluated: bool) -> Result<RawDocumentBuf, Failure> {
    if bytes.is_empty() {
        return Ok(RawDocumentBuf::new());
    }
    if bytes.len() > MAX_DOCUMENT {
        return Err(Failure::new(Kind::Limit, "a document is larger than MongoDB's 16MiB"));
    }
    let document = RawDocumentBuf::from_bytes(bytes).map_err(malformed)?;
    // The decoder indexes by lengths that the atom has chosen.
    std::panic::catch_unwind(|| walk(&document, is_evaluated, 1))
        .unwrap_or_else(|_| Err(invalid("a document is not valid BSON")))?;
    Ok(document)
}

fn walk(document: &RawDocument, is_evaluated: bool, depth: usize) -> Result<(), Failure> {
    if depth > MAX_DEPTH {
        return Err(invalid(format!("a document is nested more than {MAX_DEPTH} deep")));
    }
    for field in document {
        let (key, value) = field.map_err(malformed)?;
        let key = key.as_str();
        if is_evaluated && ["$where", "$function", "$accumulator"].contains(&key) {
            return Err(denied(format!("`{key}` runs JavaScript on the server; use `$expr`")));
        }
        if is_evaluated && key.starts_with("$_") {
            return Err(denied(format!("`{key}` is internal to the server")));
        }
        let inner = match value {
            RawBsonRef::JavaScriptCodeWithScope(code) => Some(code.scope),
            value => container(value)?,
        };
        inner.map_or(Ok(()), |inner| walk(inner, is_evaluated, depth + 1))?;
    }
    Ok(())
}

/// The server takes an array for a document in places, and the other way round.
fn container(value: RawBsonRef<'_>) -> Result<Option<&RawDocument>, Failure> {
    match value {
        RawBsonRef::Document(document) => Ok(Some(document)),
        RawBsonRef::Array(array) => {
            RawDocument::from_bytes(array.as_bytes()).map(Some).map_err(malformed)
        }
        _ => Ok(None),
    }
}

fn each(
    value: RawBsonRef<'_>,
    mut check: impl FnMut(&str, RawBsonRef<'_>) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let fields = container(value)?;
    let fields = fields.ok_or_else(|| invalid("a pipeline is an array of documents"))?;
    fields.iter().try_for_each(|field| {
        let (key, value) = field.map_err(malformed)?;
        check(key.as_str(), value)
    })
}

fn check_pipeline(pipeline: RawBsonRef<'_>) -> Result<(), Failure> {
    each(pipeline, |_, stage| each(stage, check_operator))
}

fn check_stage(stage: &RawDocument) -> Result<(), Failure> {
    each(RawBsonRef::Document(stage), check_operator)
}

fn check_operator(name: &str, argument: RawBsonRef<'_>) -> Result<(), Failure> {
    let elsewhere = || denied(format!("`{name}` may only name a collection of this database"));
    match (name, argument) {
        ("$facet", _) => each(argument, |_, pipeline| check_pipeline(pipeline)),
        ("$unionWith", RawBsonRef::String(other)) => collection(other),
        ("$lookup" | "$graphLookup" | "$unionWith", _) => each(argument, |key, value| match key {
            "from" | "coll" => collection(value.as_str().ok_or_else(elsewhere)?),
            "db" => Err(elsewhere()),
            "pipeline" => check_pipeline(value),
            _ => Ok(()),
        }),
        ("$out" | "$merge", _) => Err(denied(format!(
            "`{name}` writes outside the transaction; read the result and insert it"
        ))),
        _ if PLAIN_STAGES.contains(&name) => Ok(()),
        _ => Err(denied(format!("`{name}` is not one of the stages that an atom may use"))),
    }
}

/// The server would refuse a `$unionWith` too, but end the transaction over it.
pub(super) fn fits_a_transaction(command: &RawDocument) -> Result<(), Failure> {
    fn search(value: RawBsonRef<'_>) -> Result<(), Failure> {
        if container(value)?.is_none() {
            return Ok(());
        }
        each(value, |key, inner| match key {
            "$unionWith" => Err(invalid(
                "MongoDB does not run `$unionWith` in a transaction; send two queries, or use a \
                 data source with `transactions: false`",
            )),
            "$literal" => Ok(()),
            _ => search(inner),
        })
    }
    command.get("pipeline").map_err(malformed)?.map_or(Ok(()), search)
}

#[cfg(test)]
mod tests {
    use bson::rawdoc;

    use super::*;

    #[test]
    fn a_key_that_is_given_twice_is_checked_twice() {
        let twice = rawdoc! {"$lookup": {"from": "own", "from": {"db": "other", "coll": "c"}}};
        assert_eq!(stage(twice.into_bytes()).unwrap_err().kind, Kind::Denied);
    }

    #[test]
    fn damaged_bytes_are_refused_or_else_are_a_document() {
        let code = bson::RawJavaScriptCodeWithScope { code: "c".into(), scope: rawdoc! {"a": 1} };
        let whole = rawdoc! {"$facet": {"a": [{"$match": {"b": "text", "c": [1.5, null, code]}}]}};
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let mut bytes = whole.as_bytes().to_vec();
            for _ in 0..random.usize(1..4) {
                let place = random.usize(..bytes.len());
                bytes[place] = if random.bool() { random.u8(..20) } else { random.u8(..) };
            }
            if let Ok(accepted) = stage(bytes) {
                assert!(bson::Document::try_from(accepted).is_ok());
            }
        }
    }
}

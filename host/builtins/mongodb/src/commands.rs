//! The few commands that an atom can cause. It supplies their arguments, never their names.

use elements_drivers::mongodb::batches;
use elements_drivers::mongodb::bson::oid::ObjectId;
use elements_drivers::mongodb::bson::raw::cstr;
use elements_drivers::mongodb::bson::{RawArrayBuf, RawBson, RawDocumentBuf, rawdoc};
use elements_scope::Failure;

use super::guard::{self, invalid, malformed};
use super::guest::Change;

type Command = Result<RawDocumentBuf, Failure>;

pub(super) fn find(collection: &str, filter: Vec<u8>, options: Vec<u8>) -> Command {
    guard::collection(collection)?;
    let command = rawdoc! {"find": collection, "filter": guard::expression(filter)?};
    with_options(command, options, &["projection", "sort", "skip", "limit"])
}

pub(super) fn aggregate(collection: &str, stages: Vec<Vec<u8>>, options: Vec<u8>) -> Command {
    guard::collection(collection)?;
    let command = rawdoc! {"aggregate": collection, "pipeline": pipeline(stages)?, "cursor": {}};
    with_options(command, options, &["let", "allowDiskUse"])
}

/// The command `count` is not allowed in a transaction.
pub(super) fn count(collection: &str, filter: Vec<u8>, options: Vec<u8>) -> Command {
    guard::collection(collection)?;
    let command = rawdoc! {
        "aggregate": collection,
        "pipeline": [{"$match": guard::expression(filter)?}, {"$count": "n"}],
        "cursor": {},
    };
    with_options(command, options, &[])
}

/// The commands, and `{_id: ...}` of each document.
pub(super) fn insert(
    collection: &str,
    given: Vec<Vec<u8>>,
) -> Result<(Vec<RawDocumentBuf>, Vec<Vec<u8>>), Failure> {
    guard::collection(collection)?;
    if given.len() > 100_000 {
        let message = "one insert may hold 100,000 documents";
        return Err(Failure::new(elements_scope::Kind::Limit, message));
    }
    let (mut documents, mut ids) = (Vec::new(), Vec::new());
    for bytes in given {
        let (mut document, mut key) = (guard::data(bytes)?, RawDocumentBuf::new());
        match document.get("_id").map_err(malformed)? {
            Some(id) => key.append(cstr!("_id"), id),
            None => {
                // The server moves it to the front.
                let id = ObjectId::new();
                key.append(cstr!("_id"), id);
                document.append(cstr!("_id"), id);
            }
        }
        documents.push(document);
        ids.push(key.into_bytes());
    }
    let (runs, mut rest) = (batches(&documents), documents.into_iter());
    let commands = runs.into_iter().map(|run| {
        rawdoc! {"insert": collection, "documents": RawArrayBuf::from_iter(rest.by_ref().take(run.len()))}
    });
    Ok((commands.collect(), ids))
}

pub(super) fn update(
    collection: &str,
    filter: Vec<u8>,
    change: Change,
    many: bool,
    options: Vec<u8>,
) -> Command {
    guard::collection(collection)?;
    let update = rawdoc! {"q": guard::expression(filter)?, "u": changed(change)?, "multi": many};
    let update = with_options(update, options, &["upsert", "arrayFilters"])?;
    Ok(rawdoc! {"update": collection, "updates": [update]})
}

pub(super) fn find_and_update(
    collection: &str,
    filter: Vec<u8>,
    change: Change,
    options: Vec<u8>,
) -> Command {
    guard::collection(collection)?;
    let command = rawdoc! {
        "findAndModify": collection,
        "query": guard::expression(filter)?,
        "update": changed(change)?,
        "new": true,
    };
    with_options(command, options, &["upsert", "arrayFilters", "sort", "projection"])
}

pub(super) fn delete(collection: &str, filter: Vec<u8>, many: bool, options: Vec<u8>) -> Command {
    guard::collection(collection)?;
    let delete = rawdoc! {"q": guard::expression(filter)?, "limit": i32::from(!many)};
    Ok(rawdoc! {"delete": collection, "deletes": [with_options(delete, options, &[])?]})
}

fn pipeline(stages: Vec<Vec<u8>>) -> Result<RawArrayBuf, Failure> {
    if stages.iter().map(|stage| stage.len() + 16).sum::<usize>() > super::session::MAX_COMMAND {
        return Err(super::session::too_large());
    }
    stages.into_iter().map(guard::stage).collect()
}

/// The server tells operators from a replacement by the first key, so a slip would lose fields.
fn changed(change: Change) -> Result<RawBson, Failure> {
    let has_operators = |document: &RawDocumentBuf| matches!(document.iter().next(), Some(Ok((key, _))) if key.as_str().starts_with('$'));
    match change {
        Change::Operators(bytes) => match guard::expression(bytes)? {
            operators if has_operators(&operators) => Ok(operators.into()),
            _ => Err(invalid("an update needs operators such as `$set`; or replace the document")),
        },
        Change::Replacement(bytes) => match guard::data(bytes)? {
            document if has_operators(&document) => {
                Err(invalid("a replacement cannot start with an operator; or update the document"))
            }
            document => Ok(document.into()),
        },
        Change::Pipeline(stages) => pipeline(stages).map(Into::into),
        Change::Other(_) => Err(invalid("this host does not know that kind of change")),
    }
}

fn with_options(mut command: RawDocumentBuf, options: Vec<u8>, own: &[&str]) -> Command {
    let allowed = [own, &["collation", "hint"]].concat();
    let calls_it_fields = matches!(command.get("findAndModify"), Ok(Some(_)));
    for option in &guard::expression(options)? {
        let (name, value) = option.map_err(malformed)?;
        if !allowed.contains(&name.as_str()) {
            let (name, allowed) = (name.as_str(), allowed.join(", "));
            return Err(invalid(format!("the option `{name:.80}` is not one of {allowed}")));
        }
        let is_renamed = calls_it_fields && name.as_str() == "projection";
        command.append(if is_renamed { cstr!("fields") } else { name }, value);
    }
    Ok(command)
}

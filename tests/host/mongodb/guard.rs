use elements_tests::Answer;
use serde_json::json;

use super::{Own, command, error_of, one};

#[test]
fn an_atom_reaches_no_other_database_no_administration_and_no_javascript() {
    let (own, other) = (Own::new(), Own::new());
    command(&other.url, false, json!({"insert": "c", "documents": [{"_id": "theirs"}]}));
    // Outside a transaction the server itself would allow all of these.
    let host = own.serve("transactions: false", "");
    one(&host, json!({"insert": ["c", [{"_id": 1}]]}));
    let (there, script) = (
        json!({"db": other.name, "coll": "c"}),
        json!({"$function": {"body": "function() { return 1 }", "args": [], "lang": "js"}}),
    );
    for stage in [
        json!({"$out": there}),
        json!({"$out": "copy"}),
        json!({"$merge": {"into": there}}),
        json!({"$lookup": {"from": there, "pipeline": [], "as": "a"}}),
        json!({"$lookup": {"from": "c", "db": other.name, "pipeline": [], "as": "a"}}),
        json!({"$lookup": {"from": "system.views", "pipeline": [], "as": "a"}}),
        json!({"$graphLookup": {"from": there, "startWith": 1, "connectFromField": "a", "connectToField": "b", "as": "a"}}),
        json!({"$unionWith": there}),
        json!({"$unionWith": "system.js"}),
        json!({"$currentOp": {}}),
        json!({"$listSessions": {}}),
        json!({"$listCatalog": {}}),
        json!({"$collStats": {}}),
        json!({"$changeStream": {}}),
        json!({"$set": {"a": script}}),
        json!({"$group": {"_id": 1, "a": {"$accumulator": {}}}}),
    ] {
        for pipeline in [
            json!([stage]),
            json!([{"$facet": {"a": [{"$unionWith": {"coll": "c", "pipeline": [stage]}}]}}]),
            json!([{"$lookup": {"from": "c", "pipeline": [stage], "as": "a"}}]),
        ] {
            assert_has!(error_of(&host, &json!({"aggregate": ["c", pipeline]})), "Denied");
            assert_has!(error_of(&host, &json!({"update-one": ["c", {}, pipeline]})), "Denied");
        }
    }
    for step in [
        json!({"find": ["c", {"$or": [{"$where": "true"}]}]}),
        json!({"find": ["c", {}, {"projection": {"a": script}}]}),
        json!({"count": ["c", {"$expr": script}]}),
        json!({"delete-many": ["c", {"$where": "true"}]}),
        json!({"find": ["system.users", {}]}),
        json!({"insert": ["system.js", [{}]]}),
        json!({"find": ["$cmd", {}]}),
    ] {
        assert_has!(error_of(&host, &step), "Denied");
    }
    for step in [
        json!({"find": ["c", {}, {"$db": other.name}]}),
        json!({"find": ["c", {}, {"txnNumber": 1}]}),
        json!({"aggregate": ["c", [], {"pipeline": [{"$out": "copy"}]}]}),
        json!({"find": ["", {}]}),
        json!({"find": ["a\u{0}b", {}]}),
        json!({"update-one": ["c", {}, {"no": "operator"}]}),
        json!({"replace": ["c", {}, {"$set": {"a": 1}}]}),
    ] {
        assert_has!(error_of(&host, &step), "Invalid");
    }
    assert_eq!(one(&host, json!({"find": [format!("{}.c", other.name), {}]})), json!([]));

    let joined = json!([{"$lookup": {"from": "c", "pipeline": [{"$unionWith": "c"}], "as": "a"}}]);
    let expected = json!([{"_id": 1, "a": [{"_id": 1}, {"_id": 1}]}]);
    assert_eq!(one(&host, json!({"aggregate": ["c", joined]})), expected);
}

#[test]
fn bytes_that_are_no_document_or_too_deep_are_invalid() {
    let own = Own::new();
    let host = own.serve("", "");
    let send = |bytes: Vec<u8>| Answer::to(host.request("POST", "/bytes").body(bytes)).text;
    let nested = |depth: u32| {
        let opening =
            (1..depth).rev().map(|inner| [&(5 + 8 * inner).to_le_bytes()[..], b"\x03a\0"].concat());
        opening.flatten().chain([5, 0, 0, 0]).chain((0..depth).map(|_| 0)).collect()
    };
    assert_eq!(send(nested(100)), "ok");
    assert_has!(send(nested(100_000)), "Invalid", "100 deep");
    assert_has!(send(b"text".to_vec()), "Invalid", "BSON");
    assert_has!(send(b"\x0c\0\0\0\x02a\0\xff\xff\xff\x7f\0".to_vec()), "Invalid", "BSON");
    assert_eq!(host.stop().code, Some(0));
}

#[test]
fn a_stage_that_no_transaction_can_have_is_named() {
    let own = Own::new();
    let host = own.serve("", "");
    one(&host, json!({"insert": ["c", [{"_id": 1}]]}));
    let error = error_of(&host, &json!({"aggregate": ["c", [{"$unionWith": "c"}]]}));
    assert_has!(error, "Invalid", "$unionWith", "transactions: false");
}

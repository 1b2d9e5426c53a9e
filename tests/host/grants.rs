//! An atom has nothing that `allow` does not grant.

use std::fs;

use elements_tests::{Dialect, Peer, Project, Running};
use serde_json::json;

use crate::notes::{Notes, in_parallel, insert};

fn probe(project: &Project, keys: &str) -> Running {
    let web = "web: {use: http-server, config: {addresses: ['http://127.0.0.1:0/']}}";
    project
        .write("app.yaml", &format!("atoms:\n  {web}\n  probe: {{use: ATOMS/probe.wasm, {keys}}}"));
    let mut command = project.command(&["app.yaml"]);
    command.env("GRANTED", "yes").env("OTHER", "no");
    Running::start(command)
}

#[test]
fn by_default_there_is_no_file_variable_socket_or_request() {
    let (notes, peer) = (Notes::on(Dialect::Sqlite), Peer::answering("200 OK"));
    let file = notes.project.path("app.yaml");
    let tries = json!([{"read-file": file}, {"read-file": "app.yaml"}, {"write-file": "new"}, {"env": "PATH"}, {"connect": peer.address}]);
    assert_eq!(notes.host.steps(tries).ok(), json!([null, null, false, null, false]));
    notes.host.steps(json!([insert(1), {"fetch": ["GET", peer.url()]}])).problem(500);
    notes.host.logged("is not in `allow.http`");
    notes.host.steps(json!([insert(2), {"print": "to the log"}])).ok();
    notes.host.logged("to the log");
    assert_eq!(
        (notes.ids(), peer.requests().len(), notes.host.stdout().contains("to the log")),
        (vec![2], 0, false)
    );
}

#[test]
fn a_granted_folder_is_read_only_unless_stated_and_has_no_way_out() {
    let project = Project::empty();
    for name in ["in/a", "out/b", "secret"] {
        project.write(name, name);
    }
    std::os::unix::fs::symlink("../secret", project.path("in/link")).unwrap();
    let host = probe(
        &project,
        "allow: {env: [GRANTED], dirs: [{path: in, as: /in}, {path: out, as: /out, writable: true}]}",
    );
    let reads = ["/in/a", "/in/../secret", "/in/link"].map(|path| json!({"read-file": path}));
    let writes =
        ["/in/a", "/in/new", "/out/new", "/out/../new"].map(|path| json!({"write-file": path}));
    assert_eq!(host.steps(json!(reads)).ok(), json!(["in/a", null, null]));
    assert_eq!(host.steps(json!(writes)).ok(), json!([false, false, true, false]));
    assert_eq!(
        host.steps(json!([{"env": "GRANTED"}, {"env": "OTHER"}])).ok(),
        json!(["yes", null])
    );
    assert_eq!(fs::read_to_string(project.path("in/a")).unwrap(), "in/a");
    assert_has!(
        project.run(&["check", "app.yaml"]).stdout,
        "as /in (read-only)",
        "as /out (writable)"
    );
}

#[test]
fn a_request_goes_only_to_a_granted_origin_and_no_redirect_is_followed() {
    let other = Peer::answering("200 OK");
    let granted = Peer::answering(&format!("307 Temporary Redirect\r\nlocation: {}", other.url()));
    let project = Project::empty();
    let host = probe(&project, &format!("allow: {{http: ['{}']}}", granted.url()));
    let steps = json!([{"fetch": ["PUT", granted.url() + "/a?b"]}, {"try": [{"fetch": ["GET", other.url()]}]}, {"connect": granted.address}]);
    let answers = host.steps(steps).ok();
    assert_eq!(
        (&answers[0][0], &answers[1]["kind"], &answers[2]),
        (&json!(307), &json!("Denied"), &json!(false))
    );
    assert_has!(
        String::from_utf8_lossy(&granted.requests()[0]),
        "PUT /a?b HTTP/1.1",
        "[\"count\"]"
    );
    assert_eq!((granted.requests().len(), other.requests().len()), (1, 0));
    assert_has!(project.run(&["check", "app.yaml"]).stdout, format!("may touch {}", granted.url()));
    assert_has!(
        Project::serving("  a: {use: ATOMS/probe.wasm, allow: {http: [example.com/x]}}")
            .refused(&["app.yaml"]),
        "not an origin"
    );
}

#[test]
fn a_scope_that_has_sent_a_post_is_not_retried() {
    let (project, peer) = (Project::empty(), Peer::answering("200 OK"));
    let host = probe(&project, &format!("allow: {{http: ['{}']}}", peer.url()));
    let steps =
        |method| json!([{"fetch": [method, peer.url()]}, {"until-attempt": [1, ["retry"]]}]);
    host.steps(steps("POST")).problem(500);
    assert_eq!(peer.requests().len(), 1);
    host.steps(steps("GET")).ok();
    assert_eq!(peer.requests().len(), 3);
}

#[test]
fn outbound_requests_are_limited_in_number_and_by_the_deadline() {
    let (project, silent) = (Project::empty(), Peer::answering(""));
    let host = probe(
        &project,
        &format!(
            "allow: {{http: ['{}']}}, limits: {{outbound-requests: 1, deadline: 3s}}",
            silent.url()
        ),
    );
    let mut statuses =
        in_parallel(2, |_| host.steps(json!([{"fetch": ["GET", silent.url()]}])).status);
    statuses.sort();
    assert_eq!(statuses, [500, 504]);
    host.logged("`limits.outbound-requests`");
}

#[test]
fn an_atom_reaches_no_name_or_store_of_another_provision() {
    let project = Project::serving("  probe: {use: ATOMS/probe.wasm}");
    project.write("other.yaml", "atoms:\n  db: {use: sql, config: {url: 'sqlite:other.db'}}\n  peer: {use: ATOMS/probe.wasm, config: {count: 1}}");
    let host = project.start(&["app.yaml", "other.yaml"]);
    let tries = json!([{"lookup": "peer.count"}, {"try": [{"call-named": ["peer", []]}]}, {"try": [{"query": {"on": "db", "sql": "SELECT 1"}}]}]);
    let answers = host.steps(tries).ok();
    assert_eq!(
        [&answers[0], &answers[1]["kind"], &answers[2]["kind"]],
        [&json!(null), &json!("NotFound"), &json!("NotFound")]
    );
    assert_eq!(host.get("/stores").ok(), json!({"sql": null, "files": false, "peer": false}));
}

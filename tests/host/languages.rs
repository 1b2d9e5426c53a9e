//! The SDKs for Python and JavaScript.

use std::sync::Once;

use elements_tests::{Answer, Database, Dialect, Peer, Project, Running};
use serde_json::json;

/// Makes a test for each language of each function.
macro_rules! in_each_language {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            #[test]
            fn python() {
                super::$test("python");
            }

            #[test]
            fn javascript() {
                super::$test("javascript");
            }
        }
    )*};
}

in_each_language!(
    a_route_gets_its_config_its_request_and_what_is_injected,
    entities_keep_their_values_and_count_their_versions,
    filters_batches_and_cursors_work_and_an_abort_keeps_the_answer,
    rows_are_loaded_in_bulk_but_not_by_a_read_only_route,
    an_exception_rolls_back_and_only_a_status_shows_its_message,
    a_commit_closure_runs_again_until_it_succeeds,
    a_provider_can_veto_and_a_job_runs_in_a_scope,
    no_two_instances_draw_the_same_random_number,
    a_wrong_config_is_found_before_the_launch,
);
on_each_database!(a_python_exception_rolls_back_what_rust_and_javascript_wrote);

/// An interpreter takes long to compile, so one test puts each into the cache for the others.
fn compile_atoms() {
    static COMPILED: Once = Once::new();
    COMPILED.call_once(|| {
        for atom in ["python", "javascript", "stock", "discounts"] {
            Project::empty().run(&["inspect", &format!("@target/atoms/{atom}.wasm")]);
        }
    });
}

fn project(language: &str, url: &str, more: &str) -> Project {
    compile_atoms();
    Project::serving(&format!(
        "  database: {{use: sql, config: {{url: '{url}', schema: create}}}}
  atom: {{use: ATOMS/{language}.wasm, config: {{shop-name: Tea}}, limits: {{handles: 50}}}}
{more}"
    ))
}

fn serve(language: &str, more: &str) -> (Running, Project) {
    let project = project(language, "sqlite:things.db", more);
    (project.serve(), project)
}

fn a_route_gets_its_config_its_request_and_what_is_injected(language: &str) {
    let (host, _project) = serve(
        language,
        "  utility: {use: ATOMS/utility.wasm, config: {greeting: Hi, emphasis: 1}}",
    );
    let answer =
        Answer::to(host.request("GET", "/about/Zo%C3%AB?times=2").header("X-Colour", "red"));
    let expected = json!({"shop": "Tea", "most": 3, "greeting": "Hi, Zoë!", "times": 2,
        "header": "red", "dialect": "sqlite", "anonymous": true, "schema": "create"});
    assert_eq!((answer.expect(202), answer.header("x-made-by")), (expected, "sdk"));

    let (alone, _project) = serve(language, "");
    assert_eq!(alone.get("/about/you").expect(202)["greeting"], json!(null));
}

fn entities_keep_their_values_and_count_their_versions(language: &str) {
    let database = Database::new(Dialect::Postgres);
    let project = project(language, &database.url, "");
    let host = project.serve();
    let mut thing = json!({"name": "Zoë's \"tea\" 🍵", "price": "12345678901234567.89", "made": "2024-02-29",
        "code": "67e55044-10b1-426f-9247-bb680e5fe0c8", "tags": ["a", "b"], "seen": "2024-02-29T13:45:00.123456+01:00"});
    let stored = host.post("/things", thing.clone()).expect(201);
    (thing["id"], thing["version"]) = (json!(1), json!(1));
    assert_eq!(stored, thing);
    let found = host.get("/things/1").ok();
    assert_has!(found["seen"], "2024-02-29T12:45:00.123456");
    thing["seen"] = found["seen"].clone();
    assert_eq!(found, thing);

    (thing["version"], thing["name"]) = (json!(2), json!("Zoë's \"tea\" 🍵!"));
    assert_eq!(host.post("/things/1/rename", json!({})).ok(), thing);
    assert_eq!(Answer::to(host.request("DELETE", "/things/1")).status, 204);
    host.get("/things/1").problem(404);
    assert_has!(Answer::to(host.request("POST", "/things").body("{")).problem(400), "not JSON");
}

fn filters_batches_and_cursors_work_and_an_abort_keeps_the_answer(language: &str) {
    let (host, _project) = serve(language, "");
    let expected = json!({"inserted": 5, "found": ["d", "b"], "counted": 3, "total": 500});
    assert_eq!(host.post("/search", json!({})).ok(), expected);
    assert_eq!(host.get("/names").ok(), json!([]));
    host.logged("/search: by request");
}

fn rows_are_loaded_in_bulk_but_not_by_a_read_only_route(language: &str) {
    let (host, _project) = serve(language, "");
    host.post("/load/read-only", json!({})).problem(500);
    host.logged("the route is read-only");
    assert_eq!(host.post("/load", json!({})).ok(), json!(2));
    assert_eq!(host.get("/names").ok(), json!(["a", "b"]));
}

fn an_exception_rolls_back_and_only_a_status_shows_its_message(language: &str) {
    let (host, _project) = serve(language, "");
    assert_eq!(host.post("/fail/refuse", json!({})).problem(418), "not today");
    assert!(!host.post("/fail/crash", json!({})).problem(500).contains("missing"));
    assert_has!(host.logged("missing"), "Error", "in fail");
    assert_eq!(host.post("/fail/twice", json!({})).text, "unique-violation");
    assert_eq!(host.get("/names").ok(), json!(["twice"]));
}

fn a_commit_closure_runs_again_until_it_succeeds(language: &str) {
    let (host, _project) = serve(language, "");
    assert_eq!(host.post("/closure", json!({})).ok(), json!(["done", "caught"]));
    assert_eq!(host.get("/names").ok(), json!(["attempt 3"]));
}

fn a_provider_can_veto_and_a_job_runs_in_a_scope(language: &str) {
    let (host, _project) =
        serve(language, "  clock: {use: jobs, config: {at-launch: [atom.add-one]}}");
    host.logged("launched with");
    host.post("/things", json!({"name": "second"})).expect(201);
    host.post("/things", json!({"name": "third"})).expect(201);
    assert_has!(host.post("/things", json!({"name": "fourth"})).problem(403), "too many things");
    assert_eq!(host.get("/names").ok(), json!(["from the job", "second", "third"]));
    host.logged("/things: veto");
}

/// Each starts from the memory that the interpreter had when the component was made.
fn no_two_instances_draw_the_same_random_number(language: &str) {
    let (host, _project) = serve(language, "");
    let (first, second) = (host.get("/chance").ok(), host.get("/chance").ok());
    assert_ne!(first[0], second[0]);
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    assert!((now - second[1].as_f64().unwrap()).abs() < 600.0, "{second}");
}

fn a_wrong_config_is_found_before_the_launch(language: &str) {
    let project = project(language, "sqlite:things.db", "configuration: {atom.most-row: 1}");
    assert_has!(project.refused(&["app.yaml"]), "most-row", "did you mean `most-rows`");
}

#[test]
fn python_refuses_a_request_that_does_not_fit_its_annotations() {
    let (host, _project) = serve("python", "");
    assert_has!(host.get("/things/one").problem(400), "`id`", "integer");
    assert_has!(host.get("/about/you?times=1&times=2").problem(400), "`times`", "once");
    assert_has!(host.post("/things", json!({})).problem(400), "lacks `name`");
    assert_has!(host.post("/things", json!({"name": "", "tags": [1]})).problem(400), "tags[0]");
    assert_has!(host.post("/things", json!({"name": "", "price": "NaN"})).problem(400), "price");
    let described = &host.get("/openapi.json").ok()["paths"]["/things"]["post"];
    assert_has!(described["requestBody"], "price");
}

#[test]
fn javascript_fetches_only_from_what_is_allowed() {
    compile_atoms();
    let peers = [(); 2].map(|()| Peer::answering("200 OK"));
    let project = Project::serving(&format!(
        "  database: {{use: sql, config: {{url: 'sqlite:things.db', schema: create}}}}
  atom: {{use: ATOMS/javascript.wasm, config: {{shop-name: Tea}}, allow: {{http: ['{}']}}}}",
        peers[0].url()
    ));
    let host = project.serve();
    let relay = |peer: &Peer| Answer::to(host.request("POST", "/relay").body(peer.url())).text;
    assert_eq!(peers.each_ref().map(relay), ["200", "failed"]);
    assert_eq!(peers.map(|peer| peer.requests().len()), [1, 0]);
}

fn a_python_exception_rolls_back_what_rust_and_javascript_wrote(dialect: Dialect) {
    compile_atoms();
    let (project, database) = (Project::empty(), Database::new(dialect));
    let host = project.start(&["@provisions/polyglot.yaml", "port=0", &database.variable()]);
    Answer::to(host.request("PUT", "/shelves").json(&json!({"article": "tea", "count": 20}))).ok();
    let buy = |article| host.post("/purchases", json!({"article": article, "count": 12}));
    assert_eq!(buy("tea").expect(201)["cents"], 2700);

    assert_eq!(buy("tea").problem(409), "only 8 are left");
    buy("coffee").problem(500);
    assert_has!(host.logged("LookupError"), "no shelf for coffee", "take at atom.py:");
    let counts = "SELECT (SELECT count(*) FROM purchases), (SELECT count(*) FROM quotes), \
                  (SELECT s.count FROM shelves s)";
    assert_eq!(database.numbers(counts), [[1, 1, 8]]);
}

//! Today's host runs the atoms, the provisions and the stored data of `tests/release-1`.

use std::fs;

use elements_tests::{Answer, Database, Dialect, Project, Running, checkout, eventually};
use serde_json::{Value, json};
use walkdir::WalkDir;

fn copy_of_release() -> Project {
    let (project, original) = (Project::empty(), checkout().join("tests/release-1"));
    for file in WalkDir::new(&original).into_iter().map(|file| file.unwrap().into_path()) {
        if file.is_file() {
            let name = file.strip_prefix(&original).unwrap().to_str().unwrap();
            project.write_bytes(name, &fs::read(&file).unwrap());
        }
    }
    project
}

fn stored(project: &Project, name: &str) -> Database {
    let mut database = Database::new(Dialect::Sqlite);
    database.url = format!("sqlite:{}", project.path(&format!("data/{name}.db")).display());
    database
}

fn start(project: &Project, provision: &str) -> Running {
    let provision = format!("provisions/{provision}.yaml");
    let mut command = project.command(&[&provision, "port=0", "--admin", "127.0.0.1:0"]);
    command.env("ELEMENTS_ADMIN_TOKEN", "open sesame");
    Running::start(command)
}

fn balances(host: &Running) -> Vec<Value> {
    (1..=5).map(|id| host.get(&format!("/accounts/{id}")).ok()["balance"].take()).collect()
}

#[test]
fn the_bank_opens_its_database_and_moves_money() {
    let project = copy_of_release();
    let host = start(&project, "bank");
    assert_eq!(balances(&host), [1006, 1006, 996, 996, 996]);
    assert_eq!(host.get("/transfers/10").ok(), json!({"id": 10, "from": 5, "to": 2, "amount": 19}));

    let transfer = |to| host.post("/transfers", json!({"from": 1, "to": to, "amount": 6}));
    assert_eq!(transfer(3).expect(201)["id"], 11);
    // The debit is written before the receiver is missed.
    assert_eq!(transfer(9).problem(404), "there is no account 9");
    assert_eq!(balances(&host), [1000, 1006, 1002, 996, 996]);
}

#[test]
fn a_stored_idempotency_key_is_answered_from_its_stored_response() {
    let project = copy_of_release();
    let database = stored(&project, "bank");
    database.script("UPDATE _elements_idempotency SET expires = 99999999999999");
    let host = start(&project, "bank");
    let send = |body: &'static str| {
        let request = host.request("POST", "/transfers").header("idempotency-key", "key-0");
        Answer::to(request.header("content-type", "application/json").body(body))
    };

    // A request is known by its very bytes.
    let again = send(r#"{"from": 1, "to": 3, "amount": 10}"#);
    assert_eq!(again.expect(201), json!({"id": 1, "from": 1, "to": 3, "amount": 10}));
    assert_eq!(again.header("idempotency-replayed"), "true");
    assert_eq!(again.header("content-type"), "application/json");
    assert_has!(send(r#"{"from": 1, "to": 3, "amount": 11}"#).problem(422), "a different request");
    assert_eq!(database.number("SELECT count(*) FROM transfers"), 10);
}

#[test]
fn the_bank_s_job_pays_its_interest() {
    let project = copy_of_release();
    let host = start(&project, "bank");
    let run = host.admin("POST", "tenants/bank/jobs/bank.pay-interest/run");
    assert!((200..300).contains(&run.status), "{run:?}");
    assert_eq!(balances(&host), [1008, 1008, 998, 998, 998]);
}

#[test]
fn the_report_reads_the_bank_that_is_injected_into_it() {
    let report = copy_of_release().run(&["provisions/report.yaml"]);
    assert_eq!(report.code, Some(0), "{}", report.stderr);
    let last = report.stdout.lines().last().unwrap();
    assert_eq!(Vec::from_iter(last.split_whitespace()), ["all", "accounts", "5000"]);
    assert_eq!(report.stdout.lines().count(), 6);
}

#[test]
fn the_audit_provider_records_one_transfer_and_vetoes_another() {
    let project = copy_of_release();
    let database = stored(&project, "bank");
    let host = project.start(&["provisions/audited-bank.yaml", "port=0", "audit-limit=100"]);
    let transfer = |amount| host.post("/transfers", json!({"from": 1, "to": 2, "amount": amount}));
    transfer(100).expect(201);
    assert_eq!(transfer(101).problem(403), "the audit allows at most 100 cents at once");
    assert_eq!(balances(&host)[..2], [906, 1106]);
    assert_eq!(database.numbers("SELECT cents FROM audit_entries"), [[100]]);
}

#[test]
fn the_messages_that_wait_in_the_outbox_ship_each_order_exactly_once() {
    let project = copy_of_release();
    let database = stored(&project, "orders");
    assert_eq!(database.number("SELECT count(*) FROM orders WHERE NOT shipped"), 19);
    database.script(
        "CREATE TABLE shipments (id INTEGER);
         CREATE TRIGGER shipping AFTER UPDATE ON orders BEGIN INSERT INTO shipments VALUES (new.id); END;
         UPDATE _elements_inbox SET expires = 99999999999999",
    );
    let host = start(&project, "orders");
    let settle = || {
        eventually("every order is shipped", || {
            database.number("SELECT count(*) FROM orders WHERE NOT shipped") == 0
                && database.number("SELECT count(*) FROM _elements_outbox") == 0
        });
        database.numbers("SELECT id FROM shipments ORDER BY id").concat()
    };
    // The outbox also holds the messages of the two orders that were shipped before.
    assert_eq!(settle(), Vec::from_iter(3..=21));

    assert_eq!(Answer::to(host.request("POST", "/orders").body("rice")).expect(201)["id"], 22);
    assert_eq!(settle(), Vec::from_iter(3..=22));
}

#[test]
fn the_guestbook_runs_behind_its_interceptor_and_its_keys() {
    let project = copy_of_release();
    let host = start(&project, "guestbook");
    let page = fs::read_to_string(project.path("provisions/guestbook/index.html")).unwrap();
    assert_eq!(host.get("/").text, page);

    let send = |path, kind, body: &'static str| {
        Answer::to(host.request("POST", path).header("content-type", kind).body(body))
    };
    let signed = send("/entries", "application/x-www-form-urlencoded", "text=hello");
    assert_eq!(signed.expect(201), json!({"id": 1, "author": "a guest", "text": "hello"}));
    assert_eq!(signed.header("x-writes-left"), "99");

    let photo = "--b\r\ncontent-disposition: form-data; name=\"photo\"; filename=\"me.png\"\r\n\r\nabc\r\n--b--\r\n";
    let weighed = send("/photos", "multipart/form-data; boundary=b", photo);
    assert_eq!(weighed.ok(), json!({"name": "me.png", "bytes": 3}));

    let strike = || host.request("DELETE", "/entries/1");
    Answer::to(strike()).problem(401);
    assert_eq!(Answer::to(strike().header("x-api-key", "change-me-before-you-deploy")).status, 204);
    assert_eq!(host.get("/entries").ok(), json!([]));
}

#[test]
fn catalyst_runs_the_segments_that_the_released_sdk_makes() {
    let project = copy_of_release();
    let host = start(&project, "catalyst");
    assert_eq!(host.get("/primes?n=10000").ok(), json!({"count": 1229}));
    assert_eq!(
        host.get("/sets?n=1001").ok(),
        json!({"squares": 1001, "even": 501, "intersection": 2, "union": 1002})
    );
    assert_eq!(host.get("/sines?n=720").ok()["max"], 1.0);
    assert!(host.metric("catalyst_segments_total") > 0);
}

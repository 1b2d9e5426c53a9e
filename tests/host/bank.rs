use elements_tests::{Answer, Database, Dialect, Project, Running};
use serde_json::{Value, json};

use crate::notes::in_parallel;

on_each_database!(
    a_transfer_moves_money_and_a_failed_one_rolls_back,
    concurrent_transfers_leave_each_balance_as_the_acknowledged_ones_imply,
    the_same_atoms_make_a_batch_report,
    the_audit_provider_records_transfers_and_vetoes_a_large_one,
);

pub fn start(provision: &str, database: &Database) -> Running {
    let host = Project::empty();
    host.start(&[&format!("@provisions/{provision}.yaml"), "port=0", &database.variable()])
}

pub fn open(bank: &Running, balance: i64) -> i64 {
    bank.post("/accounts", json!({"owner": "Zoë", "balance": balance})).expect(201)["id"]
        .as_i64()
        .unwrap()
}

pub fn balance(bank: &Running, id: i64) -> Value {
    bank.get(&format!("/accounts/{id}")).ok()["balance"].clone()
}

fn transfer(bank: &Running, from: i64, to: i64, amount: i64) -> Answer {
    bank.post("/transfers", json!({"from": from, "to": to, "amount": amount}))
}

fn a_transfer_moves_money_and_a_failed_one_rolls_back(dialect: Dialect) {
    let database = Database::new(dialect);
    let bank = start("bank", &database);
    let owner = "Robert'); DROP TABLE accounts; -- 🦀";
    let opened = bank.post("/accounts", json!({"owner": owner, "balance": 1000})).expect(201);
    assert_eq!(opened, json!({"id": 1, "owner": owner, "balance": 1000}));
    assert_eq!(bank.get("/accounts/1").ok(), opened);
    let (to, full) = (open(&bank, 0), open(&bank, i64::MAX));

    let done = transfer(&bank, 1, to, 250).expect(201);
    assert_eq!(done, json!({"id": 1, "from": 1, "to": to, "amount": 250}));
    assert_eq!(bank.get("/transfers/1").ok(), done);
    transfer(&bank, 1, 1, 750).expect(201);

    assert_eq!(transfer(&bank, 1, 99, 100).problem(404), "there is no account 99");
    transfer(&bank, 99, 1, 100).problem(404);
    for (to, amount) in [(to, 751), (to, 0), (to, i64::MIN), (full, 1)] {
        transfer(&bank, 1, to, amount).problem(422);
    }
    bank.get("/accounts/99").problem(404);
    bank.get("/transfers/99").problem(404);
    assert_eq!((balance(&bank, 1), balance(&bank, to)), (json!(750), json!(250)));

    assert_eq!(bank.stop().code, Some(0));
    let again = start("bank", &database);
    again.logged("the bank has 3 accounts");
    assert_eq!(balance(&again, 1), 750);
}

fn concurrent_transfers_leave_each_balance_as_the_acknowledged_ones_imply(dialect: Dialect) {
    let database = Database::new(dialect);
    let bank = start("bank", &database);
    let accounts: Vec<_> = (0..50).map(|_| open(&bank, 1000)).collect();
    let acknowledged = in_parallel(16, |client| {
        let mut random = fastrand::Rng::with_seed(client as u64);
        let wishes = (0..125).map(|_| (random.usize(..50), random.usize(..50), random.i64(1..600)));
        let is_done = |&(from, to, amount): &(usize, usize, i64)| {
            let answer = transfer(&bank, accounts[from], accounts[to], amount);
            assert!(matches!(answer.status, 201 | 422), "{answer:?}");
            answer.status == 201
        };
        wishes.filter(is_done).collect::<Vec<_>>()
    });

    let (acknowledged, mut expected) = (acknowledged.concat(), vec![1000; 50]);
    for &(from, to, amount) in &acknowledged {
        expected[from] -= amount;
        expected[to] += amount;
    }
    assert!(acknowledged.len() > 1000);
    assert_eq!(database.numbers("SELECT balance FROM accounts ORDER BY id").concat(), expected);
    assert_eq!(database.number("SELECT count(*) FROM transfers"), acknowledged.len() as i64);
}

fn the_same_atoms_make_a_batch_report(dialect: Dialect) {
    let database = Database::new(dialect);
    let bank = start("bank", &database);
    let _accounts = [open(&bank, 5), open(&bank, 700)];
    let report = Project::empty().run(&["@provisions/report.yaml", &database.variable()]);
    assert_eq!((report.code, &report.stdout), (Some(0), &bank.get("/report").text));
    assert_eq!(
        report.stdout.split_whitespace().collect::<Vec<_>>().join(" "),
        "2 Zoë 700 1 Zoë 5 all accounts 705"
    );
}

fn the_audit_provider_records_transfers_and_vetoes_a_large_one(dialect: Dialect) {
    let database = Database::new(dialect);
    let bank = start("audited-bank", &database);
    let (from, to) = (open(&bank, 500_000), open(&bank, 0));
    transfer(&bank, from, to, 100_000).expect(201);
    assert_has!(transfer(&bank, from, to, 100_001).problem(403), "at most 100000 cents");
    bank.logged("undone: transfer from 1 to 2");
    assert_eq!(balance(&bank, from), 400_000);
    assert_eq!(database.numbers("SELECT cents FROM audit_entries"), [[100_000]]);
}

#[test]
fn malformed_json_is_a_400_that_names_the_field() {
    let database = Database::new(Dialect::Sqlite);
    let bank = start("bank", &database);
    let send = |body: &'static [u8]| Answer::to(bank.request("POST", "/accounts").body(body));
    assert_has!(
        send(br#"{"owner": "a", "balance": "much"}"#).problem(400),
        "`balance`",
        "expected i64"
    );
    assert_has!(send(br#"{"owner": "a"}"#).problem(400), "missing field `balance`");
    assert_has!(send(br#"{"owner": "a", "balance": }"#).problem(400), "`balance`", "column 27");
    assert_has!(send(br#"{"owner": "a", "balance": 1} x"#).problem(400), "trailing");
    assert_has!(send(b"\xff\xfe{\0}\0").problem(400), "UTF-8");
    send(b"\xef\xbb\xbf{\"owner\": \"a\",\r\n\"balance\": 1}").expect(201);
    assert_has!(bank.get("/accounts/one").problem(400), "`id`");
}

#[test]
fn hello_greets_through_the_injected_utility_under_each_lifetime() {
    for lifetime in ["scope", "pooled", "singleton"] {
        let host = Project::empty().start(&[
            "@provisions/hello.yaml",
            "port=0",
            &format!("lifetime={lifetime}"),
        ]);
        assert!(host.urls()[0].ends_with("/restful/"));
        assert_eq!(host.get("/helloworld/hello/Zo%C3%AB").ok(), json!({"message": "Hello, Zoë!"}));
    }
}

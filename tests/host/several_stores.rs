//! Scopes that use two stores, in either order of declaration.

use elements_tests::{Answer, Break, Database, Dialect, Nats, Project, Proxy, Running, eventually};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::notes::Notes;

on_each_database!(
    [postgres Postgres, mysql Mysql]
    a_store_that_was_only_read_causes_no_partial_commit,
    a_write_behind_a_query_counts_as_one,
    a_repeated_key_pays_once_whichever_commit_is_cut,
    a_repeat_finds_out_how_far_a_killed_host_has_come,
    a_message_whose_host_is_killed_between_the_commits_is_not_dropped,
);
on_each_database!([sqlite Sqlite, postgres Postgres] a_subscriber_s_partial_commit_is_a_dead_letter_that_names_the_stores);

const BUMP: &str = "UPDATE notes SET n = n + 1";

/// The stores `db`, which keeps the idempotency keys and the inbox, and `other`.
struct Two {
    databases: [Database; 2],
    proxies: [Option<Proxy>; 2],
}

impl Two {
    fn on(dialect: Dialect) -> Self {
        let databases = [(); 2].map(|()| Notes::database(dialect));
        databases.iter().for_each(|database| database.script("INSERT INTO notes VALUES (0, 0)"));
        let proxies = databases
            .each_ref()
            .map(|database| (dialect != Dialect::Sqlite).then(|| Proxy::to(database)));
        Self { databases, proxies }
    }

    fn project(&self, is_reversed: bool, rest: &str) -> Project {
        let mut stores = [(0, "db"), (1, "other")].map(|(index, name)| {
            let url =
                self.proxies[index].as_ref().map_or(&self.databases[index].url, |proxy| &proxy.url);
            format!("  {name}: {{use: sql, config: {{url: '{url}'}}}}\n")
        });
        stores.rotate_left(is_reversed.into());
        Project::serving(&(stores.concat() + rest))
    }

    fn probe(&self, is_reversed: bool) -> Project {
        self.project(is_reversed, "  probe: {use: ATOMS/probe.wasm, inject: {sql: ^db}}\nconfiguration: {web.idempotency.data-source: ^db}")
    }

    fn member(&self, is_reversed: bool, nats: &Nats) -> Project {
        let cluster = nats.atom("messaging: {data-source: ^db}");
        self.project(
            is_reversed,
            &format!("{cluster}  member: {{use: ATOMS/member.wasm, inject: {{sql: ^db}}}}"),
        )
    }

    fn proxy(&self, index: usize) -> &Proxy {
        self.proxies[index].as_ref().unwrap()
    }

    fn counts(&self) -> [i64; 2] {
        self.databases
            .each_ref()
            .map(|database| database.number("SELECT n FROM notes WHERE id = 0"))
    }

    /// Kills the host when it commits `other`, whose server gets the COMMIT or does not.
    fn kill_between(&self, host: Running, how: Break, begin: impl FnOnce(&Running) + Send) {
        self.proxy(1).break_at("COMMIT", how);
        std::thread::scope(|scope| {
            scope.spawn(|| begin(&host));
            self.proxy(1).await_break();
            host.signal(Signal::KILL);
        });
    }
}

fn on(store: &str, sql: &str) -> Value {
    json!({if sql.starts_with("SELECT") { "query" } else { "execute" }: {"on": store, "sql": sql}})
}

fn keyed(host: &Running, key: &str, steps: &Value) -> reqwest::Result<Answer> {
    Answer::try_to(host.request("POST", "/steps").header("idempotency-key", key).json(steps))
}

fn with_functions(database: &Database) {
    database.script(&format!(
        "CREATE VIEW plain AS SELECT n FROM notes; {}; CREATE VIEW bumping AS SELECT bump() AS n",
        if database.dialect == Dialect::Postgres {
            format!("CREATE FUNCTION just_one() RETURNS int LANGUAGE sql AS 'SELECT 1';
                     CREATE FUNCTION bump() RETURNS int LANGUAGE sql AS '{BUMP} RETURNING 1'")
        } else {
            format!("CREATE FUNCTION just_one() RETURNS INT RETURN 1; CREATE FUNCTION bump() RETURNS INT BEGIN {BUMP}; RETURN 1; END")
        }
    ));
}

fn a_store_that_was_only_read_causes_no_partial_commit(dialect: Dialect) {
    let (two, mut total) = (Two::on(dialect), 0);
    with_functions(&two.databases[1]);
    for is_reversed in [false, true] {
        let host = two.probe(is_reversed).serve();
        for read in [
            "SELECT n FROM notes",
            "SELECT n FROM notes FOR UPDATE",
            "SELECT n FROM plain",
            "SELECT just_one()",
        ] {
            two.proxy(1).break_at("COMMIT", Break::CutBefore);
            let answer = host.steps(json!(["attempt", on("other", read), on("db", BUMP)])).ok();
            two.proxy(1).await_break();
            total += 1;
            assert_eq!((&answer[0], two.counts()), (&json!(1), [total, 0]), "{read}");
        }
        // Nor does it when the store that was written is the one to fail.
        two.proxy(0).break_at("COMMIT", Break::CutBefore);
        let answer = host
            .steps(json!([on("other", "SELECT just_one() FROM notes FOR UPDATE"), on("db", BUMP)]));
        assert!(!answer.text.contains("in part"), "{}", answer.text);
        total += i64::from(answer.status == 200);
    }
}

fn a_write_behind_a_query_counts_as_one(dialect: Dialect) {
    let two = Two::on(dialect);
    with_functions(&two.databases[1]);
    let host = two.probe(false).serve();
    for write in ["SELECT bump()", "SELECT n FROM bumping"] {
        two.proxy(1).break_at("COMMIT", Break::CutBefore);
        assert_has!(
            host.steps(json!([on("db", BUMP), on("other", write)])).problem(500),
            "only in part"
        );
    }
    // The operator learns of it even if the atom keeps it to itself.
    two.proxy(1).break_at("COMMIT", Break::CutBefore);
    host.steps(json!([{"try": [{"commit": [on("db", BUMP), on("other", BUMP)]}]}])).ok();
    assert_eq!(two.counts(), [3, 0]);
    assert_eq!(host.stop().stderr.matches("cause=\"partial-commit\" committed=\"db\"").count(), 3);
}

fn a_repeated_key_pays_once_whichever_commit_is_cut(dialect: Dialect) {
    let (two, steps, mut total) =
        (Two::on(dialect), json!([on("db", "SELECT n FROM notes"), on("other", BUMP)]), 0);
    for is_reversed in [false, true] {
        let host = two.probe(is_reversed).serve();
        for (store, how) in [0, 1]
            .into_iter()
            .flat_map(|store| [(store, Break::CutBefore), (store, Break::CutAfter)])
        {
            total += 1;
            two.proxy(store).break_at("COMMIT", how);
            let first = keyed(&host, &total.to_string(), &steps).unwrap();
            assert!(
                first.status == 200 || (dialect, store) == (Dialect::Mysql, 1),
                "{store} {how:?}: {first:?}"
            );
            for _ in 0..2 {
                keyed(&host, &total.to_string(), &steps).unwrap().ok();
            }
            assert_eq!(two.counts(), [0, total], "{store} {how:?}");
        }
    }
    assert_eq!(two.databases[0].number("SELECT count(*) FROM _elements_commits"), 0);
}

fn a_repeat_finds_out_how_far_a_killed_host_has_come(dialect: Dialect) {
    let (two, one) = (Two::on(dialect), json!([on("other", BUMP)]));
    let (project, both) = (two.probe(true), json!([on("other", BUMP), on("db", BUMP)]));
    for (key, steps, how, status, counts) in [
        ("none", &one, Break::SilenceBefore, 200, [0, 1]),
        ("all", &both, Break::SilenceAfter, 200, [1, 2]),
        ("part", &both, Break::SilenceBefore, 500, [2, 2]),
    ] {
        two.kill_between(project.serve(), how, |host| assert!(keyed(host, key, steps).is_err()));
        let host = project.serve();
        for answer in crate::notes::in_parallel(3, |_| keyed(&host, key, steps).unwrap()) {
            assert_eq!(
                (answer.status, answer.text.contains("only in part")),
                (status, status == 500),
                "{key}: {answer:?}"
            );
        }
        assert_eq!(two.counts(), counts, "{key}");
        if status == 500 {
            host.logged("`db` committed, and `other` did not commit");
        }
    }
}

fn publish(host: &Running, id: &str, steps: &Value) {
    host.post("/publish", json!({"messages": [["steps.a", steps, id]]})).ok();
}

fn a_subscriber_s_partial_commit_is_a_dead_letter_that_names_the_stores(dialect: Dialect) {
    for (nats, is_reversed) in [(Nats::none(), false), (Nats::shared(), true)] {
        let two = Two::on(dialect);
        two.databases[1].script(
            "CREATE TABLE lines (note INTEGER REFERENCES notes DEFERRABLE INITIALLY DEFERRED)",
        );
        let host = two.member(is_reversed, &nats).member();
        publish(
            &host,
            "m-1",
            &json!([on("db", BUMP), on("other", "INSERT INTO lines VALUES (7)")]),
        );
        assert_has!(
            host.logged("buried"),
            "dead.steps.a m-1",
            "`db` committed, then `other` failed"
        );
        assert_eq!((two.counts(), host.metric("dead_letters_total")), ([1, 0], 1));
        assert_eq!(host.log().matches(" of steps.a").count(), 1);
    }
}

fn a_message_whose_host_is_killed_between_the_commits_is_not_dropped(dialect: Dialect) {
    let (two, nats) = (Two::on(dialect), Nats::shared());
    let (project, both) = (two.member(true, &nats), json!([on("other", BUMP), on("db", BUMP)]));
    for (id, steps, how, counts) in [
        ("none", &json!([on("other", BUMP)]), Break::SilenceBefore, [0, 1]),
        ("all", &both, Break::SilenceAfter, [1, 2]),
        ("part", &both, Break::SilenceBefore, [2, 2]),
    ] {
        let host = project.serve();
        // Its sweep commits too, at the launch.
        publish(&host, &format!("before-{id}"), &json!([{"log": "swept"}]));
        host.logged("swept");
        two.kill_between(host, how, |host| publish(host, id, steps));
        let host = project.serve();
        if id == "part" {
            assert_has!(
                host.logged("buried"),
                "dead.steps.a part",
                "`db` committed, and `other` did not commit"
            );
        } else {
            eventually("it is settled", || {
                two.databases[0].number("SELECT count(*) FROM _elements_commits") == 0
            });
        }
        assert_eq!(two.counts(), counts, "{id}");
    }
}

#[test]
fn a_login_that_cannot_create_tables_still_launches_and_never_pays_twice() {
    let (keys, other) = (Database::new(Dialect::Sqlite), Notes::database(Dialect::Postgres));
    let clerk = format!("clerk_{:x}", fastrand::u64(..));
    other.script(&format!(
        "INSERT INTO notes VALUES (0, 0); REVOKE CREATE ON SCHEMA public FROM PUBLIC;
         CREATE ROLE {clerk} LOGIN PASSWORD 'secret'; GRANT ALL ON notes TO {clerk}"
    ));
    let proxy = Proxy::to(&other);
    let lines = format!(
        "  other: {{use: sql, config: {{url: 'postgres://{clerk}:secret@{}'}}}}\nconfiguration: {{web.idempotency.data-source: ^db}}",
        proxy.url.split_once('@').unwrap().1
    );
    let host = Notes::project(&keys.url, "", "inject: {sql: ^db}", &lines).serve();
    assert_has!(host.logged("cannot create `_elements_commits`"), "WARN", "atom=\"other\"");
    proxy.break_at("COMMIT", Break::CutBefore);
    for _ in 0..2 {
        keyed(&host, "key", &json!([on("other", BUMP)])).unwrap().ok();
    }
    assert_eq!(other.number("SELECT n FROM notes"), 1);
}

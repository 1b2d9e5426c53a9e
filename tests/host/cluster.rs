//! Joining, membership, caches and jobs.

use elements_test_servers::{Authority, Server};
use elements_tests::{Database, Dialect, Nats, Project, Running, eventually};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::entities::{add, product};
use crate::notes::Notes;

#[test]
fn hosts_show_on_the_console_until_they_stop_or_die() {
    let nats = Nats::shared();
    let project = Project::serving(&nats.atom("host: 'box <b>'"));
    let mut hosts = project.members(3);
    let page = hosts[0].admin("GET", "").text;
    assert_has!(page, "Connected</span> to NATS", nats.name, "(this host)");
    assert_eq!(page.matches("<td>box &lt;b&gt;").count(), 3);
    assert!(!page.contains(&nats.url[7..nats.url.find('@').unwrap()]), "the login shows");

    assert_eq!(hosts.pop().unwrap().stop().code, Some(0));
    hosts[0].sees(2);
    hosts[1].signal(Signal::HUP);
    hosts[1].logged("reloaded");
    hosts[1].sees(2);
    drop(hosts.pop());
    hosts[0].logged("a host has fallen silent");
    hosts[0].sees(1);
}

#[test]
fn other_clusters_and_tenants_on_the_server_are_neither_seen_nor_called() {
    let (nats, other) = (Nats::shared(), Nats::shared());
    let provider = |nats: &Nats, tenant: &str| {
        let atom =
            nats.atom(&format!("tenant: '{tenant}', publish: [{{atom: ^probe, interface: peer}}]"));
        Project::serving(&(atom + "  probe: {use: ATOMS/probe.wasm}"))
    };
    let strangers = [
        provider(&other, "app"),
        provider(&nats, "App"),
        provider(&nats, "*"),
        provider(&nats, ">"),
    ];
    let _running = strangers.each_ref().map(Project::member);
    let project = Project::serving(
        &(nats.atom("remote: [{interface: 'test:steps/peer'}]")
            + "  probe: {use: ATOMS/probe.wasm}"),
    );
    let (host, call) = (project.member(), json!([{"call": []}]));
    host.steps(call.clone()).problem(503);
    assert_eq!(host.metric("cluster_members"), 1);

    let _friend = provider(&nats, "app").member();
    eventually("the friend answers", || host.steps(call.clone()).status == 200);
}

#[test]
fn a_server_that_is_down_or_refuses_stops_the_launch_with_the_cause() {
    let mut nats = Nats::private();
    let refused = |atom: String| Project::serving(&atom).refused(&["app.yaml"]);
    let error = refused(nats.atom("").replace("elements:", "elements:wrong"));
    assert_has!(
        error,
        "cannot connect to NATS at nats://127.0.0.1:",
        "authorization violation",
        "app.yaml:3:"
    );
    assert!(!error.contains("wrong"), "{error}");
    nats.server().kill().unwrap();
    assert_has!(refused(nats.atom("")), "cannot connect to NATS", "refused");
    assert_eq!(Project::serving(&nats.atom("")).run(&["check", "app.yaml"]).code, Some(0));

    let plain = Nats::on(Server::nats_with("jetstream: false").unwrap());
    assert_has!(refused(plain.atom("")), "with JetStream");
}

#[test]
fn mistakes_in_the_provision_are_found_by_check() {
    let refused = |config: &str, more: &str| {
        let atoms = format!(
            "  cluster: {{use: cluster, config: {{{config}}}}}\n  probe: {{use: ATOMS/probe.wasm}}\n{more}"
        );
        Project::serving(&atoms).refused(&["check", "app.yaml"])
    };
    for (config, more, expected) in [
        ("url: 'http://localhost'", "", "not the URL of a NATS server"),
        ("url: 'nats://a:b@localhost', token: c", "", "more than one login"),
        ("url: 'nats://localhost', credentials: app.yaml", "", "neither a user's JWT"),
        ("url: 'nats://localhost', tls: {ca: none.pem}", "", "cannot read"),
        ("publish: [{atom: ^web, interface: peer}]", "", "`web` is not a component"),
        ("publish: [{atom: ^probe, interface: lifecycle}]", "", "offers no `lifecycle`"),
        ("remote: [{interface: peer}]", "", "lacks its package"),
        ("remote: [{interface: 'test:steps/peer', idempotent: [runn]}]", "", "did you mean `run`?"),
        ("catalyst: {wait-time: 2h}", "", "at most 1h"),
        ("", "  second: {use: cluster}", "a provision has one `cluster`"),
        ("", "  m: {use: ATOMS/member.wasm}", "messages need a database"),
        ("", "  c: {use: ATOMS/catalyst.wasm, lifetime: singleton}", "would wait for itself"),
    ] {
        assert_has!(refused(config, more), expected, "app.yaml:");
    }
}

#[test]
fn a_host_logs_in_with_a_token_a_seed_or_a_certificate_over_tls() {
    let joins = |nats: &Nats, project: &Project, config: &str| {
        project.write("app.yaml", &format!("atoms:\n{}", nats.atom(config)));
        project.run(&["app.yaml"]).code == Some(0)
    };
    let project = Project::empty();
    let nats = Nats::on(Server::nats_with("authorization {token: s3cr3t}").unwrap());
    assert!(joins(&nats, &project, "token: s3cr3t") && !joins(&nats, &project, "token: other"));
    assert!(!joins(&nats, &project, "token: s3cr3t, tls: {}"), "it went on without TLS");

    let user = nkeys::KeyPair::new_user();
    let nats = Nats::on(
        Server::nats_with(&format!("authorization {{users: [{{nkey: {}}}]}}", user.public_key()))
            .unwrap(),
    );
    project.write("user.nk", &format!("\u{feff}{}\r\n", user.seed().unwrap()));
    assert!(joins(&nats, &project, "credentials: user.nk") && !joins(&nats, &project, ""));

    let clients = Authority::generate().unwrap();
    project.write("clients.pem", &clients.pem());
    project.issue(&clients, "host");
    let clients = project.path("clients.pem");
    let tls = format!(
        "tls {{cert_file: server.pem, key_file: server.key, ca_file: {clients:?}, verify: true, timeout: 30}}"
    );
    let mut nats = Nats::on(Server::nats_with(&tls).unwrap());
    let (ca, own) =
        (format!("ca: {:?}", nats.server().ca_file()), "certificate: host.pem, key: host.key");
    assert!(joins(&nats, &project, &format!("tls: {{{ca}, {own}}}")));
    assert!(!joins(&nats, &project, &format!("tls: {{{ca}}}")));
    assert!(!joins(&nats, &project, &format!("tls: {{{own}}}")), "it trusted a stranger");
}

fn shops(nats: &Nats, database: &Database) -> (Project, Vec<Running>) {
    let project = Project::serving(&format!(
        "{}  db: {{use: sql, config: {{url: '{}', schema: create}}}}\n  shop: {{use: ATOMS/shop.wasm}}",
        nats.atom(""),
        database.url
    ));
    let hosts = project.members(2);
    hosts[0].steps(json!([add("tea", 5, None), add("rum", 1, None)])).ok();
    (project, hosts)
}

fn stock(shop: &Running, id: i64) -> Value {
    shop.steps(json!([{"find": id}])).ok()[0]["stock"].clone()
}

#[test]
fn a_commit_evicts_its_rows_on_the_other_hosts_and_an_abort_does_not() {
    let (nats, database) = (Nats::shared(), Database::new(Dialect::Postgres));
    let (_project, hosts) = shops(&nats, &database);
    let (writer, reader) = (&hosts[0], &hosts[1]);
    assert_eq!([stock(reader, 1), stock(reader, 2)], [5, 1]);
    // A change behind the hosts' backs shows whether the second row is still cached.
    database.script("UPDATE products SET stock = 2 WHERE id = 2");
    writer.steps(json!([{"sql": "UPDATE products SET stock = 9"}, "abort"])).ok();
    // While the writer waits to commit, the reader caches the old row again.
    std::thread::scope(|scope| {
        scope.spawn(|| writer.steps(json!([{"merge": product(1, 7)}, {"sleep": 300}])).ok());
        eventually("the reader sees the commit", || stock(reader, 1) == 7);
    });
    assert_eq!(stock(reader, 2), 1);
    writer.steps(json!([{"sql": "UPDATE products SET stock = 8 WHERE id = 1"}])).ok();
    eventually("a statement has evicted all", || stock(reader, 2) == 2);
}

#[test]
fn a_host_that_is_cut_off_stops_trusting_its_cache_until_it_is_back() {
    let (mut nats, database) = (Nats::private(), Database::new(Dialect::Sqlite));
    let (_project, hosts) = shops(&nats, &database);
    assert_eq!(stock(&hosts[1], 1), 5);
    nats.server().kill().unwrap();
    hosts[1].logged("the connection to NATS is lost");
    assert_has!(hosts[1].admin("GET", "").text, "Cut off");
    for version in 1..=3 {
        hosts[0].steps(json!([{"merge": product(version, version)}])).ok();
        assert_eq!(stock(&hosts[1], 1), version);
    }
    nats.server().restart().unwrap();
    hosts.iter().for_each(|host| drop(host.logged("the connection to NATS is back")));
    eventually("the cache serves again", || {
        let before = stock(&hosts[1], 1);
        database.script("UPDATE products SET stock = stock + 1");
        stock(&hosts[1], 1) == before
    });
    hosts[0].steps(json!([{"merge": product(4, -1)}])).ok();
    eventually("evictions arrive again", || stock(&hosts[1], 1) == -1);
    hosts[1].sees(2);
}

pub fn clocks(nats: &Nats, database: &Database, schedule: &str, steps: &str) -> Project {
    clocks_with(nats, "", database, schedule, steps)
}

fn clocks_with(
    nats: &Nats,
    config: &str,
    database: &Database,
    schedule: &str,
    steps: &str,
) -> Project {
    let more = format!(
        "{}  clock: {{use: jobs, config: {{schedules: [{{job: probe.in-a-scope, {schedule}}}]}}}}",
        nats.atom(config)
    );
    Notes::project(
        &database.url,
        "",
        &format!("config: {{hooks: {{in-a-scope: [{steps}]}}}}"),
        &more,
    )
}

#[test]
fn each_firing_runs_on_one_host_and_goes_on_when_hosts_die_or_nats_restarts() {
    for (schedule, period) in [("cron: '* * * * * *'", 1000), ("every: 200ms", 200)] {
        let (mut nats, database) = (Nats::private(), Notes::database(Dialect::Postgres));
        let now = || std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64 / period;
        let add = "execute: 'INSERT INTO notes SELECT nextval(''runs''), 0'";
        database.script("CREATE SEQUENCE runs");
        let (project, began) =
            (clocks(&nats, &database, &format!("{schedule}, overlap: true"), add), now());
        let mut hosts = project.members(3);
        let runs = || database.number("SELECT count(*) FROM notes");
        let goes_on = |more| {
            let before = runs();
            eventually("it has run again", || runs() >= before + more);
            assert!(runs() <= now() - began, "there are more runs than firings");
        };
        goes_on(4000 / period);
        hosts.truncate(1);
        goes_on(2);
        nats.server().restart().unwrap();
        hosts[0].logged("the connection to NATS is back");
        goes_on(2);
    }
}

#[test]
fn a_run_on_one_host_keeps_the_others_from_overlapping_it_until_that_host_dies() {
    let (nats, database) = (Nats::shared(), Notes::database(Dialect::Sqlite));
    let project =
        clocks_with(&nats, "job-lease: 4s", &database, "every: 100ms", "log: begun, sleep: 600000");
    let first = project.member();
    first.logged("begun");
    let second = project.member();
    // Longer than a lease lasts without being renewed.
    let skipped =
        || [&first, &second].map(|host| host.log().matches("a firing is skipped").count());
    eventually("firings have passed", || skipped().iter().sum::<usize>() > 60);
    second.admin("POST", "tenants/app/jobs/probe.in-a-scope/run").problem(409);
    assert!(!second.log().contains("begun"));
    drop(first);
    second.logged("begun");
}

#[test]
fn a_run_that_has_lost_its_lease_does_not_commit() {
    let (nats, database) = (Nats::shared(), Notes::database(Dialect::Postgres));
    database.script("CREATE SEQUENCE runs");
    let steps = "execute: 'INSERT INTO notes SELECT nextval(''runs''), 0', log: begun, sleep: 3000";
    let project = clocks_with(&nats, "job-lease: 4s", &database, "every: 100ms", steps);
    let first = project.member();
    first.logged("begun");
    let second = first.pause(|| {
        let second = project.member();
        second.logged("begun");
        second
    });
    first.logged("its lease could not be renewed");
    eventually("a later run has committed", || database.number("SELECT count(*) FROM notes") > 0);
    drop((first, second));
    assert!(database.number("SELECT min(id) FROM notes") > 1);
}

#[test]
fn a_lease_that_is_shorter_than_the_failure_timeout_is_refused() {
    let project = Project::serving(&Nats::none().atom("job-lease: 1s"));
    assert_has!(project.refused(&["app.yaml"]), "job-lease`", "shorter than `failure-timeout`");
}

#[test]
fn a_pause_holds_for_every_host() {
    let (nats, database) = (Nats::shared(), Notes::database(Dialect::Sqlite));
    let project = clocks(&nats, &database, "every: 50ms", "log: tick");
    let first = project.member();
    first.admin("POST", "tenants/app/jobs/probe.in-a-scope/pause").ok();
    let second = project.member();
    eventually("the other knows", || {
        second.admin("GET", "tenants/app/jobs").ok()[0]["paused"] == true
    });
    first.admin("POST", "tenants/app/jobs/probe.in-a-scope/run").ok();
    assert!(!second.log().contains(" tick "));
    first.admin("POST", "tenants/app/jobs/probe.in-a-scope/resume").ok();
    first.stop();
    second.logged(" tick ");
}

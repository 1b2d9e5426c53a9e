use std::fs;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use elements_tests::{Answer, Project, Running, eventually};
use serde_json::json;

use crate::notes::in_parallel;

pub fn tenant(path: &str, web: &str, probe: &str) -> String {
    format!(
        "atoms:\n  web: {{use: http-server, config: {{addresses: ['http://127.0.0.1:0{path}'], {web}}}}}\n  probe: {{use: ATOMS/probe.wasm, {probe}}}\n"
    )
}

fn labelled(path: &str, label: &str) -> String {
    tenant(path, "", &format!("config: {{label: {label}}}"))
}

fn at(host: &Running, path: &str) -> String {
    format!("http://{}{path}", host.authority())
}

fn label(host: &Running, name: &str, path: &str) -> String {
    let answer =
        Answer::to(host.request("GET", &at(host, &format!("{path}/config"))).header("host", name));
    if answer.status == 200 {
        answer.ok()["label"].as_str().unwrap().to_owned()
    } else {
        answer.status.to_string()
    }
}

#[test]
fn tenants_share_a_listener_by_host_name_or_by_path() {
    let project = Project::empty();
    project.write("all/a.yaml", &tenant("/", "hosts: [a.test, Äh.test]", "config: {label: a}"));
    project.write("all/b.yml", &tenant("/", "hosts: [b.test]", "config: {label: '${label}'}"));
    project.write("all/c.yaml", &labelled("/c", "c"));
    project.write("all/_shared.yaml", "not: a tenant");
    let host = project.start(&["--tenants", "all", "label=b"]);
    let requests = [
        ("A.test:80", ""),
        ("xn--h-zfa.test", ""),
        ("b.test.", ""),
        ("c.test", "/c"),
        ("c.test", ""),
        ("a.test", "/c"),
    ];
    eventually("all serve", || {
        requests.map(|(name, path)| label(&host, name, path)) == ["a", "a", "b", "c", "404", "404"]
    });
    let finished = host.stop();
    assert_eq!(
        (finished.code, finished.stderr.contains("ERROR"), finished.stdout.lines().count()),
        (Some(0), false, 2)
    );
    assert_has!(project.refused(&["--tenants", "nowhere"]), "nowhere");
}

#[test]
fn a_request_for_a_tenant_that_is_down_does_not_reach_one_that_takes_any_name() {
    let project = Project::empty();
    project.write(
        "all/acme.yaml",
        &tenant("/", "hosts: [acme.test]", "config: {hooks: {start: [fail: no]}}"),
    );
    project.write("all/any.yaml", &labelled("/", "any"));
    let host = project.start(&["--tenants", "all"]);
    host.logged("the tenant is down");
    assert_eq!(["acme.test", "other.test"].map(|name| label(&host, name, "")), ["503", "any"]);
}

#[test]
fn an_atom_that_prints_to_a_full_pipe_holds_up_only_itself() {
    let project = Project::with(&tenant("/", "", "allow: {stdout: true}, limits: {deadline: 1s}"));
    let (host, _unread) = Running::start_unread(project.command(&["app.yaml"]));
    in_parallel(8, |_| {
        host.steps(json!([{"repeat": [1_000_000, [{"print": "x".repeat(1000)}]]}])).problem(504)
    });
    host.get("/config").ok();
}

#[test]
fn tenants_come_change_break_and_go_while_another_keeps_serving() {
    let project = Project::empty();
    project.write("all/steady.yaml", &labelled("/steady", "steady"));
    project.write("all/broken.yaml", "atoms: {a: {use: nothing}}");
    let (host, done) = (project.start(&["--tenants", "all"]), AtomicBool::new(false));
    let becomes = |expected: &str| eventually(expected, || label(&host, "any", "/new") == expected);
    in_parallel(2, |role| {
        while role == 0 && !done.load(Ordering::Acquire) {
            assert_eq!(label(&host, "any", "/steady"), "steady");
        }
        if role == 1 {
            let _done = SetOnDrop(&done);
            host.logged("no built-in is called `nothing`");
            project.write("all/new.yaml", &labelled("/new", "first"));
            becomes("first");
            project.write("all/new.yaml", &labelled("/new", "second"));
            becomes("second");
            project.write("all/new.yaml", &labelled("/steady", "thief"));
            host.logged("both want the route");
            becomes("second");
            fs::remove_file(project.path("all/new.yaml")).unwrap();
            becomes("404");
            project.write("all/broken.yaml", &labelled("/new", "mended"));
            becomes("mended");
        }
    });
}

/// Ends the other threads of a test also when this one panics.
pub struct SetOnDrop<'a>(pub &'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Release);
    }
}

#[test]
fn a_tenant_that_is_slow_to_compile_or_to_start_holds_up_no_other() {
    let project = Project::empty();
    project.write(
        "all/a-compile.yaml",
        "atoms:\n  shop: {use: ATOMS/shop.wasm, limits: {compile-time: 1ms}}",
    );
    project.write(
        "all/b-spin.yaml",
        &tenant(
            "/b",
            "",
            "limits: {deadline: 1h}, config: {hooks: {start: [log: spinning, spin]}}",
        ),
    );
    project.write("all/c.yaml", &labelled("/c", "c"));
    let mut command = project.command(&["--tenants", "all"]);
    command.env("ELEMENTS_CACHE_DIR", project.path("cache"));
    let host = Running::start(command);
    host.logged("takes longer than 1ms to compile");
    host.logged("spinning");
    assert_has!(host.log(), "`limits.compile-time`");
    assert_eq!(label(&host, "any", "/c"), "c");
    if cfg!(target_os = "linux") {
        let children = || {
            fs::read_dir(format!("/proc/{}/task", host.pid()))
                .unwrap()
                .flat_map(|task| fs::read(task.unwrap().path().join("children")))
        };
        eventually("no compiler is left running", || children().all(|list| list.is_empty()));
    }
}

#[test]
fn a_tenant_that_spins_or_waits_on_its_database_leaves_its_neighbour_served() {
    let project = Project::empty();
    let database = "  db: {use: sql, config: {url: 'sqlite:a.db', max-connections: 1, acquire-timeout: 1h}}\nlimits: {running-scopes: 24}";
    project.write("all/a.yaml", &(tenant("/a", "", "limits: {deadline: 1h}") + database));
    project.write("all/b.yaml", &labelled("/b", "b"));
    let (host, answered) = (project.start(&["--tenants", "all"]), AtomicU32::new(0));
    host.url(1);
    in_parallel(33, |client| {
        if client > 0 {
            let stuck = if client % 2 == 0 { json!("spin") } else { json!({"query": "SELECT 1"}) };
            let request = host
                .request("POST", &at(&host, "/a/steps"))
                .json(&json!([{"log": "admitted"}, stuck, "spin"]));
            answered.fetch_add(Answer::try_to(request).is_ok().into(), Ordering::AcqRel);
            return;
        }
        eventually("the tenant is full", || host.log().matches("admitted").count() == 24);
        (0..50).for_each(|_| assert_eq!(label(&host, "any", "/b"), "b"));
        host.signal(rustix::process::Signal::KILL);
    });
    assert_eq!(answered.into_inner(), 0);
}

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use elements_tests::{Project, Running, checkout};
use rustix::process::Signal;
use serde_json::json;

use crate::notes::in_parallel;

const LABELLED: &str = "
variables: {label: default, count: 1, path: /}
atoms:
  web: {use: http-server, config: {addresses: ['http://127.0.0.1:0${path}']}}
  probe: {use: ATOMS/probe.wasm, config: {label: '${label}', count: '${count}'}}
";

#[test]
fn a_command_line_value_takes_the_type_that_its_target_wants() {
    let host = Project::with(LABELLED).start(&["app.yaml", "label=007=a: [b", "count=12"]);
    assert_eq!(host.get("/config").ok(), json!({"label": "007=a: [b", "count": 12}));
}

#[test]
fn launch_blocks_give_each_provision_its_own_variables() {
    let arguments = [
        "launch=app.yaml",
        "label=a",
        "end",
        "launch=app.yaml",
        "label=b",
        "count=3",
        "end",
        "count=2",
    ];
    let host = Project::with(LABELLED).start(&arguments);
    assert_eq!(host.get("/config").ok(), json!({"label": "a", "count": 2}));
    assert_eq!(
        host.get(&format!("{}/config", host.url(1))).ok(),
        json!({"label": "b", "count": 3})
    );
}

#[test]
fn several_provisions_share_a_port_and_each_takes_the_variables_that_it_knows() {
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let project = Project::empty();
    let port = format!("port={port}");
    let host = project.start(&[
        "@provisions/hello.yaml",
        "@provisions/bank.yaml",
        &port,
        "database-url=sqlite:here.db",
    ]);
    host.get("/helloworld/hello/you").ok();
    host.get(&format!("http://{}/bank/accounts/1", host.authority())).problem(404);
    assert!(
        project.path("here.db").exists(),
        "a path from the command line starts at the working directory"
    );
    assert_has!(
        project.refused(&["@provisions/hello.yaml", "@provisions/bank.yaml", "prot=1"]),
        "did you mean `port`?"
    );
}

#[test]
fn exec_globs_lookups_dotted_keys_and_when_work_together() {
    let project = Project::with("exec: [web.yaml, 'parts/**']\nconfiguration:\n  probe.count: 7\n");
    project.write(
        "web.yaml",
        "atoms.web: {use: http-server, config.addresses: ['http://127.0.0.1:0']}",
    );
    project.write(
        "parts/a/probe.yaml",
        "atoms:\n  probe: {use: ATOMS/probe.wasm, config: {label: ^utility.greeting}}",
    );
    project.write("parts/b.yaml", "atoms:\n  utility: {use: ATOMS/utility.wasm, config: {greeting: Hi}}\n  off: {use: x.wasm, when: '${on:-false}'}");
    assert_eq!(project.serve().get("/config").ok(), json!({"label": "Hi", "count": 7}));
}

#[test]
fn a_provision_means_the_same_however_it_was_saved() {
    let project = Project::with(&LABELLED.replace("default", "crème"));
    let text = format!(
        "\u{feff}{}",
        fs::read_to_string(project.path("app.yaml")).unwrap().replace('\n', "\r\n")
    );
    for bytes in
        [text.clone().into_bytes(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()]
    {
        project.write_bytes("app.yaml", &bytes);
        assert_eq!(project.serve().get("/config").ok()["label"], "crème");
    }
}

#[test]
fn check_prints_the_wiring_without_a_secret_and_touches_no_store() {
    let project = Project::empty();
    let checked =
        project.run(&["check", "@provisions/audited-bank.yaml", "database-url=sqlite:never.db"]);
    assert_eq!(checked.code, Some(0));
    assert_has!(
        checked.stdout,
        "imports sample:audit/trail@1.0.0 from audit",
        "POST /transfers -> bank",
        "may touch standard output"
    );
    assert!(!project.path("never.db").exists());

    let checked = project.run(&[
        "check",
        "@provisions/bank.yaml",
        "database-url=postgres://me:hunter2@127.0.0.1:1/db",
    ]);
    assert_eq!((checked.code, format!("{checked:?}").contains("hunter2")), (Some(0), false));
}

#[test]
fn inspect_shows_imports_exports_routes_and_the_schema() {
    let project = Project::empty();
    let bank = project.run(&["inspect", "@target/atoms/bank.wasm"]).stdout;
    assert_has!(
        bank,
        "sample:audit/trail@1.0.0 (optional)",
        "sample:bank/ledger@1.0.0",
        "GET /accounts/{id}"
    );
    let utility = project.run(&["inspect", "@target/atoms/utility.wasm"]).stdout;
    assert_has!(utility, "\"greeting\"", "What to say before the name.");
    assert!(
        !utility.contains("elements:atom/sql") && !utility.contains("routes"),
        "an atom imports only what it uses"
    );
    assert_has!(project.refused(&["inspect", "@Cargo.toml"]), "not a WebAssembly component");
}

#[test]
fn db_finds_its_database_in_a_provision() {
    let project = Project::empty();
    project.write(
        "two.yaml",
        "accounts: [{id: 1, owner: Ada, balance: 5}, {id: 2, owner: Ben, balance: 7}]",
    );
    let url = "database-url=sqlite:here.db";
    let db = |verb, more: &[&str]| {
        project.run(
            &[&["db", verb, "--provision", "@provisions/bank.yaml", "--set", url], more].concat(),
        )
    };
    let report = || project.run(&["@provisions/report.yaml", url]).stdout;
    report();
    assert_eq!([db("seed", &["two.yaml"]).code, db("verify", &["two.yaml"]).code], [Some(0); 2]);
    assert_has!(report(), "Ada", "12");
    assert_eq!([db("clean", &[]).code, db("verify", &["two.yaml"]).code], [Some(0), Some(1)]);
    assert_has!(db("export", &["--data-source", "other"]).stderr, "`--data-source database`");
}

#[test]
fn a_usage_error_exits_2() {
    for arguments in [&[][..], &["--nonsense"], &["port=1"], &["check"], &["end"]] {
        assert_eq!(Project::empty().run(arguments).code, Some(2), "{arguments:?}");
    }
    assert_has!(Project::empty().refused(&["absent.yaml"]), "absent.yaml");
}

#[test]
fn a_signal_lets_the_running_request_finish_and_exits_0() {
    for signal in [Signal::INT, Signal::TERM] {
        let host = Project::with(LABELLED).serve();
        in_parallel(2, |role| match role {
            0 => drop(host.steps(json!([{"log": "under way"}, {"sleep": 500}])).ok()),
            _ => {
                host.logged("under way");
                host.signal(signal);
            }
        });
        assert_eq!(host.wait().code, Some(0));
    }
}

#[test]
fn the_compile_cache_is_used_unless_it_is_damaged_or_open_to_others() {
    let project = Project::with("atoms:\n  faulty: {use: ATOMS/faulty.wasm}");
    let check = || {
        let mut command = project.command(&["check", "app.yaml"]);
        command
            .env("ELEMENTS_CACHE_DIR", project.path("cache"))
            .env("ELEMENTS_LOG", "elements_runtime=debug");
        let finished = Running::spawn(command).wait();
        assert_eq!(finished.code, Some(0));
        finished.stderr
    };
    assert_has!(check(), "compiled a component");
    assert_has!(check(), "from the compile cache");

    let folder = project.path("cache/compiled-v1");
    let file = fs::read_dir(&folder).unwrap().next().unwrap().unwrap().path();
    let mut bytes = fs::read(&file).unwrap();
    bytes[5000] ^= 1;
    fs::write(&file, bytes).unwrap();
    assert_has!(check(), "compiled a component");
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o777)).unwrap();
    assert_has!(check(), "other users can write to it", "compiled a component");
}

#[cfg(target_os = "linux")]
#[test]
fn without_address_space_for_the_pool_the_host_says_so_and_serves() {
    let project = Project::empty();
    let host = project.command(&[]);
    let mut command = Command::new("sh");
    command.args(["-c", "ulimit -v 4000000 && exec \"$@\"", "sh"]).arg(host.get_program());
    command
        .arg(checkout().join("provisions/hello.yaml"))
        .arg("port=0")
        .env("ELEMENTS_CACHE_DIR", project.path("cache"));
    command.env("MALLOC_ARENA_MAX", "2");
    let host = Running::start(command);
    host.logged("allocated on demand");
    in_parallel(16, |_| host.get("/helloworld/hello/you").ok());
}

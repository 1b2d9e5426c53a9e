use elements_tests::{Dialect, Project, Running};

use crate::notes::{Notes, hooks, insert};

/// `user` depends on `used`, which is declared after it.
fn pair(name: &str, user_hooks: &str) -> String {
    format!(
        "atoms:
  user: {{use: ATOMS/probe.wasm, config: {{label: {name}-user, hooks: {{{user_hooks}}}}}}}
  used: {{use: ATOMS/probe.wasm, inject: {{peer: none}}, config: {{label: {name}-used}}}}"
    )
}

#[test]
fn hooks_run_in_dependency_order_and_a_provision_that_does_not_listen_exits() {
    let project = Project::with(&pair("a", ""));
    project.write("b.yaml", &pair("b", ""));
    let finished = project.run(&["app.yaml", "b.yaml"]);
    assert_eq!(finished.code, Some(0));
    assert_eq!(
        hooks(&finished.stderr),
        "a-used.post-init a-user.post-init a-used.start a-user.start \
         b-used.post-init b-user.post-init b-used.start b-user.start \
         a-used.launched a-user.launched b-used.launched b-user.launched \
         b-user.shutdown b-used.shutdown a-user.shutdown a-used.shutdown"
    );
}

#[test]
fn a_failing_hook_stops_the_launch_and_shuts_down_what_had_started() {
    let started = "a-used.post-init a-user.post-init a-used.start a-user.start";
    for (hook, step, expected) in [
        ("init", "fail", "a-used.post-init a-used.shutdown".to_owned()),
        ("post-init", "fail", "a-used.post-init a-user.post-init a-used.shutdown".to_owned()),
        ("start", "panic", format!("{started} a-user.shutdown a-used.shutdown")),
        (
            "launched",
            "fail",
            format!("{started} a-used.launched a-user.launched a-user.shutdown a-used.shutdown"),
        ),
    ] {
        let errors = Project::with(&pair("a", &format!("{hook}: [{{{step}: not today}}]")))
            .refused(&["app.yaml"]);
        assert_eq!(hooks(&errors), expected);
        assert_has!(errors, hook, "not today", "app.yaml:2:3");
    }
}

#[test]
fn a_signal_ends_a_launch_that_hangs_after_the_grace_period() {
    let project = Project::with(&pair("a", "start: [sleep: 3000000]"));
    let host = Running::spawn(project.command(&["--grace", "100ms", "app.yaml"]));
    host.logged("a-user.start");
    let finished = host.stop();
    assert_eq!(finished.code, Some(1));
    assert_has!(hooks(&finished.stderr), "a-user.start a-user.shutdown a-used.shutdown");
}

#[test]
fn init_runs_for_each_instance_and_cannot_open_a_scope() {
    let host =
        Project::serving("  probe: {use: ATOMS/probe.wasm, config: {hooks: {init: [count]}}}")
            .serve();
    for _ in 0..2 {
        assert_eq!(host.steps(serde_json::json!(["count"])).ok()[0], 2);
    }
    assert_has!(
        Project::with(&pair("a", "init: [commit: []]")).refused(&["app.yaml"]),
        "`init` cannot open a scope"
    );
}

#[test]
fn post_init_and_shutdown_can_commit() {
    let hooks = format!(
        "config: {{hooks: {{post-init: [commit: [{}]], shutdown: [commit: [{}]]}}}}",
        insert(1),
        insert(2)
    );
    let notes = Notes::with(Dialect::Sqlite, "", &hooks, "");
    assert_eq!(notes.ids(), [1]);
    assert_eq!(notes.host.stop().code, Some(0));
    assert_eq!(notes.database.number("SELECT max(id) FROM notes"), 2);
}

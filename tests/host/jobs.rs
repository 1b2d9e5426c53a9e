use elements_tests::{Dialect, Project, Running, eventually};

use crate::notes::Notes;

fn project(url: &str, schedules: &str, hooks: &str) -> Project {
    Project::with(&format!(
        "atoms:
  db: {{use: sql, config: {{url: '{url}'}}}}
  clock: {{use: jobs, config: {{schedules: [{schedules}]}}}}
  probe: {{use: ATOMS/probe.wasm, config: {{hooks: {{{hooks}}}}}}}"
    ))
}

#[test]
fn a_job_runs_in_a_scope_with_retry_or_opens_its_own_and_keeps_the_host_running() {
    let database = Notes::database(Dialect::Sqlite);
    database.script("INSERT INTO notes VALUES (1, 0), (2, 0)");
    let add = |id| format!("execute: 'UPDATE notes SET n = n + 1 WHERE id = {id}'");
    let hooks = format!(
        "in-a-scope: [{}, until-attempt: [1, [retry]], log: done], by-itself: [commit: [{}], attempt]",
        add(1),
        add(2)
    );
    let project = project(
        &database.url,
        "{job: probe.in-a-scope, every: 50ms}, {job: probe.by-itself, cron: '* * * * * *'}",
        &hooks,
    );
    let host = Running::spawn(project.command(&["app.yaml"]));
    eventually("both have run twice", || database.number("SELECT min(n) FROM notes") >= 2);
    assert_has!(host.logged("the job failed"), "probe.by-itself", "none is open here");
    let finished = host.stop();
    assert_eq!(
        (finished.code, finished.stderr.matches(" done ").count() as i64),
        (Some(0), database.number("SELECT n FROM notes WHERE id = 1"))
    );
}

#[test]
fn runs_do_not_overlap_unless_that_is_allowed_and_wait_out_the_initial_delay() {
    let hooks = "in-a-scope: [log: first begins, sleep: 600000], by-itself: [log: second begins, sleep: 600000]";
    let schedules = "{job: probe.in-a-scope, every: 20ms}, {job: probe.by-itself, every: 20ms, overlap: true, initial-delay: 1s}";
    let project = project("sqlite:a.db", schedules, hooks);
    let host = Running::spawn(project.command(&["app.yaml"]));
    eventually("the second overlaps", || host.log().matches("second begins").count() >= 3);
    let log = host.log();
    assert!(
        log.matches("first begins").count() == 1
            && log.find("a firing is skipped").unwrap() < log.find("second begins").unwrap()
    );
}

#[test]
fn a_wrong_schedule_is_found_before_the_launch() {
    let refused = |schedules| project("sqlite:a.db", schedules, "").refused(&["app.yaml"]);
    assert_has!(
        refused("{job: probe.by_itself, every: 1s}"),
        "did you mean `probe.by-itself`?",
        "app.yaml:3:"
    );
    let errors = refused(
        "{job: a.b, cron: '61 * * * *'}, {job: a.b, cron: '* * * * *', time-zone: Mars/Base}, {job: a.b}",
    );
    assert_has!(errors, "schedules.0.cron", "no zone `Mars/Base`", "either `cron` or `every`");
    assert_has!(
        Project::empty().run(&["inspect", "@target/atoms/probe.wasm"]).stdout,
        "jobs:\n  in-a-scope\n  by-itself"
    );
}

use std::fs;
use std::os::unix::fs::symlink;

use elements_tests::{Dialect, Project};
use rustix::process::Signal;
use serde_json::json;

use crate::notes::{Notes, in_parallel, insert};

fn project(config: &str) -> Project {
    Project::serving(&format!(
        "  store: {{use: files, config: {{path: kept, {config}}}}}\n  probe: {{use: ATOMS/probe.wasm}}"
    ))
}

fn staged(project: &Project) -> usize {
    fs::read_dir(project.path("kept/.elements/staging")).unwrap().count()
}

#[test]
fn writes_appear_on_commit_and_vanish_on_abort() {
    let project = project("");
    let host = project.serve();
    let steps = json!([{"write": ["a/b.txt", "one"]}, {"write": ["c", ""]}, {"read": "a/b.txt"}, {"entries": ""}, {"commit": [{"read": "a/b.txt"}]}]);
    assert_eq!(host.steps(steps).ok(), json!([null, null, "one", [["a", null], ["c", 0]], [null]]));
    assert_eq!(fs::read_to_string(project.path("kept/a/b.txt")).unwrap(), "one");

    host.steps(json!([{"write": ["a/b.txt", "two"]}, {"remove": "c"}, {"write": ["d/e", "x"]}, {"panic": "x"}])).problem(500);
    assert_eq!(
        host.steps(json!([{"read": "a/b.txt"}, {"entries": ""}])).ok(),
        json!(["one", [["a", null], ["c", 0]]])
    );

    let removal = json!([{"remove": "a/b.txt"}, {"remove": "a/b.txt"}, {"remove": "c"}, {"write": ["c/d", "x"]}, {"entries": ""}]);
    assert_eq!(host.steps(removal).ok(), json!([true, false, true, null, [["c", null]]]));
    assert!(!project.path("kept/a").exists() && project.path("kept/c/d").is_file());
    assert_eq!(staged(&project), 0);
    for clash in ["c", "c/d/e"] {
        assert_eq!(
            host.steps(json!([{"try": [{"write": [clash, ""]}]}])).ok()[0]["kind"],
            "Invalid"
        );
    }
}

#[test]
fn no_path_and_no_link_leads_outside() {
    let project = project("");
    project.write("outside/secret", "hidden");
    fs::create_dir(project.path("kept")).unwrap();
    symlink("../outside", project.path("kept/door")).unwrap();
    symlink(project.path("outside/secret"), project.path("kept/window")).unwrap();
    let (host, absolute) = (project.serve(), project.path("outside/secret"));
    for path in [
        "../outside/secret",
        absolute.to_str().unwrap(),
        "door/secret",
        "window",
        ".elements/lock",
        "a/../../x",
        "..\\x",
        "a//b",
        "",
    ] {
        let tried = host.steps(json!([{"try": [{"read": path}]}, {"try": [{"write": [path, "changed"]}]}, {"try": [{"remove": path}]}])).ok();
        assert!(
            tried
                .as_array()
                .unwrap()
                .iter()
                .all(|error| error["kind"] == "Denied" || error["kind"] == "Invalid"),
            "{path}: {tried}"
        );
    }
    assert_eq!(
        host.steps(json!([{"entries": ""}, {"try": [{"entries": "door"}]}])).ok()[0],
        json!([])
    );
    assert_eq!(fs::read_to_string(absolute).unwrap(), "hidden");
}

#[test]
fn the_quota_counts_what_is_there_and_what_is_freed() {
    let project = project("quota: 16KiB");
    project.write_bytes("kept/old", &[0; 8192]);
    let host = project.serve();
    host.steps(json!([{"fill": ["new", 8192]}])).ok();
    assert_has!(
        host.steps(json!([{"try": [{"fill": ["more", 0]}]}])).ok(),
        "\"Limit\"",
        "16KiB (`quota`)"
    );
    host.steps(json!([{"fill": ["new", 8000]}, {"remove": "old"}, {"fill": ["more", 8192]}])).ok();
    host.steps(json!([{"fill": ["more", 8193]}])).problem(500);
    host.steps(json!([{"remove": "more"}, {"fill": ["in/two/folders", 1]}])).problem(500);
}

#[test]
fn a_scope_that_read_what_another_has_since_changed_is_retried() {
    let project = project("");
    let host = project.serve();
    let answers = in_parallel(2, |client| {
        host.steps(
            json!([{"read": "owner"}, {"sleep": 500}, {"write": ["owner", client.to_string()]}]),
        )
        .ok()
    });
    assert_eq!(answers.iter().filter(|answer| answer[0].is_null()).count(), 1, "{answers:?}");
}

#[test]
fn a_reader_sees_all_of_a_commit_or_none() {
    let project = project("");
    let host = project.serve();
    let write = |text| host.steps(json!([{"write": ["a", text]}, {"write": ["b", text]}])).ok();
    write("1");
    let answers = in_parallel(2, |role| match role {
        0 => host
            .steps(json!([{"read": "a"}, {"log": "between"}, {"sleep": 1000}, {"read": "b"}]))
            .ok(),
        _ => {
            host.logged("between");
            write("2")
        }
    });
    assert_eq!(answers[0][0], answers[0][3]);
    let twice = Project::serving(
        "  a: {use: files, config: {path: kept}}\n  b: {use: files, config: {path: ./kept}}",
    );
    assert_has!(twice.refused(&["app.yaml"]), "`a` and `b` have the same folder");
}

#[test]
fn files_do_not_appear_if_the_database_refuses_to_commit() {
    let notes = Notes::with(Dialect::Sqlite, "", "", "  store: {use: files, config: {path: kept}}");
    notes
        .database
        .script("CREATE TABLE pins (note INTEGER REFERENCES notes DEFERRABLE INITIALLY DEFERRED)");
    notes
        .host
        .steps(json!([{"write": ["a", "x"]}, {"execute": "INSERT INTO pins VALUES (9)"}]))
        .problem(500);
    notes.host.steps(json!([{"write": ["b", "x"]}, insert(1)])).ok();
    assert_eq!(
        (notes.project.path("kept/a").exists(), notes.project.path("kept/b").exists(), notes.ids()),
        (false, true, vec![1])
    );
}

#[test]
fn after_a_crash_a_commit_is_finished_and_other_staged_files_are_dropped() {
    let project = project("");
    let host = project.serve();
    assert_has!(project.refused(&["app.yaml"]), "another process uses it");
    in_parallel(2, |role| match role {
        0 => drop(
            host.request("POST", "/steps")
                .json(&json!([{"write": ["lost", "x"]}, {"log": "staged"}, "spin"]))
                .send(),
        ),
        _ => {
            host.logged("staged");
            host.signal(Signal::KILL);
        }
    });
    drop(host);
    // Format 1, as a crash leaves it between the first and the second move of a commit.
    project.write("kept/first", "1");
    project.write("kept/.elements/staging/half/1", "2");
    project.write(
        "kept/.elements/staging/half/journal",
        r#"[{"path": "first", "staged": 0}, {"path": "in/second", "staged": 1}]"#,
    );
    assert_eq!(
        project
            .serve()
            .steps(json!([{"read": "first"}, {"read": "in/second"}, {"read": "lost"}]))
            .ok(),
        json!(["1", "2", null])
    );
    assert_eq!(staged(&project), 0);

    project.write("kept/.elements/format", "2");
    assert_has!(project.refused(&["app.yaml"]), "use a later host");
}

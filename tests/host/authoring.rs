//! `new`, `build` and the tutorial, with a host that is installed outside the checkout.

use std::fs;

use elements_tests::{Installation, Project, checkout, eventually};
use parking_lot::Mutex;
use serde_json::json;

use crate::docs::{blocks, replay};

/// Each test that builds an application keeps all cores busy. The host compiles at a low priority,
/// and beside another of them would pass its `compile-time`.
static ALL_CORES: Mutex<()> = Mutex::new(());

fn a_new_application_builds_passes_its_test_and_serves(language: &str) {
    let _turn = ALL_CORES.lock();
    let user = Installation::new();
    user.run("", &format!("elements-host new shop --lang {language}"));
    // As in a new clone.
    fs::remove_dir_all(user.home.path("shop/.elements")).unwrap();
    assert_eq!(user.run("shop", "elements-host build"), "built target/atoms/notes.wasm\n");
    assert_has!(user.run("", "elements-host build shop/provision.yaml"), "is up to date");
    user.run("shop", "elements-host spec provision.yaml tests/*.md");
    let host = user.start("shop", "elements-host provision.yaml");
    let note = host.post("/notes", json!({"text": "It works."})).expect(201);
    assert_eq!(
        (&note, &host.get("/notes/1").ok()),
        (&json!({"id": 1, "text": "It works."}), &note)
    );
}

#[test]
fn a_new_application_in_python_builds_passes_its_test_and_serves() {
    a_new_application_builds_passes_its_test_and_serves("python");
}

#[test]
fn a_new_application_in_javascript_builds_passes_its_test_and_serves() {
    a_new_application_builds_passes_its_test_and_serves("js");
}

/// One test for all of Rust, as each new application compiles the SDK.
#[test]
fn the_tutorial_works_as_shown_and_a_compile_error_leaves_the_last_version_serving() {
    let _turn = ALL_CORES.lock();
    let (user, page) = (Installation::new(), "docs/start/tutorial.md");
    let [commands, sessions, rust] = ["sh", "console", "rust"].map(|kind| blocks(page, kind));
    let [_install, new, watch, test] = &commands[..] else { panic!("{commands:?}") };
    user.run("", &format!("set -e\n{new}"));
    let host = user.start("shop", watch.trim());
    replay(&sessions[0], &host);

    let source = "shop/atoms/notes/src/lib.rs";
    let good = fs::read_to_string(user.home.path(source)).unwrap();
    user.home.write(source, &good.replace("persist(note)", "persist(nose)"));
    host.logged("cannot find value `nose`");
    host.logged("the build failed");
    host.get("/notes/1").ok();

    let last_brace = good.rfind('}').unwrap();
    user.home.write(source, &format!("{}{}}}\n", &good[..last_brace], rust[0]));
    eventually("the new route is served", || host.get("/notebooks").status == 405);
    replay(&sessions[1], &host);

    user.home.write("shop/tests/notebooks.md", &blocks(page, "markdown")[0]);
    user.run("shop", test);
    assert_has!(
        fs::read_to_string(user.home.path("shop/target/spec/notebooks.html")).unwrap(),
        "422"
    );
}

#[test]
fn new_never_overwrites() {
    let project = Project::empty();
    project.write("shop/provision.yaml", "mine");
    assert_has!(
        project.refused(&["new", "shop"]),
        "`provision.yaml` already",
        "nothing was written"
    );
    assert_eq!(project.path("shop").read_dir().unwrap().count(), 1);
    assert_eq!(fs::read_to_string(project.path("shop/provision.yaml")).unwrap(), "mine");
    assert_has!(project.refused(&["new", "shop/provision.yaml"]), "is not a folder");
    assert_eq!(project.run(&["new", "other", "--lang", "cobol"]).code, Some(2));
}

#[test]
fn a_missing_tool_is_named_with_the_command_that_installs_it() {
    for (language, tool, command) in [
        ("rust", "`cargo`", "rustup"),
        ("python", "`python3`", "apt install"),
        ("js", "`node`", "apt install"),
    ] {
        let project = Project::empty();
        project.run(&["new", ".", "--lang", language]);
        let output = project.command(&["build"]).env("PATH", "").output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert_has!(String::from_utf8_lossy(&output.stderr), tool, command);
    }
}

#[test]
fn a_mistake_in_an_atom_is_shown_with_its_place() {
    let user = Installation::new();
    user.run("", "elements-host new . --lang python");
    let complaint = |file: &str, text: &str| {
        user.home.write(&format!("atoms/notes/{file}"), text);
        let finished = user.attempt("", "elements-host build");
        fs::remove_file(user.home.path("atoms/notes").join(file)).unwrap();
        assert_eq!(finished.code, Some(1), "{}", finished.stderr);
        finished.stderr
    };
    assert_has!(complaint("atom.py", "\ndef ("), "atom.py\", line 2", "SyntaxError");
    assert_has!(complaint("atom.py", ""), "atom = elements.Atom()");
    let waiting = "import elements\natom = elements.Atom()\n@atom.get('/')\nasync def late(): ...";
    assert_has!(complaint("atom.py", waiting), "`late` is async");
    let misspelt = "import { entity } from 'elements/entities'; entity('a', {b: {verison: true}})";
    assert_has!(
        complaint("atom.js", &format!("{misspelt}; export default 1")),
        "no option `verison`"
    );
    assert_has!(complaint("atom.ts", "\nconst a: number = ;"), "atom.ts:2:");
    user.home.write("atoms/notes/wit/a.wit", "package a:b; interface greeter { greet: func(); }");
    let injecting = "import elements\natom = elements.Atom()\natom.inject('wit', 'greter')";
    assert_has!(complaint("atom.py", injecting), "`greter`", "the WIT has `greeter`");
    assert_has!(
        user.attempt("", "elements-host build").stderr,
        "no file and no source",
        "provision.yaml:18"
    );
}

#[test]
fn the_sdk_of_a_new_application_has_the_dependencies_of_the_real_one() {
    let project = Project::empty();
    project.run(&["new", "."]);
    let needs = |manifest: std::path::PathBuf, name: &str| {
        let mut cargo = elements_toolchain::program::cargo();
        cargo
            .args(["metadata", "--no-deps", "--format-version=1", "--manifest-path"])
            .arg(manifest);
        let all: serde_json::Value =
            serde_json::from_slice(&cargo.output().unwrap().stdout).unwrap();
        let package =
            all["packages"].as_array().unwrap().iter().find(|one| one["name"] == name).unwrap();
        let foreign =
            package["dependencies"].as_array().unwrap().iter().filter(|one| one["path"].is_null());
        let describe = |one: &serde_json::Value| {
            let mut features: Vec<_> =
                one["features"].as_array().unwrap().iter().map(ToString::to_string).collect();
            features.sort();
            features.dedup();
            json!([
                one["name"],
                one["req"],
                one["optional"],
                one["uses_default_features"],
                features
            ])
        };
        (
            foreign.map(describe).collect::<Vec<_>>(),
            package["features"].clone(),
            package["version"].clone(),
        )
    };
    for (folder, name) in [("sdk", "elements-sdk"), ("macros", "elements-macros")] {
        let copy = project.path(&format!(".elements/rust/{folder}/Cargo.toml"));
        assert_eq!(needs(copy, name), needs(checkout().join("Cargo.toml"), name));
    }
}

#[test]
fn the_manual_shows_the_atoms_that_these_tests_build() {
    for (page, language, files) in [
        ("docs/atoms/python.md", "python", ["python/atoms/notes/atom.py", "atoms/stock/atom.py"]),
        ("docs/atoms/javascript.md", "js", ["js/atoms/notes/atom.js", "atoms/discounts/atom.js"]),
    ] {
        let paths =
            [checkout().join("host/authoring/templates").join(files[0]), checkout().join(files[1])];
        let sources = paths.map(|path| fs::read_to_string(path).unwrap());
        for block in blocks(page, language) {
            assert!(sources.iter().any(|source| source.contains(&block)), "{page}:\n{block}");
        }
    }
}

#[test]
fn completions_offer_the_subcommands() {
    let user = Installation::new();
    let line = "source <(elements-host completions bash); COMP_WORDS=(elements-host bu); COMP_CWORD=1; \
                $(complete -p elements-host | sed 's/.*-F //; s/ .*//') elements-host bu elements-host; echo $COMPREPLY";
    user.home.write("complete.sh", line);
    assert_eq!(user.run("", "bash complete.sh"), "build\n");
    assert_has!(user.run("", "elements-host completions zsh"), "#compdef elements-host");
}

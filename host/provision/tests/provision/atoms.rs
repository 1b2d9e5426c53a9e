//! Declarations, names, `when` and `inject`.

use elements_provision::{Lifetime, Source};
use serde_json::json;

use crate::folder::{names, provision};

#[test]
fn a_bare_name_is_a_built_in_and_a_path_starts_at_the_declaring_file() {
    let folder = provision("exec: [sub/more.yaml]\natoms: {web: {use: http-server}}")
        .file("sub/more.yaml", "atoms: {hello: {use: hello.wasm}}");
    assert_eq!(folder.plan().name, "main");
    assert_eq!(folder.atom("web").source, Source::Builtin("http-server".into()));
    assert_eq!(folder.atom("hello").source, Source::Component(folder.path("sub/hello.wasm")));
    assert!(folder.atom("web").config.is_empty());
}

#[test]
fn the_keys_that_only_components_take_are_recorded() {
    let atom = provision("atoms: {a: {use: x, lifetime: pooled, config: {}, mount: /a}}").atom("a");
    let keys: Vec<_> = atom.component_keys.iter().map(|key| key.value.as_str()).collect();
    assert_eq!(keys, ["lifetime", "mount"]);
    assert_eq!(atom.lifetime, Lifetime::Pooled);
}

#[test]
fn a_mount_is_normalised() {
    for (written, mount) in [("/", ""), ("''", ""), ("a/b/", "/a/b"), ("//a//b", "/a/b")] {
        let atom = provision(format!("atoms: {{a: {{use: x, mount: {written}}}}}")).atom("a");
        assert_eq!(atom.mount.unwrap().value, mount);
    }
    for written in ["/a/{id}", "/a?b", "/a/../b", "http://host/a", "/a b"] {
        provision(format!("atoms: {{a: {{use: x, mount: '{written}'}}}}"))
            .fails(1, &["plain URL path"]);
    }
}

#[test]
fn a_public_name_declared_twice_shows_both_places() {
    provision("exec: [b.yaml]\natoms:\n  db: {use: sql}")
        .file("b.yaml", "atoms:\n  db: {use: sql}")
        .fails(1, &["two atoms are named `db`", "main.yaml:3:3", "b.yaml:2:3"]);
}

#[test]
fn each_file_has_its_own_private_names() {
    let atoms = |user| format!("atoms: {{_p: {{use: x}}, {user}: {{use: x, inject: {{p: ^_p}}}}}}");
    let plan =
        provision(format!("exec: [b.yaml]\n{}", atoms("a"))).file("b.yaml", atoms("b")).plan();
    assert_eq!(names(&plan), ["_p", "b", "_p", "a"]);
    let [theirs, b, ours, a] = &plan.atoms[..] else { panic!() };
    assert_eq!((b.inject[0].target, a.inject[0].target), (Some(0), Some(2)));
    assert!(a.sees(ours) && a.sees(b) && !a.sees(theirs));
}

#[test]
fn a_private_atom_of_another_file_is_out_of_reach() {
    provision("exec: [b.yaml]\natoms: {a: {use: x, inject: {p: ^_p}}}\nconfiguration: {_p.n: 1}")
        .file("b.yaml", "atoms: {_p: {use: x}}")
        .fails(2, &["`_p` is private to another file", "b.yaml:1:9"]);
}

#[test]
fn a_disabled_atom_needs_no_variables_and_frees_its_name() {
    let folder =
        provision("exec: [b.yaml]\natoms: {db: {use: sql}}\nconfiguration: {off.n: '${nope}'}")
            .file(
                "b.yaml",
                "atoms: {db: {use: '${nope}', when: false}, off: {use: x, when: '${on:-no}'}}",
            );
    assert_eq!(names(&folder.plan()), ["db"]);
    assert_eq!(names(&folder.set("on", "true").set("nope", "1").plan()), ["off", "db"]);
}

#[test]
fn a_disabled_atom_still_has_its_keys_checked() {
    provision("atoms: {a: {use: x, when: false, confg: {}}}").fails(1, &["did you mean `config`?"]);
}

#[test]
fn injecting_a_disabled_atom_points_at_its_when() {
    provision("atoms:\n  db: {use: sql, when: false}\n  a: {use: x, inject: {sql: ^db}}")
        .fails(1, &["`db` is disabled", "main.yaml:3:29", "main.yaml:2:24"]);
}

#[test]
fn inject_takes_a_name_from_a_variable_an_interface_as_its_point_and_none() {
    let folder = provision(
        "atoms:\n  a:\n    use: x\n    inject:\n      sql: ${store}\n      my:app/log@1.0.0: none\n  db: {use: sql}",
    );
    let inject = folder.set("store", "^db").atom("a").inject;
    let inject: Vec<_> = inject.iter().map(|entry| (entry.point.as_str(), entry.target)).collect();
    assert_eq!(inject, [("sql", Some(1)), ("my:app/log@1.0.0", None)]);
}

#[test]
fn a_wrong_inject_says_how_to_write_it() {
    provision("atoms: {store: {use: sql}, a: {use: x, inject: {sql: store}}, b: {use: x, inject: {sql: ^stor}}}")
        .fails(2, &["write `sql: ^store`", "no atom is named `stor`", "did you mean `store`?"]);
}

#[test]
fn a_broken_atom_takes_those_that_name_it_along_without_more_errors() {
    let folder = provision(
        "atoms:
  a: {use: x, inject: {p: ^b}}
  b: {use: x, config: {n: '${nope}'}}
  c: {use: x, config: {n: ^b.n}}
  d: {use: x, inject: {p: ^e}}
  e: {use: x, lifetime: forever}",
    );
    folder.fails(2, &["undefined variable `nope`", "one of `scope`, `pooled`, `singleton`"]);
    let (plan, _) = folder.load();
    assert_eq!(plan.broken, ["a", "b", "c"]);
    assert_eq!(names(&plan), ["d", "e"]);
    assert_eq!(plan.atoms[0].inject[0].target, Some(1));
}

#[test]
fn an_atom_needs_a_mapping_with_use_and_a_plain_name() {
    provision("atoms:\n  a: sql\n  b: {mount: /b}\n  c: {uses: x}\n  'd.e': {use: x}\n  f: {use: x, config: 3}")
        .fails(5, &["`a` must be a mapping", "`b` has no `use`", "did you mean `use`?", "`d.e` cannot be", "config of `f`"]);
}

#[test]
fn configuration_merges_over_config_and_the_later_file_wins() {
    let folder = provision(
        "exec: [b.yaml]
atoms: {db: {use: sql, config: {pool: {min: 1, max: 2}, tags: [a, b]}}}
configuration:
  db.pool.max: 20
  db: {tags: [c]}
  'db.quoted': true",
    )
    .file("b.yaml", "configuration: {db.pool.max: 10, db.name: main}");
    let expected =
        json!({"pool": {"min": 1, "max": 20}, "tags": ["c"], "name": "main", "quoted": true});
    assert_eq!(folder.config("db"), expected);
    let config = folder.atom("db").config;
    assert!(config.place(&["name"]).to_string().ends_with("b.yaml:1:43"));
    assert!(config.place(&["tags", "0", "deeper"]).to_string().ends_with("main.yaml:5:15"));
}

#[test]
fn configuration_for_an_unknown_atom_is_an_error() {
    provision("atoms: {dataSource: {use: sql}}\nconfiguration:\n  data-source.n: 1")
        .fails(1, &["main.yaml:3:3", "did you mean `dataSource`?"]);
}

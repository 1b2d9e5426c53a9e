//! `^atom` and `^atom.key` in configs.

use serde_json::json;

use crate::folder::{configured, provision};

#[test]
fn a_lookup_gives_a_name_or_the_final_value_of_a_key() {
    let folder = provision(
        "atoms:
  a:
    use: x
    config: {name: ^db, max: ^db.pool.max, host: '^${which:-db}.hosts.1', via: ^b.pool.max, re: ^^a$, mid: a^b}
  b: {use: x, config: {pool: ^db.pool}}
  db: {use: x, config: {pool: {max: 1}, hosts: [h0, h1]}}
configuration: {db.pool.max: 20, b.pool.min: 5}",
    );
    let expected =
        json!({"name": "db", "max": 20, "host": "h1", "via": 20, "re": "^a$", "mid": "a^b"});
    assert_eq!(folder.config("a"), expected);
    assert_eq!(folder.config("b"), json!({"pool": {"max": 20, "min": 5}}));
}

#[test]
fn a_lookup_resolves_from_the_file_that_holds_it() {
    let folder = provision(
        "exec: [b.yaml]\natoms: {_p: {use: x, config.n: 1}}\nconfiguration: {b.ours: ^_p.n}",
    )
    .file("b.yaml", "atoms: {_p: {use: x, config.n: 2}, b: {use: x, config.theirs: ^_p.n}}");
    assert_eq!(folder.config("b"), json!({"theirs": 2, "ours": 1}));
}

#[test]
fn text_from_a_variable_is_no_lookup() {
    let folder = provision("variables: {v: [^a, ^^a]}\natoms: {a: {use: x, config.v: '${v}'}}");
    assert_eq!(folder.config("a"), json!({"v": ["^a", "^^a"]}));
}

#[test]
fn a_miss_suggests_the_nearest_name_or_key() {
    configured("port: 1\nv: ^a.prot").fails(1, &["main.yaml:6:10", "did you mean `port`?"]);
    configured("v: ^[a-z]+").fails(1, &["no atom is named", "write `^^`"]);
}

#[test]
fn a_cycle_is_an_error() {
    configured("v: ^a.v").fails(1, &["^a.v -> ^a.v"]);
    configured("v: {inner: ^a.v}").fails(1, &["cycle"]);
    configured("v: ^a.w\nw: ^a.v").fails(2, &["^a.w -> ^a.v -> ^a.w"]);
}

#[test]
fn a_lookup_bomb_is_refused() {
    let levels = (1..30).map(|n| format!("\nv{n}: [^a.v{0}, ^a.v{0}]", n - 1));
    configured(&format!("v0: x{}", String::from_iter(levels))).fails(1, &["limit of 8MiB"]);
}

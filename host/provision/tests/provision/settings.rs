//! `limits`, `retry` and `allow`.

use std::time::Duration;

use elements_provision::{AtomLimits, Retry};

use crate::folder::provision;

#[test]
fn an_atom_overrides_the_provision_key_by_key() {
    let folder = provision("exec: [b.yaml]\nlimits: {deadline: '${d}', running-scopes: 4}\nretry: {attempts: 3}")
        .file(
            "b.yaml",
            "limits: {deadline: 1s, call-depth: 2}\natoms: {a: {use: x, limits.memory: 1MiB, retry.on: any-error}}",
        )
        .set("d", "2m");
    let (deadline, limits) = (Duration::from_secs(120), folder.plan().limits);
    let atom = folder.atom("a");
    assert_eq!(
        atom.limits,
        AtomLimits { memory: 1 << 20, deadline, call_depth: 2, ..AtomLimits::default() }
    );
    assert_eq!(atom.retry, Retry { attempts: 3, any_error: true, ..Retry::default() });
    assert_eq!((limits.running_scopes, limits.waiting_scopes), (4, 1024));
}

#[test]
fn wrong_settings_say_what_would_do() {
    for (setting, message) in [
        ("limits.memory: 0", "from 64KiB to 64GiB"),
        ("limits.memory: 64M", "a size such as `64MiB`"),
        ("limits.deadline: 5", "a duration such as `30s`"),
        ("limits.deadline: 400d", "from 1ms to 30d"),
        ("limits.call-depth: -1", "from 1 to 256"),
        ("limits.request_body: 1", "did you mean `request-body`?"),
        ("limits.running-scopes: 1", "at the top level"),
        ("limits: 3", "must be a mapping"),
        ("retry.attempts: 0", "from 1 to 10000"),
        ("retry.on: any_error", "did you mean `any-error`?"),
        ("retry: {backoff: 2s, max-backoff: 1s}", "raise it to 2s"),
        ("when: maybe", "true or false"),
        ("allow.network: true", "unknown key `network`"),
        ("allow.env: [A=b]", "`env: {TZ: UTC}`"),
        ("allow.env: {A: }", "`env: [A]`"),
        ("allow.dirs: [{as: /a}]", "has no `path`"),
        ("allow.dirs: [a, {path: b, as: a}]", "two folders"),
    ] {
        provision(format!("atoms:\n  a:\n    use: x\n    {setting}"))
            .fails(1, &["main.yaml:4:", message]);
    }
}

#[test]
fn an_inherited_backoff_gives_way_to_a_written_one() {
    let folder =
        provision("atoms: {a: {use: x, retry.backoff: 2s}, b: {use: x, retry.max-backoff: 1ms}}");
    assert_eq!(folder.atom("a").retry.max_backoff, Duration::from_secs(2));
    assert_eq!(folder.atom("b").retry.backoff, Duration::from_millis(1));
}

#[test]
fn grants_pass_on_only_what_they_name() {
    let folder = provision(
        "atoms:
  none: {use: x}
  a:
    use: x
    allow:
      stdout: true
      env: [CARGO_PKG_NAME, ELEMENTS_NEVER_SET, {N: 1.10}]
      dirs: [data, {path: ./out, as: /out, writable: true}]",
    );
    let (none, allow) = (folder.atom("none").allow, folder.atom("a").allow);
    assert!(!none.stdout && none.env.is_empty() && none.dirs.is_empty() && allow.stdout);
    let env: Vec<_> = allow.env.iter().map(|(name, value)| format!("{name}={value}")).collect();
    assert_eq!(env, ["CARGO_PKG_NAME=elements-provision", "N=1.10"]);
    let dirs: Vec<_> =
        allow.dirs.iter().map(|dir| (&dir.path, &*dir.guest_path, dir.writable)).collect();
    assert_eq!(dirs, [(&folder.path("data"), "data", false), (&folder.path("out"), "/out", true)]);
}

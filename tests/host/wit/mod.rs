//! The WIT only grows. `docs/contributing/changing-the-wit.md` has the rules.

mod contract;

use std::fs;

use elements_tests::checkout;
use semver::Version;
use walkdir::WalkDir;
use wit_parser::Resolve;

use self::contract::Contract;

/// One that also keeps what is `@unstable`.
fn resolver() -> Resolve {
    Resolve { all_features: true, ..Resolve::default() }
}

fn read(folder: &str) -> Contract {
    let mut resolve = resolver();
    let (package, _) = resolve.push_dir(checkout().join(folder)).unwrap();
    Contract::of(&resolve, package)
}

#[test]
fn today_s_wit_keeps_the_contract_of_release_1() {
    assert_eq!(read("wit").breaches(&read("tests/release-1/wit")), [""; 0]);
}

/// The host tells an atom that is ahead of it by these names, so a stale one gives a wrong error.
#[test]
fn the_host_names_its_interfaces_in_the_version_of_the_wit() {
    let (version, mut named, mut stale) = (read("wit").version, 0, Vec::new());
    for file in
        WalkDir::new(checkout().join("host")).into_iter().map(|file| file.unwrap().into_path())
    {
        let path = file.strip_prefix(checkout()).unwrap().to_str().unwrap();
        if !path.ends_with(".rs") || !path.contains("/src/") {
            continue;
        }
        for rest in fs::read_to_string(&file).unwrap().split("elements:atom/").skip(1) {
            let name = rest.split(['"', ';', '`', '/', ' ', '\n']).next().unwrap();
            // Users' own WIT names `errors` in its first version for good.
            if let Some((interface, found)) = name.split_once('@')
                && interface != "errors"
                && let Ok(found) = Version::parse(found)
            {
                named += 1;
                stale.extend((found != version).then(|| format!("{path}: {name}")));
            }
        }
    }
    assert!(named > 0);
    assert_eq!(stale, [""; 0]);
}

const RELEASED: &str = "
package a:b@0.1.0;
interface store {
    record row { id: u32, tags: list<string> }
    variant cell { null, text(string) }
    enum lock { shared, exclusive }
    resource cursor { next: func() -> option<row>; /* cursor */ }
    read: func(key: string, cursor: borrow<cursor>) -> result<cell, string>;
    /* store */
}
interface jobs { run: func(index: u32); /* jobs */ }
world imports { import store; /* imports */ }
world worker { export jobs; /* worker */ }
/* package */
";

/// What the check says of version 0.1.1, which is the release with one text replaced.
fn verdict(old: &str, new: &str) -> String {
    let parse = |text: &str| {
        let mut resolve = resolver();
        let package = resolve.push_str("test.wit", text).map_err(|error| format!("{error:#}"))?;
        Ok(Contract::of(&resolve, package))
    };
    let next = RELEASED.replace("@0.1.0", "@0.1.1");
    assert!(next.contains(old), "{old}");
    let next = next.replace(old, &new.replace("NEW", "@since(version = 0.1.1)"));
    let released = parse(RELEASED).unwrap();
    parse(&next).map_or_else(|error: String| error, |next| next.breaches(&released).join("\n"))
}

#[test]
fn imports_may_grow_and_an_export_may_get_a_successor() {
    for (old, new) in [
        ("/* store */", "NEW record page { rows: list<row> } NEW scan: func() -> page;"),
        ("/* cursor */", "NEW rewind: func();"),
        ("/* imports */ }", "NEW import cache; } NEW interface cache { NEW clear: func(); }"),
        (
            "/* package */",
            "NEW interface jobs-v2 { NEW run: func(); } NEW world worker-v2 { NEW export jobs-v2; }",
        ),
        ("read:", "/// Other words.\n@since(version = 0.1.0) @deprecated(version = 0.1.1) read:"),
    ] {
        assert_eq!(verdict(old, new), "", "{new}");
    }
}

#[test]
fn nothing_that_is_released_may_go() {
    assert_eq!(
        verdict("next: func() -> option<row>;", ""),
        "`interface store: [method]cursor.next` is gone"
    );
    assert_eq!(verdict("enum lock { shared, exclusive }", ""), "`interface store: lock` is gone");
    assert_eq!(verdict("import store;", ""), "`world imports: import a:b/store` is gone");
    assert_has!(verdict("world worker", "NEW world other"), "`world worker` is gone");
    assert_has!(verdict("read:", "@unstable(feature = x) read:"), "its gate says otherwise");
    assert_has!(verdict("read:", "NEW read:"), "its gate says otherwise");
}

#[test]
fn nothing_that_is_released_may_change() {
    for (old, new, item) in [
        ("list<string> }", "list<string>, more: bool }", "store: row"),
        ("list<string>", "list<u8>", "store: row"),
        ("id: u32, tags: list<string>", "tags: list<string>, id: u32", "store: row"),
        ("text(string)", "text(string), other", "store: cell"),
        ("shared, exclusive", "exclusive, shared", "store: lock"),
        ("key: string", "name: string", "store: read"),
        ("borrow<cursor>", "cursor", "store: read"),
        ("result<cell, string>", "result<row, string>", "store: read"),
        ("read: func", "read: async func", "store: read"),
        ("index: u32", "index: u64", "jobs: run"),
    ] {
        assert_has!(verdict(old, new), format!("`interface {item}` has changed"));
    }
}

#[test]
fn what_released_atoms_export_gains_nothing() {
    assert_has!(verdict("/* jobs */", "NEW stop: func();"), "give `interface jobs` a successor");
    assert_has!(verdict("/* jobs */", "NEW type id = u32;"), "give `interface jobs` a successor");
    assert_has!(
        verdict("/* worker */ }", "NEW export more; } NEW interface more {}"),
        "give `world worker` a successor"
    );
}

#[test]
fn what_is_new_has_a_gate_above_the_release_and_at_most_the_package_s_version() {
    for (place, item) in [
        ("/* store */", "scan: func();"),
        ("/* store */", "type id = u32;"),
        ("/* cursor */", "rewind: func();"),
        ("/* imports */", "import jobs;"),
        ("/* package */", "interface cache {}"),
        ("/* package */", "world other {}"),
    ] {
        for gate in ["", "@since(version = 0.1.0)", "@unstable(feature = x)"] {
            assert_has!(
                verdict(place, &format!("{gate} {item}")),
                "needs `@since` with a version above 0.1.0"
            );
        }
        assert_has!(
            verdict(place, &format!("@since(version = 0.1.2) {item}")),
            "unreleased version 0.1.2"
        );
    }
}

#[test]
fn the_package_keeps_its_name_and_a_compatible_version() {
    assert_eq!(verdict("a:b@0.1.1", "a:b@0.2.0"), "a:b@0.2.0 does not continue a:b@0.1.0");
    assert_has!(verdict("a:b@", "a:c@"), "a:c@0.1.1 does not continue a:b@0.1.0");
}

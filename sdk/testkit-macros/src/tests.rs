//! The errors. What the attribute accepts is tested with the kit.

/// The message for `settings` on `item`.
fn error(settings: &str, item: &str) -> String {
    let expanded = crate::expand(settings.parse().unwrap(), item.parse().unwrap());
    expanded.unwrap_err().to_string()
}

#[test]
fn a_wrong_setting_is_named_with_what_to_write_instead() {
    for (settings, message) in [
        (r#"sede = "a""#, "`sede` is no setting; did you mean `seed`?"),
        (r#"excludeColumns = "a""#, "did you mean `exclude_columns`?"),
        (r#"order-by = "a""#, "`order-by` is no setting; did you mean `order_by`?"),
        ("zzz", "there are `provision`, `data_source`"),
        (r#"seed_strategy = "CLEAN_INSERT""#, "did you mean `clean-insert`?"),
        (r#"transaction = "x""#, "there are `commit`, `rollback`, `disabled`"),
        ("transaction = rollback", r#"write `transaction = "commit"`"#),
        (r#"seed = "a", seed = "b""#, "`seed` is given twice"),
        ("seed", "write `seed = ...`"),
        ("variables = 1", "write `variables(NAME = VALUE, ...)`"),
        ("variables(audit-limit = 1)", "with quotes around a name that has a hyphen"),
        (r#"url = "a", urls(b = "c")"#, "give either `url` or `urls`"),
    ] {
        let found = error(settings, "async fn it() {}");
        assert!(found.contains(message), "{settings}: {found}");
    }
}

#[test]
fn an_item_that_cannot_be_a_test_is_refused() {
    for (item, message) in [
        ("fn it() {}", "a test is an `async fn`"),
        ("struct It;", "on an `async fn` or on a module"),
        ("async fn it(app: &App) {}", "owns all else"),
        ("#[tokio::test] async fn it() {}", "use `Test::new()`"),
        ("mod it { #[tokio::test] async fn other() {} }", "no test in this module"),
        ("mod it { #[test(strcit)] async fn own() {} }", "did you mean `strict`?"),
    ] {
        let found = error("", item);
        assert!(found.contains(message), "{item}: {found}");
    }
}

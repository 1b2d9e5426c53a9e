//! The reference page of each SDK shows what its source declares.
//!
//! A page's blocks are written like the source without its bodies, so one reader for each language
//! serves both. The readers go by indentation, which the formatters keep regular.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use elements_tests::checkout;

/// A signature, after that of the type or block that it is in.
struct Declaration {
    text: String,
    is_public: bool,
}

impl Declaration {
    /// Line breaks and trailing commas are the formatter's, and do not count.
    fn new(owner: &str, signature: &str, is_public: bool) -> Self {
        let words: Vec<_> = owner.split_whitespace().chain(signature.split_whitespace()).collect();
        let text = words.join(" ").replace("( ", "(").replace(", )", ")").replace(" )", ")");
        Self { text: text.trim_end_matches(',').to_owned(), is_public }
    }
}

fn read(path: &str) -> String {
    fs::read_to_string(checkout().join(path)).unwrap()
}

/// All sources below a folder, but for the modules that only the macros' output uses. Those are
/// `private`, and the `pub(crate)` ones that it re-exports from.
fn sources(folder: &Path, extension: &str) -> String {
    let parent = fs::read_to_string(folder.join("mod.rs")).unwrap_or_default();
    let internal: Vec<_> = between(&parent, "pub(crate) mod ", ";").chain(["private"]).collect();
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let text_of = |path: &Path| match path.extension() {
        _ if internal.iter().any(|name| path.with_extension("").ends_with(name)) => String::new(),
        None if path.is_dir() => sources(path, extension),
        Some(found) if found == extension => fs::read_to_string(path).unwrap(),
        _ => String::new(),
    };
    paths.map(|path| text_of(&path)).collect()
}

fn blocks(page: &str, language: &str) -> String {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)).collect()
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|letter: char| !letter.is_alphanumeric() && letter != '_').filter(|w| !w.is_empty())
}

/// What stands between each `start` and the next `end`.
fn between<'a>(text: &'a str, start: &'a str, end: &'a str) -> impl Iterator<Item = &'a str> {
    text.split(start).skip(1).filter_map(move |rest| Some(rest.split_once(end)?.0))
}

fn before<'a>(text: &'a str, end: &str) -> &'a str {
    text.split_once(end).map_or(text, |(start, _)| start).trim_end()
}

fn indentation(line: &str) -> usize {
    line.len() - line.trim_start().len()
}

fn starts_with_any(line: &str, starts: &[&str]) -> bool {
    starts.iter().any(|start| line.starts_with(start))
}

fn assert_agree(source: &[Declaration], page: &[Declaration]) {
    let texts = |all: &[Declaration]| BTreeSet::from_iter(all.iter().map(|one| one.text.clone()));
    let (declared, shown) = (texts(source), texts(page));
    let public: Vec<_> = source.iter().filter(|one| one.is_public).map(|one| &one.text).collect();
    assert!(public.len() > 30, "the reader has found only {public:#?}");
    let missing: Vec<_> = public.into_iter().filter(|text| !shown.contains(*text)).collect();
    let outdated: Vec<_> = shown.difference(&declared).collect();
    assert!(
        missing.is_empty() && outdated.is_empty(),
        "add to the page: {missing:#?}\nthe source no longer has: {outdated:#?}"
    );
}

fn rust_declarations(text: &str) -> Vec<Declaration> {
    let (mut found, mut owner, mut is_hidden) = (Vec::new(), String::new(), false);
    let mut lines = text.lines().map(|line| before(line, "//")).filter(|line| !line.is_empty());
    while let Some(line) = lines.next() {
        let (depth, code) = (indentation(line), line.trim_start());
        if code.starts_with("#[") {
            is_hidden |= code == "#[doc(hidden)]";
            continue;
        }
        let is_shown = !std::mem::take(&mut is_hidden);
        if depth == 0 {
            owner = if is_shown && code.ends_with('{') { code.to_owned() } else { String::new() };
        }
        let is_in = |kind| depth == 4 && owner.starts_with(kind);
        let is_item = match depth {
            0 => code.starts_with("pub ") && !starts_with_any(code, &["pub use", "pub mod"]),
            _ if is_in("impl") => code.starts_with("pub "),
            _ => is_in("pub trait") && starts_with_any(code, &["fn ", "type ", "const "]),
        };
        if is_shown && is_item {
            let mut item = code.to_owned();
            while !item.contains(['{', ';']) {
                item = format!("{item} {}", lines.next().expect("the item ends"));
            }
            let mut signature = before(before(&item, "{"), ";");
            if signature.starts_with("pub struct") && !signature.contains("(pub ") {
                signature = before(signature, "(");
            }
            let signature = signature.replace(" mut ", " ").replace("(mut ", "(");
            found.push(Declaration::new(if depth == 0 { "" } else { &owner }, &signature, true));
        } else if is_shown && (is_in("pub enum") || is_in("pub struct") && code.starts_with("pub "))
        {
            found.push(Declaration::new(&owner, code, true));
        }
    }
    found
}

/// What the SDK declares through macros of its own: `eq` and its kin, and Cypher's times.
fn generated_rust() -> String {
    let source =
        &(read("sdk/rust/src/entities/select.rs") + read("sdk/rust/src/neo4j/value.rs").as_str());
    let names = |start, end| {
        let lines = between(source, start, end).flat_map(str::lines);
        lines.filter_map(|line| words(before(line, "//")).next())
    };
    let template = |start| {
        let rest = between(source, start, "\n").next().expect("the macro is there");
        before(before(rest, "{"), ";")
    };
    let (method, temporal) = (template("pub fn $method"), template("pub struct $name"));
    let methods = names("comparisons! {", "}").map(|name| format!("    pub fn {name}{method};\n"));
    let types = names("temporal! {", "}").map(|name| format!("pub struct {name}{temporal};\n"));
    let (methods, types) = (String::from_iter(methods), String::from_iter(types));
    format!("impl<E, T: ToValue> Column<E, T> {{\n{methods}}}\n{types}")
}

#[test]
fn the_rust_page_has_every_public_signature_and_no_other() {
    let source = sources(&checkout().join("sdk/rust/src"), "rs");
    let page = blocks(&read("docs/reference/rust-sdk.md"), "rust,ignore");
    let declared = rust_declarations(&(generated_rust() + source.as_str()));
    assert_agree(&declared, &rust_declarations(&page));
}

#[test]
fn the_rust_page_names_every_module_re_export_macro_and_attribute() {
    let page = read("docs/reference/rust-sdk.md");
    let source = sources(&checkout().join("sdk/rust/src"), "rs");
    let macros = sources(&checkout().join("sdk/macros/src"), "rs");

    let paths = between(&source, "pub use ", ";").flat_map(|list| list.split(','));
    let modules = between(&source, "pub mod ", "\n");
    let levels = between(&source, "levels! { $", "}").flat_map(str::lines);
    let names = paths.chain(modules).filter_map(|path| words(path).last());
    let names = names.chain(levels.filter_map(|line| words(line).next()));
    let in_code: BTreeSet<_> = page.split('`').skip(1).step_by(2).flat_map(words).collect();
    for name in names.filter(|name| !name.starts_with("__") && *name != "self") {
        assert!(in_code.contains(name), "the page does not name `{name}`");
    }

    let hooks = read("sdk/macros/src/hooks.rs");
    let of_derives = between(&macros, " attributes(", ")").flat_map(words);
    let listed = between(&hooks, ": [&str; ", "];").flat_map(|list| words(list).skip(1));
    let marks: Vec<_> =
        of_derives.chain(listed).chain(between(&hooks, "name == \"", "\"")).collect();
    assert!(marks.len() > 30, "{marks:?}");
    let shown = BTreeSet::from_iter(between(&page, "`#[", "`").flat_map(|mark| words(mark).next()));
    for mark in marks {
        assert!(shown.contains(mark), "the page does not show `#[{mark}]`");
    }
}

fn python_declarations(text: &str, exported: &BTreeSet<&str>) -> Vec<Declaration> {
    let (mut found, mut class, mut is_exported) = (Vec::new(), "", false);
    let mut lines = text.lines().map(|line| before(line, "#")).filter(|line| !line.is_empty());
    while let Some(line) = lines.next() {
        let (depth, code) = (indentation(line), line.trim_start());
        let name = words(code).find(|word| !["class", "def"].contains(word)).unwrap_or_default();
        if depth == 0 {
            class = if code.starts_with("class ") { code } else { "" };
            is_exported = exported.contains(name);
        } else if depth > 4 || class.is_empty() {
            continue;
        }
        let owner = if depth == 0 { "" } else { class };
        let is_public = is_exported && (name.starts_with("__") || !name.starts_with('_'));
        if code == "@overload" {
            lines.next();
        } else if code.starts_with("def ") {
            let mut signature = code.to_owned();
            while !signature.contains(") -> ") {
                signature = format!("{signature} {}", lines.next().expect("the signature ends"));
            }
            // Only the SDK can call what takes one of its private types.
            let is_public = is_public && !signature.contains("[_");
            found.push(Declaration::new(owner, signature.trim_end_matches(" ..."), is_public));
        } else if starts_with_any(code, &["class ", &format!("{name}: "), &format!("{name} = ")]) {
            found.push(Declaration::new(owner, code, is_public));
        }
    }
    found
}

#[test]
fn the_python_page_has_every_public_signature_and_no_other() {
    let source = sources(&checkout().join("sdk/python/elements"), "py");
    let exported = between(&source, "__all__ = [", "]").flat_map(words).collect();
    let page = blocks(&read("docs/reference/python-sdk.md"), "python");
    assert_agree(&python_declarations(&source, &exported), &python_declarations(&page, &exported));
}

/// A line of JSDoc that gives a type, without the prose that follows it.
fn type_tag(comment: &str) -> Option<String> {
    let (tag, rest) = comment[comment.find('@')?..].rsplit_once('}')?;
    let name = rest.split_whitespace().next().unwrap_or_default();
    match before(tag, " ") {
        "@param" | "@property" | "@typedef" => Some(format!("{tag}}} {name}")),
        "@returns" | "@type" => Some(format!("{tag}}}")),
        _ => None,
    }
}

fn javascript_declarations(text: &str, exported: &BTreeSet<&str>) -> Vec<Declaration> {
    let (mut found, mut tags, mut owner) = (Vec::new(), String::new(), String::new());
    let mut is_exported = false;
    for line in text.lines() {
        let (depth, code) = (indentation(line), line.trim_start());
        if starts_with_any(code, &["/*", "* ", "*/"]) {
            match type_tag(code) {
                Some(tag) if tag.starts_with("@typedef") => {
                    is_exported = words(&tag).last().is_some_and(|name| exported.contains(name));
                    owner = tag;
                }
                Some(tag) if tag.starts_with("@property") => {
                    found.push(Declaration::new(&owner, &tag, is_exported));
                }
                Some(tag) => tags = format!("{tags} {tag}"),
                None => {}
            }
            continue;
        }
        let tags = std::mem::take(&mut tags);
        // A field that holds an arrow function is called like a method.
        let signature = before(code.trim_end_matches(" {"), " =>").replacen(" = (", "(", 1);
        if depth == 0 && starts_with_any(code, &["export ", "class "]) {
            let keywords = ["export", "class", "function", "const"];
            let name = words(code).find(|word| !keywords.contains(word)).unwrap_or_default();
            let is_constant = code.starts_with("export const");
            let signature = if is_constant { before(code, " =") } else { &signature };
            is_exported = exported.contains(name) && !code.contains(" from ");
            found.push(Declaration::new("", &format!("{signature}{tags}"), is_exported));
            owner = signature.to_owned();
        } else if depth == 0 && !code.is_empty() {
            owner.clear();
        } else if depth == 2 && owner.contains("class ") && code.contains('(') {
            // Authors get an object of a class that is not exported, and never construct it.
            let is_internal = code.starts_with("constructor") && !owner.starts_with("export");
            let is_public = is_exported && !is_internal && !code.starts_with('#');
            found.push(Declaration::new(&owner, &format!("{signature}{tags}"), is_public));
        }
    }
    found
}

#[test]
fn the_javascript_page_has_every_public_signature_and_no_other() {
    let source = sources(&checkout().join("sdk/js/src"), "js");
    let package = read("sdk/js/package.json");
    let entry_points = between(&package, "\"./src/", "\"");
    let entry_points =
        String::from_iter(entry_points.map(|file| read(&format!("sdk/js/src/{file}"))));
    let exports = between(&entry_points, "\nexport ", "\n");
    let exports = exports.flat_map(|line| words(before(before(before(line, "("), "="), " from ")));
    // These three reach authors as arguments and results.
    let exported = exports.chain(["Entities", "Hooks", "Request"]).collect();
    let page = blocks(&read("docs/reference/javascript-sdk.md"), "js");
    assert_agree(
        &javascript_declarations(&source, &exported),
        &javascript_declarations(&page, &exported),
    );
}

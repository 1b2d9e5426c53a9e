//! The manual says what the code does.

use elements_provision::{AtomLimits, ProvisionLimits, Retry};

use crate::folder::{provision, script};

const MANUAL: &str = include_str!("../../../../docs/operating/provisions.md");
const SCRIPTS: &str = include_str!("../../../../docs/operating/scripts.md");

fn blocks(page: &'static str, language: &str) -> Vec<&'static str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)).map(str::trim).collect()
}

#[test]
fn every_example_loads() {
    let examples = blocks(MANUAL, "yaml");
    assert!(examples.len() > 5);
    for example in examples {
        provision(example).file("variables.yaml", "").file("jobs/night.yaml", "").plan();
    }
}

#[test]
fn the_sample_error_is_a_real_one() {
    let shown = provision("atoms:\n  orders:\n    use: x\n    lifetme: pooled").fails(1, &[]);
    assert_eq!(blocks(MANUAL, "text"), [shown.replace("main.yaml", "shop.yaml")]);
}

#[test]
fn every_script_example_declares_its_atoms() {
    let atoms = |example| {
        script(example).file("stages/test.yaml", "variables.workers: 3").plan().atoms.len()
    };
    assert_eq!(blocks(SCRIPTS, "rhai").into_iter().map(atoms).collect::<Vec<_>>(), [2, 2, 3]);
}

#[test]
fn the_sample_error_of_a_script_is_a_real_one() {
    let shown =
        script(r#"atom("orders", #{use: "orders.wasm", lifetme: "pooled"});"#).fails(1, &[]);
    assert_eq!(blocks(SCRIPTS, "text"), [shown.replace("main.rhai", "shop.rhai")]);
}

#[test]
fn the_tables_give_the_real_defaults() {
    let defaults = |heading: &str| {
        let section = MANUAL.split("\n## ").find(|section| section.starts_with(heading)).unwrap();
        let rows = section.lines().filter(|line| line.starts_with("| `"));
        let settings = rows.filter_map(|row| {
            let cells: Vec<_> = row.split('|').map(|cell| cell.trim_matches([' ', '`'])).collect();
            (cells[3] != "none").then(|| format!("{}: {}", cells[1], cells[3]))
        });
        settings.collect::<Vec<_>>().join(", ")
    };
    let (limits, retry) = (defaults("Limits"), defaults("Retry"));
    let plan =
        provision(format!("limits: {{{limits}}}\nretry: {{{retry}}}\natoms.a.use: x")).plan();
    assert_eq!(plan.limits, ProvisionLimits::default());
    assert_eq!(plan.atoms[0].limits, AtomLimits::default());
    assert_eq!(plan.atoms[0].retry, Retry::default());
}

//! The long torture. `cargo xtask torture` runs it.

use std::process::ExitCode;

use elements_tests::Dialect;
use elements_tests::torture::Plan;

const USAGE: &str = "usage: cargo xtask torture [--faults N] [--seed N] [--database sqlite|postgres|mysql] [--stores 1|2]";

fn main() -> ExitCode {
    let arguments = Vec::from_iter(std::env::args().skip_while(|argument| argument != "--run"));
    let Some(options) = arguments.get(1..) else {
        println!("run this with `cargo xtask torture`");
        return ExitCode::SUCCESS;
    };
    let Some(plans) = plans(options) else {
        eprintln!("{USAGE}");
        return ExitCode::from(2);
    };
    for plan in plans {
        let stores = if plan.two_stores { "two stores" } else { "one store" };
        println!("{}, {stores}, {} faults, seed {}", plan.dialect.name(), plan.faults, plan.seed);
        println!("  {}", plan.run());
    }
    ExitCode::SUCCESS
}

fn plans(options: &[String]) -> Option<Vec<Plan>> {
    let (mut faults, mut seed, mut stores) = (1000, 1, vec!["1", "2"]);
    let mut dialects = vec![Dialect::Sqlite, Dialect::Postgres, Dialect::Mysql];
    for option in options.chunks(2) {
        let [name, value] = option else { return None };
        match name.as_str() {
            "--faults" => faults = value.parse().ok()?,
            "--seed" => seed = value.parse::<u32>().ok()?.into(),
            "--database" => dialects.retain(|dialect| dialect.name() == value),
            "--stores" => stores.retain(|count| count == value),
            _ => return None,
        }
    }
    let with = |dialect| {
        stores.iter().map(move |count| Plan { dialect, two_stores: *count == "2", faults, seed })
    };
    Some(Vec::from_iter(dialects.into_iter().flat_map(with))).filter(|plans| !plans.is_empty())
}

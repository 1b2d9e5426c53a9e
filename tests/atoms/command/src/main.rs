//! A `wasi:cli` command that runs the steps in the variable `STEPS`.

use elements_sdk::prelude::*;

elements_sdk::import!("../../steps/wit", "peer" as Next);

fn main() -> Result<()> {
    let steps = serde_json::from_str(&std::env::var("STEPS")?)?;
    test_steps::run(&steps, &|name, steps| Next::named(name.unwrap_or("probe"))?.run(steps))
        .map(drop)
}

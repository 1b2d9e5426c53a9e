//! Random programs on random providers, with faults at every step, checked against a model of what
//! `docs/atoms/scopes.md` promises. A failure names its seed.

mod model;
mod program;
mod providers;

use std::collections::BTreeMap;

use self::program::Simulation;

#[test]
fn scopes_keep_their_promises_whatever_fails() {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap();
    let mut seen = BTreeMap::<&str, u32>::new();
    for seed in 0..100_000 {
        // The pauses between attempts are random too.
        fastrand::seed(seed);
        let model = runtime.block_on(Simulation::run(seed));
        assert!(model.violations.is_empty(), "seed {seed}: {:#?}", model.violations);
        model.cases.into_iter().for_each(|case| *seen.entry(case).or_default() += 1);
    }
    for case in model::CASES {
        assert!(seen.get(case) >= Some(&20), "too few runs reach `{case}`: {seen:?}");
    }
}

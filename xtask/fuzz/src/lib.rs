//! A seeded mutation fuzzer that runs inside ordinary tests.
//!
//! It damages valid examples a little, so that most inputs get deep into a parser before they go
//! wrong. `ELEMENTS_FUZZ_SEED` chooses other inputs, and `ELEMENTS_FUZZ_RUNS` how many each test
//! gets.

mod mutation;

use std::panic::{AssertUnwindSafe, catch_unwind};

use mutation::Mutator;

/// The inputs for one parser.
pub struct Fuzzer<'a, Example> {
    /// Inputs that the parser accepts, with as much of its syntax as they can hold.
    pub examples: &'a [Example],
    /// Pieces that mean something to the parser, with `¦` between them.
    pub dictionary: &'a str,
    /// How many inputs take a second or two in a debug build.
    pub runs: u64,
}

impl<Example: AsRef<[u8]>> Fuzzer<'_, Example> {
    /// Calls `check` with each example and then with damaged ones. It asserts what must hold for
    /// any input, and returns whether the parser accepted this one.
    ///
    /// # Panics
    ///
    /// With the seed and the input, if `check` panics or refuses an example.
    pub fn bytes(&self, check: impl FnMut(&[u8]) -> bool) {
        let seed = setting("ELEMENTS_FUZZ_SEED").unwrap_or(1);
        self.run(seed, setting("ELEMENTS_FUZZ_RUNS").unwrap_or(self.runs), check);
    }

    /// As [`Self::bytes`], for a parser of text.
    pub fn text(&self, mut check: impl FnMut(&str) -> bool) {
        self.bytes(|bytes| check(&String::from_utf8_lossy(bytes)));
    }

    fn run(&self, seed: u64, runs: u64, mut check: impl FnMut(&[u8]) -> bool) {
        let mut accepts = |input: &[u8], run: u64| {
            catch_unwind(AssertUnwindSafe(|| check(input))).unwrap_or_else(|_| {
                let settings = format!("ELEMENTS_FUZZ_SEED={seed} ELEMENTS_FUZZ_RUNS={run}");
                panic!("{settings} fails on the input {}", literal(input))
            })
        };
        let examples: Vec<_> = self.examples.iter().map(AsRef::as_ref).collect();
        for example in &examples {
            assert!(accepts(example, 0), "this example is refused: {}", literal(example));
        }
        let mut mutator = Mutator::new(seed, examples, self.dictionary);
        let accepted = (1..=runs).filter(|&run| accepts(&mutator.input(), run)).count();
        println!("{accepted} of {runs} inputs were accepted");
    }
}

fn setting(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number, not `{text}`")))
}

/// As Rust spells it, to be pasted into a test.
fn literal(input: &[u8]) -> String {
    match str::from_utf8(input) {
        Ok(text) => format!("{text:?}"),
        Err(_) => format!("b\"{}\"", input.escape_ascii()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FUZZER: Fuzzer<'_, &str> = Fuzzer { examples: &["a = 1"], dictionary: "((¦]", runs: 0 };

    fn inputs(seed: u64) -> Vec<Vec<u8>> {
        let mut inputs = Vec::new();
        FUZZER.run(seed, 50, |input| {
            inputs.push(input.to_vec());
            true
        });
        inputs
    }

    #[test]
    fn the_seed_decides_the_inputs() {
        assert_eq!(inputs(1), inputs(1));
        assert_ne!(inputs(1), inputs(2));
    }

    #[test]
    #[should_panic = "ELEMENTS_FUZZ_SEED=7 ELEMENTS_FUZZ_RUNS="]
    fn a_failure_says_how_to_repeat_it() {
        FUZZER.run(7, 1000, |input| {
            assert!(!input.ends_with(b"(("));
            true
        });
    }

    #[test]
    #[should_panic = "this example is refused: \"a = 1\""]
    fn an_example_that_the_parser_refuses_fails_the_test() {
        FUZZER.run(1, 0, |_| false);
    }
}

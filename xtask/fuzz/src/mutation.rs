//! The ways to damage an input.

use std::ops::Range;

use fastrand::Rng;

/// What trips any parser: line ends, characters of each width, and numbers at a type's edge.
const TROUBLE: &str = "\n¦\r¦\r\n¦\t¦ ¦\0¦\\¦é¦İ¦\u{85}¦\u{a0}¦\u{2028}¦\u{feff}¦🦀¦0¦-1¦65536¦\
    4294967296¦9223372036854775808¦1e999";

pub(crate) struct Mutator<'a> {
    random: Rng,
    examples: Vec<&'a [u8]>,
    dictionary: Vec<&'a str>,
    trouble: Vec<&'a str>,
}

impl<'a> Mutator<'a> {
    pub fn new(seed: u64, examples: Vec<&'a [u8]>, dictionary: &'a str) -> Self {
        let pieces = |list: &'a str| list.split('¦').collect();
        let random = Rng::with_seed(seed);
        Self { random, examples, dictionary: pieces(dictionary), trouble: pieces(TROUBLE) }
    }

    /// An example with one change, or less often with up to eight.
    pub fn input(&mut self) -> Vec<u8> {
        let mut input = pick(&mut self.random, &self.examples).to_vec();
        for _ in 0..=self.skewed(7) {
            self.change(&mut input);
        }
        input
    }

    fn change(&mut self, input: &mut Vec<u8>) {
        let range = self.range(input.len());
        let at = range.start..range.start;
        let (replaced, new) = match self.random.u8(..16) {
            0..4 => (at, pick(&mut self.random, &self.dictionary).into()),
            4..6 => (range, pick(&mut self.random, &self.dictionary).into()),
            6..8 => (at, pick(&mut self.random, &self.trouble).into()),
            8..10 => (range, Vec::new()),
            10..12 => {
                let other = pick(&mut self.random, &self.examples);
                (range, other[self.range(other.len())].to_vec())
            }
            // Often enough to pass a limit on nesting.
            12 => (at, input[range].repeat(1 + self.skewed(127))),
            13 => (range.start..input.len(), Vec::new()),
            // The length stays, since a binary format is full of offsets.
            _ => {
                let range = range.start..range.end.min(range.start + 2);
                (range.clone(), range.map(|_| self.random.u8(..)).collect())
            }
        };
        input.splice(replaced, new);
    }

    fn range(&mut self, length: usize) -> Range<usize> {
        let start = self.random.usize(..=length);
        start..length.min(start + 1 + self.skewed(63))
    }

    /// A number up to `most`, and far more often a small one.
    fn skewed(&mut self, most: usize) -> usize {
        self.random.usize(..=most) >> self.random.u32(..=most.ilog2() + 1)
    }
}

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

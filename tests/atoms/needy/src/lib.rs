//! Offers an interface that it cannot do without, to make cycles and chains from.

use elements_sdk::prelude::*;

elements_sdk::import!("../../steps/wit", "peer" as Next);

#[derive(Atom)]
struct Needy {
    #[inject]
    next: Next,
}

#[elements_sdk::provides("../../steps/wit", "peer")]
impl Needy {
    fn run(&self, steps: String) -> Result<String> {
        self.next.run(&steps)
    }
}

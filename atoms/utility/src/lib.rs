//! Offers a configured greeting to other atoms.

use elements_sdk::prelude::*;

#[elements_sdk::config]
struct Config {
    /// What to say before the name.
    greeting: String,
    /// How many exclamation marks follow it.
    #[serde(default)]
    emphasis: u8,
}

#[derive(Atom)]
struct Utility {
    #[config]
    config: Config,
}

#[elements_sdk::provides("wit", "greeter")]
impl Utility {
    fn greet(&self, name: String) -> String {
        let Config { greeting, emphasis } = &self.config;
        format!("{greeting}, {name}{}", "!".repeat(usize::from(*emphasis)))
    }
}

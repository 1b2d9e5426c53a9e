//! `cargo xtask`: builds, tests and runs Elements.

mod services;

fn main() -> anyhow::Result<()> {
    match std::env::args().nth(1).as_deref() {
        Some("services") => services::serve(),
        _ => anyhow::bail!("usage: cargo xtask services"),
    }
}

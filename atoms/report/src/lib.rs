//! Reports the balances of the bank: over HTTP, or once at launch as a batch program.

use std::fmt::Write;

use elements_sdk::prelude::*;

elements_sdk::import!("../bank/wit", "ledger");

#[elements_sdk::config]
struct Config {
    /// How many accounts to list.
    accounts: u32,
    /// Whether to print the report at launch.
    #[serde(default)]
    print: bool,
}

#[derive(Atom)]
struct Report {
    #[config]
    config: Config,
    #[inject]
    ledger: Ledger,
}

#[elements_sdk::hooks]
impl Report {
    #[get("/report")]
    fn text(&self) -> Result<String> {
        let mut text = String::new();
        for ledger::Balance { account, owner, cents } in
            self.ledger.largest(self.config.accounts)?
        {
            writeln!(
                text,
                "{account:>6}  {:<24}{cents:>12}",
                owner.replace(char::is_control, " ")
            )?;
        }
        writeln!(text, "{:>6}  {:<24}{:>12}", "", "all accounts", self.ledger.total()?)?;
        Ok(text)
    }

    #[launched]
    fn print(&self, provision: Provision) -> Result<()> {
        if self.config.print {
            print!("{}", provision.commit(|| self.text())?);
        }
        Ok(())
    }
}

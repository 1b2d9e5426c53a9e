//! Accounts and transfers. Amounts are whole cents.

use elements_sdk::prelude::*;

elements_sdk::import!("../audit/wit", "trail");

#[derive(Entity, Serialize, Deserialize, JsonSchema)]
#[entity(table = "accounts")]
struct Account {
    #[id(generated)]
    #[serde(skip_deserializing)]
    id: Option<i64>,
    #[version]
    #[serde(skip)]
    version: i64,
    #[schemars(length(max = 200), pattern(r"^[^\x00]*$"))]
    owner: String,
    #[schemars(range(min = 0))]
    balance: i64,
}

#[derive(Entity, Serialize, Deserialize, JsonSchema)]
#[entity(table = "transfers")]
struct Transfer {
    #[id(generated)]
    #[serde(skip_deserializing)]
    id: Option<i64>,
    #[column("from_account")]
    from: Ref<Account>,
    #[column("to_account")]
    to: Ref<Account>,
    #[schemars(range(min = 1))]
    amount: i64,
}

#[derive(HttpError)]
enum Refusal {
    /// There is no such account or transfer.
    #[status(404, "there is no {0} {1}")]
    Unknown(&'static str, i64),
    /// A value is out of range.
    #[status(422, "{0}")]
    Unfit(&'static str),
    /// The sender has too little money.
    #[status(422, "account {0} has too little money")]
    Overdrawn(i64),
    /// The receiver cannot hold that much.
    #[status(422, "account {0} cannot hold that much")]
    Full(i64),
    #[from]
    Other(Error),
}

#[elements_sdk::config]
struct Config {
    /// What one run of `pay-interest` adds, in hundredths of a percent.
    #[serde(default)]
    interest_rate: u16,
}

#[derive(Atom)]
struct Bank {
    #[config]
    config: Config,
    #[inject]
    audit: Option<Trail>,
}

#[elements_sdk::hooks]
impl Bank {
    #[post_init]
    fn prove_the_connection(&self, provision: Provision) -> Result<()> {
        let accounts =
            provision.commit(|entities: EntityManager| entities.count::<Account>(Filter::all()))?;
        log::info!("the bank has {accounts} accounts");
        Ok(())
    }

    /// Opens an account.
    #[post("/accounts")]
    fn open_account(
        &self,
        entities: EntityManager,
        Json(account): Json<Account>,
    ) -> Result<Created<Json<Account>>, Refusal> {
        if account.balance < 0 {
            return Err(Refusal::Unfit("the balance cannot be negative"));
        }
        if account.owner.chars().count() > 200 || account.owner.contains('\0') {
            return Err(Refusal::Unfit(
                "the owner must be at most 200 characters, none of them NUL",
            ));
        }
        Ok(Created(Json(entities.persist(account)?)))
    }

    /// Shows an account.
    #[get("/accounts/{id}")]
    fn account(
        &self,
        entities: EntityManager,
        Path(id): Path<i64>,
    ) -> Result<Json<Account>, Refusal> {
        entities.find(id)?.map(Json).ok_or(Refusal::Unknown("account", id))
    }

    /// Moves money.
    ///
    /// The debit is written before the receiver is checked. If there is none, the error rolls it
    /// back.
    #[post("/transfers")]
    fn transfer(
        &self,
        entities: EntityManager,
        Json(transfer): Json<Transfer>,
    ) -> Result<Created<Json<Transfer>>, Refusal> {
        let (from, to, amount) = (*transfer.from.key(), *transfer.to.key(), transfer.amount);
        if amount < 1 {
            return Err(Refusal::Unfit("the amount must be at least 1"));
        }
        let [sender, receiver] = lock_in_key_order(&entities, [from, to])?;
        let debited = book(&entities, from, sender, -amount)?;
        book(&entities, to, if to == from { Some(debited) } else { receiver }, amount)?;
        if let Some(audit) = &self.audit {
            audit.note(&format!("transfer from {from} to {to}"), amount);
        }
        Ok(Created(Json(entities.persist(transfer)?)))
    }

    /// Shows a transfer.
    #[get("/transfers/{id}")]
    fn past_transfer(
        &self,
        entities: EntityManager,
        Path(id): Path<i64>,
    ) -> Result<Json<Transfer>, Refusal> {
        entities.find(id)?.map(Json).ok_or(Refusal::Unknown("transfer", id))
    }

    /// Pays every account or none, rounding down to the cent.
    #[job]
    fn pay_interest(&self, entities: EntityManager) -> Result<()> {
        let mut last = i64::MIN;
        loop {
            let page = Select::matching(Account::ID.gt(last)).order_by(Account::ID.ascending());
            let page = entities.select(page.limit(500).lock(Lock::Exclusive))?;
            let Some(id) = page.last().and_then(|account| account.id) else { return Ok(()) };
            last = id;
            for mut account in page {
                let with_interest =
                    i128::from(account.balance) * (10_000 + i128::from(self.config.interest_rate));
                account.balance = (with_interest / 10_000).try_into().unwrap_or(i64::MAX);
                entities.merge(account)?;
            }
        }
    }
}

#[elements_sdk::provides("wit", "ledger")]
impl Bank {
    fn largest(&self, entities: EntityManager, count: u32) -> Result<Vec<ledger::Balance>> {
        let richest = Select::all().order_by(Account::BALANCE.descending()).limit(count.into());
        let balance = |account: Account| ledger::Balance {
            account: account.id.unwrap_or_default(),
            owner: account.owner,
            cents: account.balance,
        };
        Ok(entities.select(richest)?.into_iter().map(balance).collect())
    }

    fn total(&self, sql: Sql) -> Result<String> {
        // SQLite's `sum` fails past 64 bits, so the halves are added up apart.
        let (high, low): (i64, i64) = sql.query_one(
            "SELECT coalesce(sum(balance >> 32), 0), coalesce(sum(balance & 4294967295), 0) FROM accounts",
            (),
        )?;
        Ok(((i128::from(high) << 32) + i128::from(low)).to_string())
    }
}

/// Transfers in opposite directions would deadlock if each locked its sender first.
fn lock_in_key_order(entities: &EntityManager, [a, b]: [i64; 2]) -> Result<[Option<Account>; 2]> {
    let lower = entities.find_locked(a.min(b), Lock::Exclusive)?;
    let higher = entities.find_locked(a.max(b), Lock::Exclusive)?;
    Ok(if a <= b { [lower, higher] } else { [higher, lower] })
}

fn book(
    entities: &EntityManager,
    id: i64,
    account: Option<Account>,
    cents: i64,
) -> Result<Account, Refusal> {
    let mut account = account.ok_or(Refusal::Unknown("account", id))?;
    account.balance = match account.balance.checked_add(cents) {
        Some(balance) if balance >= 0 => balance,
        Some(_) => return Err(Refusal::Overdrawn(id)),
        None => return Err(Refusal::Full(id)),
    };
    Ok(entities.merge(account)?)
}

//! Accounts and transfers. Amounts are whole cents.

use elements_sdk::prelude::*;

elements_sdk::import!("../audit/wit", "trail");

#[derive(Entity, Serialize, Deserialize)]
#[entity(table = "accounts")]
struct Account {
    #[id(generated)]
    #[serde(skip_deserializing)]
    id: Option<i64>,
    #[version]
    #[serde(skip)]
    version: i64,
    owner: String,
    balance: i64,
}

#[derive(Entity, Serialize, Deserialize)]
#[entity(table = "transfers")]
struct Transfer {
    #[id(generated)]
    #[serde(skip_deserializing)]
    id: Option<i64>,
    #[column("from_account")]
    from: Ref<Account>,
    #[column("to_account")]
    to: Ref<Account>,
    amount: i64,
}

#[derive(Atom)]
struct Bank {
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

    #[post("/accounts")]
    fn open_account(
        &self,
        entities: EntityManager,
        Json(account): Json<Account>,
    ) -> Result<(u16, Json<Account>)> {
        if account.balance < 0 {
            return Err(Error::http(422, "the balance cannot be negative"));
        }
        if account.owner.chars().count() > 200 || account.owner.contains('\0') {
            return Err(Error::http(
                422,
                "the owner must be at most 200 characters, none of them NUL",
            ));
        }
        Ok((201, Json(entities.persist(account)?)))
    }

    #[get("/accounts/{id}")]
    fn account(&self, entities: EntityManager, Path(id): Path<i64>) -> Result<Json<Account>> {
        entities.find(id)?.map(Json).ok_or_else(|| unknown("account", id))
    }

    /// The debit is written before the receiver is looked at. If there is none, the error rolls
    /// it back.
    #[post("/transfers")]
    fn transfer(
        &self,
        entities: EntityManager,
        Json(transfer): Json<Transfer>,
    ) -> Result<(u16, Json<Transfer>)> {
        let (from, to, amount) = (*transfer.from.key(), *transfer.to.key(), transfer.amount);
        if amount < 1 {
            return Err(Error::http(422, "the amount must be at least 1"));
        }
        book(&entities, from, -amount)?;
        book(&entities, to, amount)?;
        if let Some(audit) = &self.audit {
            audit.note(&format!("transfer from {from} to {to}"), amount);
        }
        Ok((201, Json(entities.persist(transfer)?)))
    }

    #[get("/transfers/{id}")]
    fn past_transfer(
        &self,
        entities: EntityManager,
        Path(id): Path<i64>,
    ) -> Result<Json<Transfer>> {
        entities.find(id)?.map(Json).ok_or_else(|| unknown("transfer", id))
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
        sql.query_one("SELECT coalesce(sum(balance), 0) FROM accounts", ())
    }
}

fn book(entities: &EntityManager, id: i64, cents: i64) -> Result<()> {
    let mut account: Account =
        entities.find_locked(id, Lock::Exclusive)?.ok_or_else(|| unknown("account", id))?;
    account.balance = match account.balance.checked_add(cents) {
        Some(balance) if balance >= 0 => balance,
        Some(_) => return Err(Error::http(422, format!("account {id} has too little money"))),
        None => return Err(Error::http(422, format!("account {id} cannot hold that much"))),
    };
    entities.merge(account).map(drop)
}

fn unknown(what: &str, id: i64) -> Error {
    Error::http(404, format!("there is no {what} {id}"))
}

use elements_testkit::{App, Fault, Sql, json};

#[elements_testkit::test(provision = "provisions/bank.yaml", seed = "two-accounts.yaml",
                         expect = "after-transfer.yaml", exclude_columns = ["id", "version"])]
async fn a_transfer_moves_money(app: App) {
    let transfer = json!({"from": 1, "to": 2, "amount": 250});
    app.post("/bank/transfers", transfer).await.assert_status(201);
}

#[elements_testkit::test(
    provision = "provisions/bank.yaml",
    urls(
        sqlite = "sqlite:",
        postgres = "${env.ELEMENTS_TEST_POSTGRES_URL}",
        mariadb = "${env.ELEMENTS_TEST_MYSQL_URL}"
    ),
    seed = "two-accounts.yaml",
    exclude_columns = "transfers.id"
)]
mod on_each_database {
    use super::*;

    #[test(expect = "after-transfer.yaml")]
    async fn a_transfer_that_is_retried_pays_once(app: App) {
        app.fail_next_commit(Fault::Conflict);
        let transfer = json!({"from": 1, "to": 2, "amount": 250});
        app.post("/bank/transfers", transfer).await.assert_status(201);
        assert_eq!(app.retries(), 1);
    }

    #[test(expect = "after-transfer.yaml")]
    async fn a_transfer_that_is_sent_twice_with_one_key_pays_once(app: App) {
        for _ in 0..2 {
            let transfer = app.post("/bank/transfers", json!({"from": 1, "to": 2, "amount": 250}));
            transfer.header("idempotency-key", "rent").await.assert_status(201);
        }
    }

    #[test(expect = "two-accounts.yaml")]
    async fn a_transfer_that_is_refused_changes_nothing(app: App) {
        for (to, amount, status) in [(99, 250, 404), (2, 1001, 422), (2, 0, 422)] {
            let transfer = json!({"from": 1, "to": to, "amount": amount});
            app.post("/bank/transfers", transfer).await.assert_status(status);
        }
    }

    #[test(transaction = "rollback", expect = "two-accounts.yaml")]
    async fn an_account_shows_its_balance(app: App, sql: Sql) {
        sql.execute("UPDATE accounts SET balance = ? WHERE id = 2", (5,)).await.unwrap();
        let account = app.get("/bank/accounts/2").await;
        account.assert_json(json!({"id": 2, "owner": "Ben", "balance": 5}));
    }

    #[test(transaction = "disabled")]
    async fn a_new_account_gets_a_key_after_the_seeded_ones(app: App, sql: Sql) {
        app.post("/bank/accounts", json!({"owner": "Cy", "balance": 5})).await.assert_status(201);
        let owner = sql.query_one::<String>("SELECT owner FROM accounts WHERE id > 2", ()).await;
        assert_eq!(owner.unwrap(), "Cy");
    }
}

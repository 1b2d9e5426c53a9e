#[elements_testkit::test(provision = "provisions/audited-bank.yaml", seed = "two-accounts.yaml")]
mod of_a_transfer {
    use elements_testkit::{App, Response, StandIn, json};

    async fn transfer(app: App) -> Response {
        app.post("/bank/transfers", json!({"from": 1, "to": 2, "amount": 250})).await
    }

    #[test(expect = ["after-transfer.yaml", "audited-transfer.yaml"], exclude_columns = "id", strict)]
    async fn it_is_recorded(app: App) {
        transfer(app).await.assert_status(201);
    }

    #[test(variables("audit-limit" = 249), expect = "two-accounts.yaml", strict)]
    async fn one_above_the_limit_is_vetoed(app: App) {
        transfer(app).await.assert_status(403);
    }

    fn expecting_250() -> StandIn {
        StandIn::new().function("trail.note", |(_, cents): (String, i64)| assert_eq!(cents, 250))
    }

    #[test(variables("audit-limit" = 0), stand_ins(audit = expecting_250()))]
    async fn the_bank_tells_any_trail_the_amount(app: App) {
        transfer(app).await.assert_status(201);
    }
}

use elements_testkit::{App, StandIn, json};

async fn words(app: App) -> String {
    let text = app.get("/bank/report").await.assert_status(200).text();
    Vec::from_iter(text.split_whitespace()).join(" ")
}

#[elements_testkit::test(provision = "provisions/bank.yaml", seed = "two-accounts.yaml")]
async fn the_richest_account_comes_first(app: App) {
    assert_eq!(words(app).await, "1 Ada 1000 2 Ben 0 all accounts 1000");
}

fn ledger() -> StandIn {
    let largest = |count: u32| json!({"Ok": [{"account": 7, "owner": "Eve\u{7}", "cents": count}]});
    let total = |()| Ok::<_, ()>("99");
    StandIn::new().function("ledger.largest", largest).function("ledger.total", total)
}

#[elements_testkit::test(provision = "provisions/bank.yaml", stand_ins(bank = ledger()))]
async fn control_characters_stay_out_of_the_report(app: App) {
    assert_eq!(words(app).await, "7 Eve 10 all accounts 99");
}

use elements_testkit::{App, StandIn, json};

#[elements_testkit::test(provision = "provisions/hello.yaml")]
async fn the_greeting_is_the_configured_one(app: App) {
    app.get("/restful/helloworld/hello/Ada").await.assert_json(json!({"message": "Hello, Ada!"}));
}

fn curt() -> StandIn {
    StandIn::new().function("greeter.greet", |name: String| format!("Hi {name}"))
}

#[elements_testkit::test(provision = "provisions/hello.yaml", stand_ins(_utility = curt()))]
async fn any_greeter_will_do(app: App) {
    app.get("/restful/helloworld/hello/Ada").await.assert_json(json!({"message": "Hi Ada"}));
}

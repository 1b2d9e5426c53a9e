//! Atoms that are replaced.

use std::sync::{Arc, Mutex};

use elements_testkit::{App, Fault, StandIn, Test, TransactionMode, json};

use crate::assert_fails;

/// Has `probe` call its peer, and returns the answer.
async fn call(stand_in: StandIn) -> serde_json::Value {
    let test = Test::new().provision("provisions/probe.yaml").stand_in("other", stand_in);
    let guard = test.start().await;
    let response = guard.get::<App>().await.post("/steps", json!([{"try": [{"call": 7}]}])).await;
    guard.finish().await;
    response.json()
}

#[tokio::test]
async fn a_closure_gets_the_arguments_and_gives_a_value_or_an_error() {
    let double = |steps: String| Ok::<_, ()>(format!("{steps}{steps}"));
    let answer = call(StandIn::new().function("test:steps/peer.run", double)).await;
    assert!(answer.to_string().contains("77"), "{answer}");
    let answer = call(StandIn::new().function("peer.run", |_: String| Err::<(), _>("shut"))).await;
    assert!(answer.to_string().contains("shut"), "{answer}");
}

#[tokio::test]
async fn a_stand_in_that_goes_wrong_fails_the_test_whatever_the_caller_makes_of_it() {
    let new = StandIn::new;
    for (stand_in, message) in [
        (new().function("peer.run", |steps: String| assert_eq!(steps, "8")), "it panicked"),
        (new().function("peer.run", |_: u8| ()), "it cannot take \"7\""),
        (new().function("peer.run", |_: String| Ok::<_, ()>(1)), "it gave 1"),
        (new().function("peer.run", |_: String| "yes"), "one of `ok`, `err`"),
        (new().function("peer.walk", |_: String| ()), "it has no such function"),
        (new().function("run", |_: String| ()), "write `INTERFACE.run`"),
        (new().function("pear.run", |_: String| ()), "imports test:steps/peer"),
    ] {
        assert_fails(call(stand_in), &[message]).await;
    }
}

#[tokio::test]
async fn a_fault_that_a_closure_injects_strikes_the_scope_that_is_under_way() {
    let slot = Arc::new(Mutex::new(None::<App>));
    let once = slot.clone();
    let saboteur = StandIn::new().function("peer.run", move |_: String| {
        if let Some(app) = once.lock().unwrap().take() {
            app.fail_next_commit(Fault::Conflict);
        }
        Ok::<_, ()>("0")
    });
    let test = Test::new().provision("provisions/probe.yaml").stand_in("other", saboteur);
    let guard = test.transaction(TransactionMode::Disabled).expect(["ada.yaml"]).start().await;
    let app: App = guard.get().await;
    *slot.lock().unwrap() = Some(app.clone());
    let insert = "INSERT INTO people (id, name) VALUES (1, 'Ada')";
    let steps = json!([{"execute": insert}, {"call": 7}, "attempt"]);
    app.post("/steps", steps).await.assert_json(json!([1, 0, 2]));
    guard.finish().await;
}

#[elements_testkit::test(
    provision = "provisions/hello.yaml",
    stand_ins(hello = "target/atoms/probe.wasm")
)]
async fn another_component_takes_the_atom_s_place_and_mount(app: App) {
    app.get("/restful/helloworld/config").await.assert_status(200);
    app.get("/restful/helloworld/hello/you").await.assert_status(404);
}

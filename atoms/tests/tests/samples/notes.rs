use elements_testkit::{App, json};

#[elements_testkit::test(provision = "provisions/notes.yaml", expect = "one-note.yaml")]
async fn a_note_is_stored(app: App) {
    app.post("/notes", json!({"text": "It works."})).await.assert_status(200);
}

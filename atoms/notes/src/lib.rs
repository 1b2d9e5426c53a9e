//! Keeps notes in a database.

use elements_sdk::prelude::*;

#[derive(Entity, Serialize, Deserialize)]
struct Note {
    #[id(generated)]
    id: Option<i64>,
    text: String,
}

#[derive(Atom)]
struct Notes;

#[elements_sdk::hooks]
impl Notes {
    #[post("/notes")]
    fn add(&self, entities: EntityManager, Json(note): Json<Note>) -> Result<Json<Note>> {
        Ok(Json(entities.persist(note)?))
    }
}

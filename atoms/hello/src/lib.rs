//! Greets over HTTP, with an injected greeter.

use elements_sdk::prelude::*;

elements_sdk::import!("../utility/wit", "greeter");

#[derive(Serialize)]
struct Greeting {
    message: String,
}

#[derive(Atom)]
struct Hello {
    #[inject]
    greeter: Greeter,
}

#[elements_sdk::hooks]
impl Hello {
    #[get("/hello/{name}")]
    fn hello(&self, Path(name): Path<String>) -> Json<Greeting> {
        Json(Greeting { message: self.greeter.greet(&name) })
    }
}

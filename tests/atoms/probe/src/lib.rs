//! Runs the steps that a test sends it, or that its configuration gives for a hook.

use std::collections::BTreeMap;

use elements_sdk::prelude::*;
use serde_json::{Value, json};

elements_sdk::import!("../../steps/wit", "peer" as Next);

#[elements_sdk::config]
struct Config {
    #[serde(default)]
    label: String,
    #[serde(default)]
    count: u16,
    #[serde(default)]
    hooks: BTreeMap<String, Value>,
}

#[derive(Atom)]
struct Probe {
    #[config]
    config: Config,
    #[inject]
    next: Option<Next>,
}

impl Probe {
    fn steps(&self, steps: &Value) -> Result<Value> {
        test_steps::run(steps, &|name, steps| match name {
            Some(name) => Next::named(name)?.run(steps),
            None => self.next.as_ref().ok_or_else(|| Error::new("there is no peer"))?.run(steps),
        })
    }

    fn run_hook(&self, hook: &str) -> Result<()> {
        if !self.config.label.is_empty() && hook != "init" {
            log::info!("hook {}.{hook}", self.config.label);
        }
        self.config.hooks.get(hook).map_or(Ok(()), |steps| self.steps(steps).map(drop))
    }
}

#[elements_sdk::hooks]
impl Probe {
    #[post("/steps")]
    fn post_steps(&self, Json(steps): Json<Value>) -> Result<Json<Value>> {
        self.steps(&steps).map(Json)
    }

    #[post("/reads", read_only)]
    fn post_reads(&self, Json(steps): Json<Value>) -> Result<Json<Value>> {
        self.steps(&steps).map(Json)
    }

    /// Asking for the stores as options lets the atom load without them.
    #[get("/stores")]
    fn stores(&self, sql: Option<Sql>, files: Option<Files>) -> Json<Value> {
        Json(
            json!({"sql": sql.map(|sql| sql.dialect()), "files": files.is_some(), "peer": self.next.is_some()}),
        )
    }

    #[get("/caller")]
    fn caller(&self, caller: Caller) -> Result<Json<Value>> {
        let (name, scheme, roles) = (caller.name(), caller.scheme(), caller.roles());
        let claims: Value = caller.claims()?;
        Ok(Json(json!({"name": name, "scheme": scheme, "roles": roles, "claims": claims})))
    }

    /// Fetches the URL in the body with a secret, and follows redirects.
    #[post("/follow")]
    fn follow(&self, url: String) -> impl elements_sdk::http::IntoResponse {
        let request = elements_sdk::client::request("GET", &url).header("x-secret", "hidden");
        let reply = request.follow_redirects(2).send();
        Json(
            reply.map_or_else(
                |error| json!(format!("{:?}", error.kind)),
                |reply| json!(reply.status),
            ),
        )
    }

    #[get("/config")]
    fn config(&self) -> Json<Value> {
        Json(json!({"label": self.config.label, "count": self.config.count}))
    }

    #[get("/echo/{first}/{*rest}")]
    #[put("/echo/{first}/{*rest}")]
    fn echo(
        &self,
        Path(path): Path<(u8, String)>,
        Query(query): Query<BTreeMap<String, String>>,
        request: Request,
    ) -> Json<Value> {
        let (method, header) = (request.method(), request.headers().get("X-Test"));
        Json(
            json!({"method": method, "path": path, "query": query, "header": header, "body": request.body().len()}),
        )
    }

    #[post("/repeat/{times}")]
    fn repeat(&self, Path(times): Path<usize>, body: Vec<u8>) -> Vec<u8> {
        body.repeat(times)
    }

    /// Runs the steps, then answers with the status and the header that the query asks for.
    #[post("/answer")]
    fn answer(
        &self,
        Query(query): Query<BTreeMap<String, String>>,
        Json(steps): Json<Value>,
    ) -> Result<Response> {
        self.steps(&steps)?;
        Ok(Response::new(query["status"].parse()?)
            .body("text/plain", "answered")
            .header(&query["name"], query["value"].as_str()))
    }

    #[job]
    fn in_a_scope(&self) -> Result<()> {
        self.run_hook("in-a-scope")
    }

    #[job]
    fn by_itself(&self, _: Provision) -> Result<()> {
        self.run_hook("by-itself")
    }

    #[init]
    fn init(&self) -> Result<()> {
        self.run_hook("init")
    }

    #[post_init]
    fn post_init(&self) -> Result<()> {
        self.run_hook("post-init")
    }

    #[start]
    fn start(&self) -> Result<()> {
        self.run_hook("start")
    }

    #[launched]
    fn launched(&self) -> Result<()> {
        self.run_hook("launched")
    }

    #[shutdown]
    fn shutdown(&self) -> Result<()> {
        self.run_hook("shutdown")
    }
}

#[elements_sdk::provides("../../steps/wit", "peer")]
impl Probe {
    fn run(&self, steps: String) -> Result<String> {
        Ok(self.steps(&serde_json::from_str(&steps)?)?.to_string())
    }
}

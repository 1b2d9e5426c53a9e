//! A provision that many tests share: the probe atom on a database with one table.

use elements_tests::{Database, Dialect, Project, Running};
use serde_json::{Value, json};

pub struct Notes {
    pub host: Running,
    pub project: Project,
    pub database: Database,
}

impl Notes {
    pub fn on(dialect: Dialect) -> Self {
        Self::with(dialect, "", "", "")
    }

    /// With more keys for the data source's config, more keys for the probe, and more lines.
    pub fn with(dialect: Dialect, config: &str, probe: &str, lines: &str) -> Self {
        let database = Self::database(dialect);
        let project = Self::project(&database.url, config, probe, lines);
        Self { host: project.serve(), project, database }
    }

    pub fn database(dialect: Dialect) -> Database {
        let database = Database::new(dialect);
        database.script("CREATE TABLE notes (id INTEGER PRIMARY KEY, n INTEGER)");
        database
    }

    pub fn project(url: &str, config: &str, probe: &str, lines: &str) -> Project {
        Project::serving(&format!(
            "  db: {{use: sql, config: {{url: '{url}', {config}}}}}\n  probe: {{use: ATOMS/probe.wasm, {probe}}}\n{lines}"
        ))
    }

    /// The ids of the committed notes.
    pub fn ids(&self) -> Vec<i64> {
        self.database.numbers("SELECT id FROM notes ORDER BY id").concat()
    }
}

/// The step that inserts a note.
pub fn insert(id: i64) -> Value {
    json!({"execute": ["INSERT INTO notes (id, n) VALUES (?, 0)", [id]]})
}

/// The hooks that test atoms have logged, in order.
pub fn hooks(log: &str) -> String {
    let hooks = log.lines().filter_map(|line| line.split_once(" hook ")?.1.split(' ').next());
    hooks.collect::<Vec<_>>().join(" ")
}

/// Runs `count` clients at once, and returns what each gave.
pub fn in_parallel<T: Send>(count: usize, client: impl Fn(usize) -> T + Sync) -> Vec<T> {
    std::thread::scope(|scope| {
        let client = &client;
        let threads: Vec<_> = (0..count).map(|index| scope.spawn(move || client(index))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

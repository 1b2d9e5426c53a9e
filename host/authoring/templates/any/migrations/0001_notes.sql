-- For SQLite. A file of the same name in `postgres/` or `mysql/` takes its place there.
CREATE TABLE notes (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    text TEXT NOT NULL
);

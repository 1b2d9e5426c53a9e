atoms:
  web:
    use: http-server
    config: {addresses: ["http://127.0.0.1:8080/"]}
  database:
    use: sql
    config: {url: "sqlite:notes.db", schema: create}
  notes:
    use: ../../../../target/atoms/notes.wasm

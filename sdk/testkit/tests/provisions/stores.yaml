atoms:
  web:
    use: http-server
    config: {addresses: ["http://127.0.0.1:1/"]}
  current:
    use: sql
    config: {url: "sqlite:${folder}/current.db", migrations: ../datasets/migrations}
  archive:
    use: sql
    config: {url: "${archive-url}", migrations: ../datasets/migrations}
  documents:
    use: files
    config: {path: "${folder}/documents"}
  probe:
    use: ../../../../target/atoms/probe.wasm
    inject: {sql: ^current}

variables:
  label: ""

atoms:
  web:
    use: http-server
    config: {addresses: ["http://127.0.0.1:1/"]}
  database:
    use: sql
    config:
      url: ${database-url:-sqlite:precious.db}
      migrations: ../datasets/migrations
  probe:
    use: ../../../../target/atoms/probe.wasm
    inject: {peer: ^other}
    config:
      label: ${label}
      hooks:
        in-a-scope: [{execute: "INSERT INTO people (id, name) VALUES (1, 'Ada')"}]
        by-itself: [{fail: it is a holiday}]
  other:
    use: ../../../../target/atoms/probe.wasm
    mount: /other
    inject: {peer: none}

atoms:
  web:
    use: http-server
    config: {addresses: ["http://127.0.0.1:1/"]}
  database:
    use: sql
    config: {url: "sqlite:shop.db", schema: create}
  shop:
    use: ../../../../target/atoms/shop.wasm

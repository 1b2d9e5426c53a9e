# The bank as a web service.
exec:
  - ledger.yaml

variables:
  port: 8080

atoms:
  web:
    use: http-server
    config:
      addresses: ["http://127.0.0.1:${port}/bank"]
      idempotency: {data-source: ^database}

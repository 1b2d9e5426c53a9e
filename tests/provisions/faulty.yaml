# An atom that misbehaves on request.
variables:
  port: 8080

atoms:
  web:
    use: http-server
    config:
      addresses: ["http://127.0.0.1:${port}/"]

  faulty:
    use: ../../target/atoms/faulty.wasm
    mount: /faulty
    limits: {deadline: 1s}

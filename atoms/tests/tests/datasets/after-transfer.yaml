accounts:
  - {id: 1, version: 2, owner: Ada, balance: 750}
  - {id: 2, version: 2, owner: Ben, balance: 250}
transfers:
  - {id: 1, from_account: 1, to_account: 2, amount: 250}

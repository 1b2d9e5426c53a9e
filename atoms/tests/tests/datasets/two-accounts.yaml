accounts:
  - {id: 1, owner: Ada, balance: 1000}
  - {id: 2, owner: Ben, balance: 0}
transfers: []

products:
  - {id: 1, version: 1, product name: Tea, stock: 5}

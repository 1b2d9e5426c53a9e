people:
  - {id: 1, name: Ada}

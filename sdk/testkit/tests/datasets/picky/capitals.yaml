PEOPLE:
  - {id: 1, name: Ada}

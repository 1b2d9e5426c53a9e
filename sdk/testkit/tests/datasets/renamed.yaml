people:
  - {id: 1, name: Alma}
  - {id: 2, name: Ben}

people:
  - {id: 1, name: Alma}

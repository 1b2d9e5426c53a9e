people:
  - {id: 1, name: René}

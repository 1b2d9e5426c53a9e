people:
  - {id: 1, nmae: Ada}

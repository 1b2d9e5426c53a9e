note:
  - {text: It works.}

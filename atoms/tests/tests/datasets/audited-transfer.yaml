audit_entries:
  - {what: transfer from 1 to 2, cents: 250}

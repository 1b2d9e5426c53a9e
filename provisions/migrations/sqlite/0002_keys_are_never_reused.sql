-- Without AUTOINCREMENT, SQLite gives a new row the key of a deleted one. Adding it takes a rebuild.
CREATE TABLE new_accounts (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    version BIGINT NOT NULL DEFAULT 1,
    owner VARCHAR(200) NOT NULL,
    balance BIGINT NOT NULL CONSTRAINT no_overdraft CHECK (balance >= 0)
);
INSERT INTO new_accounts SELECT id, version, owner, balance FROM accounts;
DROP TABLE accounts;
ALTER TABLE new_accounts RENAME TO accounts;

CREATE TABLE new_transfers (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    from_account BIGINT NOT NULL REFERENCES accounts (id),
    to_account BIGINT NOT NULL REFERENCES accounts (id),
    amount BIGINT NOT NULL
);
INSERT INTO new_transfers SELECT id, from_account, to_account, amount FROM transfers;
DROP TABLE transfers;
ALTER TABLE new_transfers RENAME TO transfers;

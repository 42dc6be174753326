-- +goose Up
CREATE TABLE idempotency_keys (
    id          TEXT     NOT NULL PRIMARY KEY,
    fingerprint TEXT     NOT NULL,
    status      INTEGER  NOT NULL,
    header      TEXT     NOT NULL,
    body        BLOB,
    repeats     INTEGER  NOT NULL,
    expires_at  DATETIME NOT NULL
);
CREATE INDEX idempotency_keys_expires_at ON idempotency_keys (expires_at);

-- +goose Down
DROP TABLE idempotency_keys;

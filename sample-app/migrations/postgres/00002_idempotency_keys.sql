-- +goose Up
CREATE TABLE idempotency_keys (
    id          varchar(64) PRIMARY KEY,
    fingerprint varchar(64) NOT NULL,
    status      integer     NOT NULL,
    header      text        NOT NULL,
    body        bytea,
    repeats     bigint      NOT NULL,
    expires_at  timestamptz NOT NULL
);
CREATE INDEX idempotency_keys_expires_at ON idempotency_keys (expires_at);

-- +goose Down
DROP TABLE idempotency_keys;

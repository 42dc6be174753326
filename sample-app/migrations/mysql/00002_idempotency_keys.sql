-- +goose Up
CREATE TABLE IF NOT EXISTS idempotency_keys (
    id          VARCHAR(64) NOT NULL PRIMARY KEY,
    fingerprint VARCHAR(64) NOT NULL,
    status      INT         NOT NULL,
    header      LONGTEXT    NOT NULL,
    body        LONGBLOB,
    repeats     BIGINT      NOT NULL,
    expires_at  DATETIME(6) NOT NULL,
    INDEX idempotency_keys_expires_at (expires_at)
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

-- +goose Down
DROP TABLE idempotency_keys;

-- +goose Up
-- Of two instances that start together, this lets only one apply each migration.
CREATE UNIQUE INDEX goose_db_version_once ON goose_db_version (version_id);

CREATE TABLE members (
    id       INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    name     TEXT    NOT NULL,
    email    TEXT    UNIQUE,
    age      INTEGER NOT NULL,
    nickname TEXT,
    version  INTEGER NOT NULL
);

CREATE TABLE items (
    id      INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    name    TEXT    NOT NULL,
    price   INTEGER NOT NULL CHECK (price >= 0),
    stock   INTEGER NOT NULL CHECK (stock >= 0),
    version INTEGER NOT NULL
);

CREATE TABLE orders (
    id         INTEGER  NOT NULL PRIMARY KEY AUTOINCREMENT,
    member_id  INTEGER  NOT NULL REFERENCES members (id),
    status     TEXT     NOT NULL,
    total      INTEGER  NOT NULL,
    created_at DATETIME NOT NULL,
    version    INTEGER  NOT NULL
);
CREATE INDEX orders_member ON orders (member_id);

CREATE TABLE order_lines (
    id       INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    order_id INTEGER NOT NULL REFERENCES orders (id),
    position INTEGER NOT NULL,
    item_id  INTEGER NOT NULL REFERENCES items (id),
    quantity INTEGER NOT NULL CHECK (quantity > 0),
    price    INTEGER NOT NULL
);
CREATE INDEX order_lines_order ON order_lines (order_id);
CREATE INDEX order_lines_item ON order_lines (item_id);

-- +goose Down
DROP TABLE order_lines;
DROP TABLE orders;
DROP TABLE items;
DROP TABLE members;
DROP INDEX goose_db_version_once;

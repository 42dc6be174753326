-- +goose Up
-- MySQL cannot roll these back, so IF NOT EXISTS lets a start that was interrupted be repeated.
-- The binary collation makes text compare as it does on the other databases.
CREATE TABLE IF NOT EXISTS members (
    id       BIGINT       NOT NULL AUTO_INCREMENT PRIMARY KEY,
    name     VARCHAR(200) NOT NULL,
    email    VARCHAR(254) UNIQUE,
    age      BIGINT       NOT NULL,
    nickname VARCHAR(200),
    version  BIGINT       NOT NULL
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

CREATE TABLE IF NOT EXISTS items (
    id      BIGINT       NOT NULL AUTO_INCREMENT PRIMARY KEY,
    name    VARCHAR(200) NOT NULL,
    price   BIGINT       NOT NULL CHECK (price >= 0),
    stock   BIGINT       NOT NULL CHECK (stock >= 0),
    version BIGINT       NOT NULL
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

CREATE TABLE IF NOT EXISTS orders (
    id         BIGINT      NOT NULL AUTO_INCREMENT PRIMARY KEY,
    member_id  BIGINT      NOT NULL,
    status     VARCHAR(20) NOT NULL,
    total      BIGINT      NOT NULL,
    created_at DATETIME(6) NOT NULL,
    version    BIGINT      NOT NULL,
    FOREIGN KEY (member_id) REFERENCES members (id)
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

CREATE TABLE IF NOT EXISTS order_lines (
    id       BIGINT NOT NULL AUTO_INCREMENT PRIMARY KEY,
    order_id BIGINT NOT NULL,
    position BIGINT NOT NULL,
    item_id  BIGINT NOT NULL,
    quantity BIGINT NOT NULL CHECK (quantity > 0),
    price    BIGINT NOT NULL,
    FOREIGN KEY (order_id) REFERENCES orders (id),
    FOREIGN KEY (item_id) REFERENCES items (id)
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

-- +goose Down
DROP TABLE order_lines, orders, items, members;

# docker compose up                            the shop on PostgreSQL, at http://127.0.0.1:8080
# docker compose --profile cluster up proxy    two shops behind HAProxy, with a streaming replica, at http://127.0.0.1:8081
# docker compose --profile failover up shop-f  the shop on three Patroni nodes, at http://127.0.0.1:8082
#
# The shop has no login, so every port is published on loopback only.

x-shop: &shop
  build:
    context: .
    args:
      GO_IMAGE: ${GO_IMAGE:-golang:1.26}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s # the shop gives requests in progress 25 s

x-shop-environment: &shop-environment
  DATABASE_URL: postgres://shop@db/shop?sslmode=disable
  PGPASSWORD: ${POSTGRES_PASSWORD:-shop} # apart from the URL, so that it needs no escaping

x-cluster-shop: &cluster-shop
  <<: *shop
  profiles: [cluster]
  environment:
    <<: *shop-environment
    REPLICA_URL: postgres://shop@replica/shop?sslmode=disable
  depends_on:
    db: {condition: service_healthy}
    replica: {condition: service_healthy}

x-postgres: &postgres
  image: ${POSTGRES_IMAGE:-postgres:15}
  restart: unless-stopped
  stop_signal: SIGINT
  ports: ["127.0.0.1::5432"] # a free port, which `docker compose port db 5432` tells
  healthcheck:
    # Over TCP, because the server that prepares a new data folder listens only on its socket.
    test: [CMD, pg_isready, --host=127.0.0.1, --username=shop]
    interval: 2s
    timeout: 4s
    start_period: 1m

x-patroni: &patroni
  image: ${PATRONI_IMAGE:-local/patroni} # `.ci/images/build patroni` makes it
  profiles: [failover]
  restart: unless-stopped

x-node: &node
  <<: *patroni
  command: [patroni, /etc/patroni/patroni.yml]
  depends_on: [etcd]
  healthcheck:
    test: [CMD, pg_isready, --host=127.0.0.1, --username=shop, --dbname=postgres]
    interval: 2s
    timeout: 4s
    start_period: 2m

x-node-environment: &node-environment
  PATRONI_SUPERUSER_USERNAME: shop
  PATRONI_SUPERUSER_PASSWORD: ${POSTGRES_PASSWORD:-shop}
  PATRONI_REPLICATION_USERNAME: replicator
  PATRONI_REPLICATION_PASSWORD: ${POSTGRES_PASSWORD:-shop}
  PATRONI_RESTAPI_USERNAME: shop
  PATRONI_RESTAPI_PASSWORD: ${POSTGRES_PASSWORD:-shop}

services:
  db:
    <<: *postgres
    command: [postgres, -c, hba_file=/etc/steward/pg_hba.conf, -c, wal_keep_size=256MB]
    environment:
      POSTGRES_USER: shop
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-shop}
    volumes:
      - db:/var/lib/postgresql/data
      - ./deploy/pg_hba.conf:/etc/steward/pg_hba.conf:ro

  shop:
    <<: *shop
    environment: *shop-environment
    ports: ["127.0.0.1:${SHOP_PORT:-8080}:8080"]
    depends_on:
      db: {condition: service_healthy}

  replica:
    <<: *postgres
    profiles: [cluster]
    user: postgres
    entrypoint: [sh, /etc/steward/replica.sh]
    environment:
      PRIMARY_HOST: db
      PGUSER: shop
      PGPASSWORD: ${POSTGRES_PASSWORD:-shop}
    volumes:
      - replica:/var/lib/postgresql/data
      - ./deploy/replica.sh:/etc/steward/replica.sh:ro
    depends_on:
      db: {condition: service_healthy}

  shop-a: *cluster-shop
  shop-b: *cluster-shop

  proxy:
    image: ${HAPROXY_IMAGE:-haproxy:2.6}
    profiles: [cluster]
    restart: unless-stopped
    ports: ["127.0.0.1:${PROXY_PORT:-8081}:8080"]
    volumes:
      - ./deploy/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro
    depends_on:
      shop-a: {condition: service_healthy}
      shop-b: {condition: service_healthy}

  etcd:
    <<: *patroni
    command: [etcd, --data-dir=/var/lib/postgresql/data/etcd, --enable-v2=true,
              --listen-client-urls=http://0.0.0.0:2379, --advertise-client-urls=http://etcd:2379]
    volumes:
      - etcd:/var/lib/postgresql/data

  pg1:
    <<: *node
    environment:
      <<: *node-environment
      PATRONI_NAME: pg1
      PATRONI_POSTGRESQL_CONNECT_ADDRESS: pg1:5432
      PATRONI_RESTAPI_CONNECT_ADDRESS: pg1:8008
    volumes:
      - pg1:/var/lib/postgresql/data
      - ./deploy/patroni.yml:/etc/patroni/patroni.yml:ro

  pg2:
    <<: *node
    environment:
      <<: *node-environment
      PATRONI_NAME: pg2
      PATRONI_POSTGRESQL_CONNECT_ADDRESS: pg2:5432
      PATRONI_RESTAPI_CONNECT_ADDRESS: pg2:8008
    volumes:
      - pg2:/var/lib/postgresql/data
      - ./deploy/patroni.yml:/etc/patroni/patroni.yml:ro

  pg3:
    <<: *node
    environment:
      <<: *node-environment
      PATRONI_NAME: pg3
      PATRONI_POSTGRESQL_CONNECT_ADDRESS: pg3:5432
      PATRONI_RESTAPI_CONNECT_ADDRESS: pg3:8008
    volumes:
      - pg3:/var/lib/postgresql/data
      - ./deploy/patroni.yml:/etc/patroni/patroni.yml:ro

  shop-f:
    <<: *shop
    profiles: [failover]
    environment:
      <<: *shop-environment
      DATABASE_URL: postgres://shop@pg1,pg2,pg3/postgres?sslmode=disable&target_session_attrs=read-write
    ports: ["127.0.0.1:${FAILOVER_PORT:-8082}:8080"]
    depends_on:
      pg1: {condition: service_healthy}
      pg2: {condition: service_healthy}
      pg3: {condition: service_healthy}

volumes:
  db:
  replica:
  etcd:
  pg1:
  pg2:
  pg3:

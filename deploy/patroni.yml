# One node of a PostgreSQL cluster that fails over by itself. Its name, addresses and passwords come from PATRONI_* variables.
scope: shop

# This is version 2 of etcd's API. Through version 3, Patroni 3.0.2 renews its claim without checking that it still holds it,
# so a primary that wakes from a freeze can depose its successor, whose commits are then lost.
etcd:
  hosts: etcd:2379

restapi:
  listen: 0.0.0.0:8008

bootstrap:
  dcs:
    # A primary that has not renewed its claim for ttl seconds is replaced. It steps down sooner, as long as
    # loop_wait + 2 * retry_timeout is at most ttl.
    ttl: 20
    loop_wait: 2
    retry_timeout: 5
    # A commit waits for one standby, and only that standby can be promoted.
    synchronous_mode: true
    # Without this, a primary that has lost both standbys would acknowledge commits that it alone has.
    synchronous_mode_strict: true
    postgresql:
      use_pg_rewind: true
  initdb:
    - encoding: UTF8
    - locale: C.UTF-8
    - data-checksums

postgresql:
  listen: 0.0.0.0:5432
  data_dir: /var/lib/postgresql/data/node
  pgpass: /tmp/pgpass
  use_unix_socket: true
  # A former primary that cannot be rewound copies its successor instead.
  remove_data_directory_on_rewind_failure: true
  basebackup:
    checkpoint: fast
  parameters:
    unix_socket_directories: /run/postgresql
    password_encryption: scram-sha-256
  pg_hba:
    - local all all trust
    - local replication all trust
    - host all all all scram-sha-256
    - host replication all all scram-sha-256

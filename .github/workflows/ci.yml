# Each command runs without the variable CI, which would make it demand the Chinook data. That is not in the repository.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

env:
  POSTGRES_IMAGE: postgres:15
  MARIADB_IMAGE: mariadb:10.11

jobs:
  checks:
    name: ${{ matrix.name }}
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: Lint, steps: lint workflow api footprint }
          - { name: Tests, steps: plain bench }
          - { name: Race detector, steps: race }
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-go@v6
        with:
          go-version: "1.26"
          cache-dependency-path: "**/go.sum"
      - run: env -u CI .ci/run ${{ matrix.steps }}

  # The servers are started with docker run, so that they can be given more connections than their defaults allow.
  servers:
    name: ${{ matrix.image }}
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - image: postgres:15
            arguments: -c max_connections=300 -c fsync=off
            ready: pg_isready
            kind: postgres
            dsn: STEWARD_POSTGRES_DSN=postgres://postgres:ci@127.0.0.1:5432/postgres?sslmode=disable
          - image: mariadb:10.11
            arguments: --max-connections=300 --innodb-flush-log-at-trx-commit=0
            ready: mariadb-admin --password=ci ping
            kind: mariadb
            dsn: STEWARD_MYSQL_DSN=mysql://root:ci@127.0.0.1:3306/ci
          - image: mysql:8.4
            arguments: --max-connections=300 --innodb-flush-log-at-trx-commit=0 --skip-log-bin
            ready: mysqladmin --password=ci ping
            kind: mariadb # the suites' name for whichever server STEWARD_MYSQL_DSN points to
            dsn: STEWARD_MYSQL_DSN=mysql://root:ci@127.0.0.1:3306/ci
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-go@v6
        with:
          go-version: "1.26"
          cache-dependency-path: "**/go.sum"
      - name: Start the server
        run: |
          docker run --detach --name server --publish 127.0.0.1:5432:5432 --publish 127.0.0.1:3306:3306 \
            -e POSTGRES_PASSWORD=ci -e MYSQL_ROOT_PASSWORD=ci -e MYSQL_DATABASE=ci ${{ matrix.image }} ${{ matrix.arguments }}
          # An image first prepares its data with a server that does not listen on TCP.
          timeout 120 sh -c 'until docker exec server ${{ matrix.ready }} --host=127.0.0.1; do sleep 1; done'
      - name: Test
        run: env -u CI STEWARD_DATABASES=${{ matrix.kind }} '${{ matrix.dsn }}' go test -count=1 -timeout=30m ./...
      - name: Show the server's log
        if: failure()
        run: docker logs --tail 200 server

// Package pctxtest gives each test a database of its own, and counts the SQL that the code under test sends.
//
// [SQLite] needs nothing but Go. For PostgreSQL, MySQL or MariaDB, make one [Server] in TestMain and take a database
// from it in each test; package containers starts such a server in Docker. Tests commit for real, so they see deferred
// constraints and other transactions as production does, and they may run in parallel.
//
// A [Recorder] holds the statements of every unit of work that it observes, which turns an N+1 query or a needless
// UPDATE into a failing test.
package pctxtest

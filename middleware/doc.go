// Package middleware makes each HTTP request one unit of work, for chi and plain net/http alike.
//
// [Transaction] puts a Manager in the request's context, runs the handler, commits, and only then
// lets the response out, so a success that a client sees is already saved. A status of 400 or more,
// a panic, a cancelled request or [SkipCommit] rolls back. When the commit fails, the client gets an RFC 9457
// problem and none of the handler's headers or body. [TransactionWith] adds isolation levels,
// read-only routes, writes that survive a 4xx, replay after a conflict, and [Idempotency] keys.
//
// The surprise is the early commit. A handler that flushes, hijacks the connection or outgrows the
// buffer commits at that moment. It can still read and load lazily, holding no connection in
// between, but a change made from then on is saved only inside [pctx.Factory.Run]. Any other is
// logged as an error.
package middleware

// Package web takes HTTP requests to entities and back: binding, validation, problem replies and OpenAPI.
//
// Everything here runs behind middleware.Transaction. There are three ways in, from most done for you to least:
//
//   - [Mount] serves a repository as a REST [Resource], with entity tags, merge patches, filters and pages.
//   - [Handle] serves a function from one Go type to another, for all that is not CRUD. [HandleList] does so for a query.
//   - [Decode], [View], [Reply] and [Error] serve a plain [net/http.Handler], on any router.
//
// The first two add their routes to an [API], which describes them in an OpenAPI 3.1 document. Bad wiring
// panics at start-up and names the cure.
//
// Input is strict where silence would lose data. A key that is unknown, repeated or in another case is a 400,
// and null for a field that cannot hold it is a 422. It is lenient where there is one reading: a byte order mark,
// UTF-16, a declared charset and the usual spellings of a date are all read.
//
// Replies are encoded after a flush, so they show the keys and versions that it made. Every error is an RFC 9457
// [Problem], unless the API has an [ErrorFormat]. An error that is neither a Problem nor one of package pctx is logged and sent as a bare 500.
package web

// Package bridge lets this module's other packages reach parts of pctx that users have no need of. pctx fills in its
// variables when it is initialised; they deal in any because pctx imports this package and cannot be named here.
package bridge

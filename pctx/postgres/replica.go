package postgres

import (
	"github.com/steward/steward/internal/driver/pgdriver"
	"github.com/steward/steward/pctx"
)

// OpenReplica is [Open] for one of pctx.Config's Replicas. It succeeds even if the server is down, so that a lost replica
// does not keep the program from starting; the Factory uses it once it answers. A malformed DSN, or a server that refuses
// the user or the database, is still an error.
func OpenReplica(dsn string) (*pctx.Database, error) {
	return database(pgdriver.OpenReplica(dsn))
}

package pctxtest

import (
	"context"
	"errors"
	"net/url"
	"strings"

	"github.com/steward/steward/pctx/postgres"
)

// Postgres connects to a PostgreSQL server, or to a pooler that passes on any database name, as a user who may create
// databases.
func Postgres(dsn string) (*Server, error) {
	return connect(engine{open: postgres.Open, rename: renamePostgres, empty: emptyPostgres, drop: dropPostgres}, dsn)
}

func renamePostgres(dsn, database string) (string, error) {
	if strings.HasPrefix(dsn, "postgres://") || strings.HasPrefix(dsn, "postgresql://") {
		return renameURL(dsn, database)
	}
	return dsn + " dbname=" + database, nil // the last of a repeated keyword counts
}

func renameURL(dsn, database string) (string, error) {
	u, err := url.Parse(dsn)
	if err != nil {
		return "", errors.New("the server's DSN is not a valid URL") // err quotes the password
	}
	u.Path = "/" + database
	// These would override the path, and send the test to a database that is not its own.
	if query := u.Query(); query.Has("dbname") || query.Has("database") {
		query.Del("dbname")
		query.Del("database")
		u.RawQuery = strings.ReplaceAll(query.Encode(), "+", "%20")
	}
	return u.String(), nil
}

// emptyScript first ends the transactions that the test left open, whose locks would block the rest. Idle sessions
// stay, because they may be a pooler's.
const emptyScript = `DO $$
DECLARE name text;
BEGIN
	PERFORM pg_terminate_backend(pid) FROM pg_stat_activity
	WHERE datname = current_database() AND pid <> pg_backend_pid() AND backend_type = 'client backend' AND state <> 'idle';
	FOR name IN SELECT nspname FROM pg_namespace WHERE nspname !~ '^pg_' AND nspname <> 'information_schema' LOOP
		EXECUTE format('DROP SCHEMA %I CASCADE', name);
	END LOOP;
	CREATE SCHEMA public;
	GRANT USAGE ON SCHEMA public TO PUBLIC;
	EXECUTE format('ALTER DATABASE %I RESET ALL', current_database());
END $$`

func emptyPostgres(ctx context.Context, s *Server, database string) error {
	dsn, err := renamePostgres(s.dsn, database)
	if err != nil {
		return err
	}
	db, err := postgres.Open(dsn)
	if err != nil {
		return err
	}
	_, err = db.DB().ExecContext(ctx, emptyScript)
	return errors.Join(err, db.Close())
}

func dropPostgres(ctx context.Context, s *Server, database string) error {
	return s.exec(ctx, "DROP DATABASE IF EXISTS "+database+" WITH (FORCE)")
}

package pctxtest

import (
	"context"
	"fmt"
	"strings"

	mysqldriver "github.com/go-sql-driver/mysql"

	"github.com/steward/steward/pctx/mysql"
)

// MySQL connects to a MySQL or MariaDB server as a user who may create databases.
func MySQL(dsn string) (*Server, error) {
	return connect(engine{open: mysql.Open, rename: renameMySQL, empty: emptyMySQL, drop: dropMySQL}, dsn)
}

func renameMySQL(dsn, database string) (string, error) {
	if strings.HasPrefix(dsn, "mysql://") || strings.HasPrefix(dsn, "mariadb://") {
		return renameURL(dsn, database)
	}
	cfg, err := mysqldriver.ParseDSN(dsn)
	if err != nil {
		return "", err
	}
	cfg.DBName = database
	return cfg.FormatDSN(), nil
}

func emptyMySQL(ctx context.Context, s *Server, database string) error {
	if err := dropMySQL(ctx, s, database); err != nil {
		return err
	}
	return s.exec(ctx, "CREATE DATABASE "+database)
}

func dropMySQL(ctx context.Context, s *Server, database string) error {
	// A transaction that the test left open holds a metadata lock, for which DROP would wait.
	var sessions []uint64
	err := s.admin.DB().SelectContext(ctx, &sessions, "SELECT id FROM information_schema.processlist WHERE db = ?", database)
	if err != nil {
		return err
	}
	for _, id := range sessions {
		_ = s.exec(ctx, fmt.Sprint("KILL ", id)) // fails for a session that has ended since
	}
	return s.exec(ctx, "DROP DATABASE IF EXISTS "+database)
}

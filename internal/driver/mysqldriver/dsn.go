package mysqldriver

import (
	"cmp"
	"errors"
	"net"
	"net/url"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"
)

const connectTimeout = 5 * time.Second

// Parsers quote what they could not read, and in a malformed DSN that may be part of the password. So none of their
// errors is passed on, and no part of a doubtful DSN is used.
var (
	errURL = errors.New("the URL is malformed; write mysql://user:password@host:port/database, " +
		"and percent-encode any of / ? # @ % in the password")
	errDSN = errors.New("the DSN is malformed or has a bad option; write mysql://user:password@host:port/database " +
		"or user:password@tcp(host:port)/database, with the options of go-sql-driver/mysql after a ?")
	errNoDatabase = errors.New("the DSN names no database; end it with /database")
)

// parseDSN returns the DSN's configuration, with the settings that the driver relies on.
func parseDSN(dsn string) (*mysql.Config, error) {
	parse := parseNative
	if scheme, _, ok := strings.Cut(dsn, "://"); ok && !strings.ContainsAny(scheme, ":@/") {
		parse = parseURL
	}
	cfg, err := parse(dsn)
	if err != nil {
		return nil, err
	}
	if cfg.DBName == "" {
		return nil, errNoDatabase
	}
	cfg.ClientFoundRows, cfg.ParseTime, cfg.Loc, cfg.ColumnsWithAlias = true, true, time.UTC, false
	cfg.Timeout = cmp.Or(cfg.Timeout, connectTimeout)
	if !strings.HasPrefix(cfg.Collation, "utf8mb4_") {
		cfg.Collation = ""
	}
	options := []mysql.Option{
		mysql.Charset("utf8mb4", cfg.Collation), mysql.AddParam("time_zone", "'+00:00'"), mysql.AddParam("autocommit", "1"),
	}
	if _, given := cfg.Params["sql_mode"]; !given {
		options = append(options, mysql.AddParam("sql_mode", "'STRICT_ALL_TABLES,ERROR_FOR_DIVISION_BY_ZERO,NO_ENGINE_SUBSTITUTION'"))
	}
	if _, given := cfg.Params["innodb_lock_wait_timeout"]; !given {
		// Below the default commit timeout, so that a lone statement that waits for a lock gets a definite answer.
		options = append(options, mysql.AddParam("innodb_lock_wait_timeout", "20"))
	}
	return cfg, cfg.Apply(options...)
}

func parseNative(dsn string) (*mysql.Config, error) {
	cfg, err := mysql.ParseDSN(dsn)
	if err != nil || strings.Contains(cfg.DBName, "@") || strings.ContainsAny(cfg.Net, ":/") {
		return nil, errDSN
	}
	return cfg, nil
}

func parseURL(dsn string) (*mysql.Config, error) {
	u, err := url.Parse(dsn)
	if err != nil || u.Scheme != "mysql" && u.Scheme != "mariadb" || u.Hostname() == "" || u.Fragment != "" ||
		strings.Contains(u.EscapedPath(), "@") || u.User == nil && strings.Contains(u.RawQuery, "@") {
		return nil, errURL
	}
	// The driver finds the database's name after the last slash, so an option must have none.
	cfg, err := parseNative("tcp(" + net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "3306")) + ")/?" + strings.ReplaceAll(u.RawQuery, "/", "%2F"))
	if err != nil {
		return nil, err
	}
	cfg.User, cfg.DBName = u.User.Username(), strings.TrimPrefix(u.Path, "/")
	cfg.Passwd, _ = u.User.Password()
	return cfg, nil
}

package mysqldriver

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/steward/steward/internal/driver/serial"
)

// inspect learns what server it is, and checks the session's settings.
func inspect(ctx context.Context, conn *sql.Conn) (backend, error) {
	var name, setting string
	settings := map[string]string{}
	err := serial.Scan(ctx, conn, `SHOW SESSION VARIABLES WHERE Variable_name IN ('version', 'max_allowed_packet', 'autocommit',
		'tx_isolation', 'transaction_isolation', 'sql_mode', 'time_zone', 'system_time_zone', 'foreign_key_checks',
		'completion_type', 'character_set_client', 'character_set_connection', 'character_set_results')`,
		nil, []any{&name, &setting}, func() { settings[name] = setting })
	if err != nil {
		return backend{}, err
	}
	b := backend{readCommitted: cmp.Or(settings["transaction_isolation"], settings["tx_isolation"]) == "READ-COMMITTED"}
	b.maxPacket, _ = strconv.Atoi(settings["max_allowed_packet"])
	if b.mariaDB, err = checkVersion(settings["version"]); err != nil {
		return b, err
	}
	var (
		database sql.NullString
		epoch    any
	)
	if err := conn.QueryRowContext(ctx, "SELECT DATABASE(), CAST('1970-01-01' AS DATETIME)").Scan(&database, &epoch); err != nil {
		return b, err
	}
	if !database.Valid {
		return b, errNoDatabase
	}
	return b, checkSettings(settings, epoch)
}

// checkVersion refuses servers from before SKIP LOCKED, JSON_TABLE and a binary collation that does not pad.
func checkVersion(version string) (mariaDB bool, err error) {
	mariaDB = strings.Contains(version, "MariaDB")
	least, have := []int{8, 0, 17}, make([]int, 3)
	if mariaDB {
		least = []int{10, 6, 0}
	}
	if _, err := fmt.Sscanf(version, "%d.%d.%d", &have[0], &have[1], &have[2]); err != nil || slices.Compare(have, least) < 0 {
		return mariaDB, fmt.Errorf("the server's version is %s; MySQL 8.0.17 or MariaDB 10.6 is the oldest that will do", version)
	}
	return mariaDB, nil
}

func checkSettings(settings map[string]string, epoch any) error {
	var problems []error
	need := func(ok bool, problem, option string) {
		if !ok {
			problems = append(problems, fmt.Errorf("%s; put %s in the DSN", problem, option))
		}
	}
	t, parsed := epoch.(time.Time)
	need(parsed, "times are not parsed", "parseTime=true")
	need(!parsed || t.Location() == time.UTC, "times are not read as UTC", "loc=UTC")
	zone := settings["time_zone"]
	if zone == "SYSTEM" {
		zone = settings["system_time_zone"]
	}
	need(zone == "+00:00" || zone == "UTC" || zone == "Etc/UTC", "the session's time zone is not UTC", "time_zone=%27%2B00%3A00%27")
	need(settings["character_set_client"] == "utf8mb4" && settings["character_set_connection"] == "utf8mb4" &&
		settings["character_set_results"] == "utf8mb4", "the connection cannot carry all of Unicode", "charset=utf8mb4")
	mode := settings["sql_mode"]
	need(strings.Contains(mode, "STRICT_") && !strings.Contains(mode, "EMPTY_STRING_IS_NULL"),
		"the sql_mode lets the server alter values silently", "sql_mode=%27STRICT_ALL_TABLES%27")
	need(settings["autocommit"] == "ON", "every read would begin a transaction", "autocommit=1")
	need(settings["completion_type"] == "NO_CHAIN", "COMMIT would do more than commit", "completion_type=0")
	need(settings["foreign_key_checks"] == "ON", "foreign keys are off", "foreign_key_checks=1")
	return errors.Join(problems...)
}

// checkFoundRows tries an update that changes nothing, since no variable shows the client's flag. The caller closes the
// connection, which drops the table.
func checkFoundRows(ctx context.Context, conn *sql.Conn) error {
	var result sql.Result
	for _, statement := range []string{
		"CREATE TEMPORARY TABLE steward_found_rows (id INT PRIMARY KEY, n INT)",
		"INSERT INTO steward_found_rows VALUES (1, 1)",
		"UPDATE steward_found_rows SET n = 1 WHERE id = 1",
	} {
		var err error
		if result, err = conn.ExecContext(ctx, statement); err != nil {
			return fmt.Errorf("checking for clientFoundRows takes a temporary table; grant CREATE TEMPORARY TABLES, or use Open: %w", err)
		}
	}
	if matched, _ := result.RowsAffected(); matched != 1 {
		return errors.New("an update that changes nothing would look stale; put clientFoundRows=true in the DSN")
	}
	return nil
}

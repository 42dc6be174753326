package pgdriver

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/steward/steward/internal/driver"
)

// refusal turns the server's failure of the current statement into the batch's error.
func (a *answers) refusal(server *pgconn.PgError) error {
	err := classifyServer(server, server)
	if a.cancelled && server.Code == "57014" {
		err.Err = fmt.Errorf("rolled back after the commit timeout of %v, most likely waiting for a lock: %w", a.commitTimeout(), server)
	}
	st := a.describing
	switch {
	case a.at < len(a.queue):
		st = &a.queue[a.at]
	case a.lone: // at its commit
		st, a.bound = &a.queue[a.at-1], true
	case st == nil:
		return err
	}
	if st.write != nil {
		if n, ok := a.signal(server, staleSignal); ok && st.guarded && n >= 1 && n <= st.rows {
			return &driver.StaleError{Write: st.write, Row: st.first + n - 1}
		}
		if err.Write = st.write; !st.bulk {
			err.Row = st.first
		}
	}
	if a.curable = a.learn(st, server); a.curable {
		err.Class = driver.Retryable
	}
	if server.Code == "26000" {
		err.Err = fmt.Errorf("%w; behind a transaction pooler, add default_query_exec_mode=exec to the DSN", server)
	}
	return err
}

// signal reads the number from a cast that one of the driver's statements failed on purpose. A parameter that spells
// the same words fails earlier, when it is bound.
func (a *answers) signal(server *pgconn.PgError, words string) (int, bool) {
	_, rest, found := strings.Cut(server.Message, words)
	if !found || !a.bound || server.Code != "22P02" {
		return 0, false
	}
	n, err := strconv.Atoi(rest[:len(rest)-len(strings.TrimLeft(rest, "0123456789"))])
	return n, err == nil
}

// learn drops whatever cached knowledge a failure casts doubt on, and reports whether a new attempt may fare better.
func (a *answers) learn(st *statement, server *pgconn.PgError) bool {
	reused := st.prepared.name != "" && st.reused
	mistyped := server.Code == "42804" || server.Code == "42883"
	reshaped := server.Routine == "RevalidateCachedQuery" || server.Routine == "PortalSetResultFormat"
	if reused && (server.Code == "26000" || reshaped || mistyped && !a.bound) {
		a.driver.outdate()
		return true
	}
	if !a.bound && strings.HasPrefix(server.Code, "22") {
		// A prepared statement keeps its parameters' types, even after their columns have been widened.
		a.forget(st.text)
		a.driver.paramTypes.delete(st.text.sql)
	}
	if st.write == nil {
		return false
	}
	shape := st.write.Shape
	// A role may lack the right to call set_config, and a distributed table may not take it in RETURNING.
	if st.carries && (server.Code == "0A000" || strings.Contains(server.Message, "set_config") && strings.HasPrefix(server.Code, "42")) {
		textsOf(shape).uncarried.Store(true)
		return true
	}
	if st.bulk && shape.Generated != nil {
		a.driver.keySources.delete(keyColumn{shape.Table, shape.Generated.Name})
		if _, ok := a.signal(server, keysSignal); ok {
			return true
		}
	}
	// Rules rule out WITH, some types have no arrays, and arrays take their types from columns that a role may not read.
	// A trigger may not change a row that its own statement has yet to reach (27000).
	unsuited := server.Code == "0A000" && !a.bound || st.bulk && server.Code == "27000" ||
		st.bulk && (server.Routine == "aclcheck_error" || !a.bound && (mistyped || server.Code == "42704" || server.Code == "42P10"))
	if unsuited && (st.bulk || st.guarded) {
		textsOf(shape).simple.Store(true)
		return true
	}
	return false
}

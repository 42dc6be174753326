package pgdriver

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/steward/steward/internal/driver"
)

// answers reads the server's side of one trip.
type answers struct {
	*sender
	at       int   // the statement being answered
	bound    bool  // the server has accepted its parameters
	received int   // rows of its result so far
	count    int64 // rows that the last finished statement returned or affected

	failure   error // the first; later statements may have run, but their results are dropped
	refused   bool  // the server has failed a statement, and so commits nothing
	cancelled bool  // the driver has asked it to cancel a trip that commits
	impatient bool  // it has warned that it no longer waits for a synchronous standby
}

// read reads to the end of the trip. It returns an error only if the connection can no longer be used.
func (a *answers) read() error {
	for {
		message, err := a.pg.ReceiveMessage(context.Background())
		if err != nil {
			return err
		}
		switch m := message.(type) {
		case *pgproto3.DataRow:
			if a.failure == nil && a.at < len(a.queue) {
				a.fail(a.dataRow(&a.queue[a.at], m.Values))
			}
		case *pgproto3.ParseComplete:
			if a.at < len(a.queue) && a.queue[a.at].parses {
				a.queue[a.at].prepared.parsed = true
			}
		case *pgproto3.BindComplete:
			a.bound = true
		case *pgproto3.ParameterDescription:
			if a.at < len(a.queue) && a.queue[a.at].parses && a.queue[a.at].bulk {
				a.queue[a.at].prepared.parameters = slices.Clone(m.ParameterOIDs)
			} else {
				a.paramTypes = slices.Clone(m.ParameterOIDs)
			}
		case *pgproto3.RowDescription:
			a.describe(m.Fields)
		case *pgproto3.NoData:
			a.describe(nil)
		case *pgproto3.CommandComplete:
			a.complete(m.CommandTag)
		case *pgproto3.EmptyQueryResponse:
			a.complete(nil)
		case *pgproto3.NoticeResponse:
			a.impatient = a.impatient || m.Routine == "SyncRepWaitForLSN"
		case *pgproto3.ErrorResponse:
			server := pgconn.ErrorResponseToPgError(m)
			if endsSession(server) {
				return server
			}
			a.refused = true
			if a.failure == nil && !a.batch.Committed {
				a.fail(a.refusal(server))
			}
			if a.cancelled {
				return nil
			}
		case *pgproto3.CopyInResponse, *pgproto3.CopyBothResponse:
			err := errors.New("COPY FROM STDIN cannot run in a unit of work; use pgx through DB()")
			a.fail(err)
			return err
		case *pgproto3.ReadyForQuery:
			a.ready()
			return nil
		}
	}
}

// endsSession also holds for a pooler's report that it has lost the server, which some send as a plain ERROR.
func endsSession(e *pgconn.PgError) bool {
	severity := e.SeverityUnlocalized
	if severity == "" {
		severity = e.Severity
	}
	return severity != "ERROR" || strings.HasPrefix(e.Code, "08") && e.Routine == "" || e.Code == "40003"
}

// fail records the trip's first failure.
func (a *answers) fail(err error) {
	if err == nil || a.failure != nil {
		return
	}
	a.failure = err
	if a.at < len(a.queue) {
		a.trace(a.at, int64(a.received), err)
	} else if a.lone {
		a.trace(a.at-1, 0, err)
	}
}

func (a *answers) describe(fields []pgproto3.FieldDescription) {
	if a.at >= len(a.queue) {
		return
	}
	p := a.queue[a.at].prepared
	if p.described = true; len(p.results) != len(fields) {
		p.columns, p.results = make([]string, len(fields)), make([]result, len(fields))
	}
	for i, field := range fields {
		if p.columns[i] != string(field.Name) {
			p.columns[i] = string(field.Name)
		}
		p.results[i] = result{oid: field.DataTypeOID, binary: field.Format == pgproto3.BinaryFormat}
		if p.results[i].binary && !readsBinary(field.DataTypeOID) && a.failure == nil {
			a.driver.outdate()
			a.curable = true
			a.fail(failure(driver.Retryable, fmt.Errorf("the column %s has changed its type since the statement was prepared", field.Name)))
		}
	}
}

// announce gives a query the names of its columns.
func (a *answers) announce(st *statement) error {
	if st.query == nil || st.query.Columns == nil {
		return nil
	}
	a.irrevocable = true
	return st.query.Columns(slices.Clone(st.prepared.columns))
}

func (a *answers) dataRow(st *statement, fields [][]byte) error {
	if a.received++; a.received == 1 {
		if err := a.announce(st); err != nil {
			return err
		}
	}
	if !st.hasResult() || st.write == nil && st.query.Row == nil {
		return nil
	}
	a.row = slices.Grow(a.row[:0], len(fields))[:len(fields)]
	if err := a.decoder.decodeRow(a.row, fields, st.prepared.results); err != nil {
		return err
	}
	if st.write != nil {
		acceptRow(a.batch, st, a.row)
		return nil
	}
	a.irrevocable = a.irrevocable || !st.internal
	return st.query.Row(a.row)
}

func (a *answers) complete(tag []byte) {
	if a.at >= len(a.queue) {
		return
	}
	st := &a.queue[a.at]
	a.count = 0
	if i := bytes.LastIndexByte(tag, ' '); i >= 0 && i+1 < len(tag) && tag[i+1] <= '9' {
		a.count, _ = strconv.ParseInt(string(tag[i+1:]), 10, 64) // a tag with no number counts nothing
	}
	failedEarlier := a.failure != nil
	switch {
	case a.commits && !a.lone && a.at == len(a.queue)-1:
		if string(tag) == "COMMIT" {
			a.commit()
		} else {
			a.fail(failure(driver.Other, errors.New("the server rolled the transaction back, because a statement in it had failed")))
		}
	case failedEarlier:
	case st.write != nil:
		a.fail(a.checkWrite(st))
	case st.query != nil:
		st.query.Affected = a.count
		if a.received == 0 {
			a.fail(a.announce(st))
		}
	}
	// A lone statement can yet fail, at a deferred constraint.
	if a.failure == nil && !a.lone || failedEarlier && a.batch.Committed {
		a.trace(a.at, a.count, nil)
	}
	a.at, a.bound, a.received = a.at+1, false, 0
}

func (a *answers) checkWrite(st *statement) error {
	shape := st.write.Shape
	switch {
	case st.guarded || st.bulk && shape.Generated != nil:
		a.count = int64(st.rows)
	case mustMatch(shape) && a.count == 0:
		a.refused = a.lone // it changed nothing, so there is nothing to call committed
		return &driver.StaleError{Write: st.write, Row: st.first}
	case shape.Op == driver.Insert && !shape.Lenient && a.received == 0 && (shape.Generated != nil || len(shape.Returning) > 0):
		return &driver.Error{Write: st.write, Row: st.first,
			Err: fmt.Errorf("an insert into %s returned no row; a trigger or rule that takes over the insert must return it", shape.Table)}
	}
	return nil
}

// commit takes the server's word for a commit, unless that was cancelled. Cancelling ends the wait for a synchronous
// standby, and the server then reports success, with a warning that client_min_messages can hold back.
func (a *answers) commit() {
	switch {
	case a.cancelled:
		a.fail(failure(driver.CommitUnknown, fmt.Errorf("the commit was cancelled after %v, and may not have been confirmed by a standby", a.commitTimeout())))
	case a.impatient:
		a.fail(failure(driver.CommitUnknown, errors.New("the commit was not confirmed by a standby, because the wait for it was cancelled")))
	default:
		a.batch.Committed = true
	}
}

func (a *answers) ready() {
	if a.refused {
		return
	}
	if a.lone {
		if a.commit(); a.failure == nil {
			a.trace(a.at-1, a.count, nil)
		}
	}
	tookEffect := func(st statement) bool { return !st.internal && (!st.binary || !a.curable) }
	if a.pg.TxStatus() == txIdle && slices.ContainsFunc(a.queue, tookEffect) {
		a.irrevocable = true
	}
}

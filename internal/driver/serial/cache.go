package serial

import (
	"context"
	sqldriver "database/sql/driver"
	"time"
)

const (
	// maxStatements keeps a hundred connections below MySQL's default max_prepared_stmt_count of 16,382.
	maxStatements = 128
	// maxCachedText bounds memory, since a prepared statement grows with its text.
	maxCachedText = 256 << 10
)

// RawConn is what the connections of both drivers offer.
type RawConn interface {
	sqldriver.Conn
	sqldriver.ConnBeginTx
	sqldriver.ConnPrepareContext
	sqldriver.ExecerContext
	sqldriver.QueryerContext
	sqldriver.Pinger
	sqldriver.SessionResetter
	sqldriver.Validator
}

type prepared interface {
	sqldriver.Stmt
	sqldriver.StmtExecContext
	sqldriver.StmtQueryContext
}

// Session is a connection with the statements prepared on it. A connector that returns a type which embeds a Session
// makes those statements last as long as the connection; on any other pool they last for one batch.
type Session struct {
	RawConn

	opened     time.Time
	statements map[string]*cached
	text       int    // the length of the keys of statements
	clock      uint64 // counts uses

	// Buffers that each statement reuses.
	args   []sqldriver.NamedValue
	fields []sqldriver.Value
}

type cached struct {
	stmt prepared
	used uint64
}

// NewSession returns a Session on conn.
func NewSession(conn RawConn) *Session {
	return &Session{RawConn: conn, opened: time.Now(), statements: map[string]*cached{}}
}

// sessionOwner is a connection that embeds its Session.
type sessionOwner interface{ session() *Session }

func (s *Session) session() *Session { return s }

// Unwrap returns the database driver's own connection.
func (s *Session) Unwrap() sqldriver.Conn { return s.RawConn }

// Close closes the statements first, because SQLite keeps a connection's files and locks until the last is gone.
func (s *Session) Close() error {
	s.forgetAll()
	return s.RawConn.Close()
}

// prepare returns a statement that is valid until the next call.
func (s *Session) prepare(ctx context.Context, text string) (prepared, error) {
	s.clock++
	if entry, ok := s.statements[text]; ok {
		entry.used = s.clock
		return entry.stmt, nil
	}
	for len(s.statements) >= maxStatements || len(s.statements) > 0 && s.text+len(text) > maxCachedText {
		s.forget(s.leastRecent())
	}
	stmt, err := s.PrepareContext(ctx, text)
	if err != nil {
		return nil, err
	}
	entry := &cached{stmt: stmt.(prepared), used: s.clock}
	s.statements[text] = entry
	s.text += len(text)
	return entry.stmt, nil
}

func (s *Session) leastRecent() string {
	oldest, used := "", s.clock
	for text, entry := range s.statements {
		if entry.used < used {
			oldest, used = text, entry.used
		}
	}
	return oldest
}

func (s *Session) forget(text string) {
	if entry, ok := s.statements[text]; ok {
		_ = entry.stmt.Close() // it can only repeat the statement's last error, or find the connection gone
		delete(s.statements, text)
		s.text -= len(text)
	}
}

func (s *Session) forgetAll() {
	for text := range s.statements {
		s.forget(text)
	}
}

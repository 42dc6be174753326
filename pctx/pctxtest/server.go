package pctxtest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/steward/steward/pctx"
)

// adminTimeout bounds making, emptying or dropping a database, so that a forgotten lock fails a test and does not hang it.
const adminTimeout = time.Minute

// Server lends empty databases on one database server. It touches only databases that it created, whose names begin
// with "pctxtest_". It is safe for concurrent use.
type Server struct {
	engine engine
	dsn    string
	admin  *pctx.Database

	mu      sync.Mutex
	created []string
	idle    []string
}

// engine is what differs between kinds of server.
type engine struct {
	open   func(dsn string) (*pctx.Database, error)
	rename func(dsn, database string) (string, error)
	empty  func(ctx context.Context, s *Server, database string) error
	drop   func(ctx context.Context, s *Server, database string) error
}

func connect(e engine, dsn string) (*Server, error) {
	if dsn == "" {
		return nil, errors.New("pctxtest: the server's DSN is empty")
	}
	admin, err := e.open(dsn)
	if err != nil {
		return nil, fmt.Errorf("pctxtest: %w", err)
	}
	ctx, cancel := context.WithTimeout(context.Background(), adminTimeout)
	defer cancel()
	if err := admin.DB().PingContext(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("pctxtest: %w", err), admin.Close())
	}
	return &Server{engine: e, dsn: dsn, admin: admin}, nil
}

// Database opens an empty database that belongs to this test until it ends.
func (s *Server) Database(t testing.TB) *pctx.Database {
	t.Helper()
	return open(t, s.engine.open, s.DSN(t))
}

// DSN is [Server.Database] for code that opens the database itself. What is opened should be closed by the test's end.
func (s *Server) DSN(t testing.TB) string {
	t.Helper()
	name, err := s.take()
	if err != nil {
		t.Fatalf("pctxtest: creating a database (the user needs the right to): %v", err)
	}
	t.Cleanup(func() {
		if err := s.giveBack(name); err != nil {
			t.Errorf("pctxtest: emptying database %s: %v", name, err)
		}
	})
	dsn, err := s.engine.rename(s.dsn, name)
	if err != nil {
		t.Fatalf("pctxtest: %v", err)
	}
	return dsn
}

// take prefers a database that an earlier test gave back: on PostgreSQL, creating one costs far more than emptying one.
func (s *Server) take() (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if n := len(s.idle); n > 0 {
		name := s.idle[n-1]
		s.idle = s.idle[:n-1]
		return name, nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), adminTimeout)
	defer cancel()
	name := "pctxtest_" + strings.ToLower(rand.Text())
	if err := s.exec(ctx, "CREATE DATABASE "+name); err != nil {
		return "", err
	}
	s.created = append(s.created, name)
	return name, nil
}

func (s *Server) giveBack(name string) error {
	ctx, cancel := context.WithTimeout(context.Background(), adminTimeout)
	defer cancel()
	if err := s.engine.empty(ctx, s, name); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.idle = append(s.idle, name)
	return nil
}

func (s *Server) exec(ctx context.Context, statement string) error {
	_, err := s.admin.DB().ExecContext(ctx, statement)
	return err
}

// Close drops the databases that the Server created. Call it when the tests have ended.
func (s *Server) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), adminTimeout)
	defer cancel()
	var errs []error
	for _, name := range s.created {
		if err := s.engine.drop(ctx, s, name); err != nil {
			errs = append(errs, fmt.Errorf("pctxtest: dropping database %s: %w", name, err))
		}
	}
	s.created, s.idle = nil, nil
	return errors.Join(append(errs, s.admin.Close())...)
}

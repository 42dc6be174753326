package mysqldriver

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial/serialtest"
)

// fault is done to the next request, and says whether to pass that request on and whether to go on afterwards.
type fault func(request []byte) (deliver, survive bool)

// faultyConn is a connection to the test's server that fails on cue.
type faultyConn struct {
	net.Conn
	fault *atomic.Pointer[fault]
}

func (c faultyConn) Write(request []byte) (int, error) {
	deliver, survive := true, true
	if f := c.fault.Load(); f != nil {
		deliver, survive = (*f)(request)
	}
	if deliver {
		if n, err := c.Conn.Write(request); err != nil {
			return n, err
		}
	}
	if !survive {
		if deliver { // wait until the server has acted, and drop its answer
			_, _ = io.ReadFull(c.Conn, make([]byte, 1))
		}
		_ = c.Close()
	}
	return len(request), nil
}

// faulty returns a database whose connections suffer the fault last stored, and one that reaches it directly.
func faulty(t *testing.T) (db, direct serialtest.DB, next *atomic.Pointer[fault]) {
	cfg := tempDatabase(t)
	direct, next = serialtest.New(t, open(t, cfg.FormatDSN())), new(atomic.Pointer[fault])
	_ = mysql.SetLogger(new(mysql.NopLogger)) // it would report each cut
	network := cfg.Net
	cfg.Net = cfg.DBName
	mysql.RegisterDialContext(cfg.Net, func(ctx context.Context, addr string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, addr)
		return faultyConn{conn, next}, err
	})
	t.Cleanup(func() { mysql.DeregisterDialContext(cfg.Net) })
	return serialtest.DB{Driver: open(t, cfg.FormatDSN()), T: t}, direct, next
}

func TestCutConnectionNeverGivesAWrongOutcome(t *testing.T) {
	db, direct, next := faulty(t)
	// A new connection's requests are BEGIN, prepare, two updates and COMMIT, or prepare and a lone update.
	for rows, requests := range map[int]int{2: 5, 1: 2} {
		for cut := range 2 * requests {
			at, delivered := 1+cut/2, cut%2 == 1
			direct.Exec("DELETE FROM items", "INSERT INTO items VALUES (1, 'a', 1), (2, 'b', 1)")
			c, b, seen := db.Conn(true), serialtest.Batch(serialtest.Rename("r", serialtest.Sequence(rows)...)), 0
			next.Store(new(fault(func([]byte) (bool, bool) {
				seen++
				return seen != at || delivered, seen != at
			})))
			err := c.Send(t.Context(), b)
			c.Release()
			next.Store(nil)

			class, written := driver.Unavailable, 0
			if at == requests {
				class = driver.CommitUnknown
				if delivered {
					written = rows
				}
			}
			db.Fails(err, class)
			db.Shows("SELECT count(*) FROM items WHERE version = 2", fmt.Sprint(written))
		}
	}
}

func TestCommitOutlastsCancellationButNotItsTimeout(t *testing.T) {
	db, _, next := faulty(t)
	for name, answered := range map[string]bool{"a": true, "b": false} {
		ctx, cancel := context.WithCancel(t.Context())
		c, b := db.Conn(true), serialtest.Batch(serialtest.Insert(name))
		if !answered {
			b.CommitTimeout = 50 * time.Millisecond
		}
		next.Store(new(fault(func(request []byte) (bool, bool) {
			if !bytes.HasSuffix(request, []byte("COMMIT")) {
				return true, true
			}
			cancel()
			return answered, true
		})))
		err := c.Send(ctx, b)
		c.Release()
		cancel()
		if answered {
			db.Must(err)
		} else if e := db.Fails(err, driver.CommitUnknown); errors.Is(&e, context.DeadlineExceeded) || errors.Is(&e, context.Canceled) {
			t.Errorf("%v would pass for a rollback", e)
		}
	}
	db.Shows("SELECT name FROM items", "a")
}

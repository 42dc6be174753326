package pgdriver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/steward/steward/internal/driver"
)

const (
	// smallTrip fits any system's socket buffer. A larger trip is written while its answers are read, or else each end
	// could wait for the other to read.
	smallTrip = 8 << 10

	defaultCommitTimeout = 30 * time.Second
	cancelWait           = time.Second
)

// trip sends the queue and reads every answer. Afterwards the connection is either ready for more or closed.
func (r *sender) trip() error {
	if len(r.out) == 0 {
		return nil
	}
	defer r.clearTrip()
	if err := r.ctx.Err(); err != nil {
		return err
	}
	r.out = append(r.out, syncMessage...)
	r.closing, r.closes = slices.Delete(r.closing, 0, r.closes), 0
	r.unchecked = false
	if r.batch.Trace != nil {
		r.mark = time.Now()
	}

	// A deadline cannot be set only on a closed socket, whose next use fails anyway.
	socket := r.pg.Conn()
	if r.commits {
		if r.held && r.peek() == socketClosed {
			r.close()
			return failure(driver.Unavailable, errors.New("the connection was lost before the commit was sent"))
		}
		_ = socket.SetDeadline(time.Now().Add(r.commitTimeout()))
		r.noCancel.Store(true)
		defer func() {
			_ = socket.SetDeadline(time.Time{})
			r.noCancel.Store(r.pg.IsClosed()) // pgx cancels from another goroutine, after it has marked the connection closed
		}()
	} else if r.ctx.Done() != nil {
		stop := context.AfterFunc(r.ctx, r.interrupt)
		defer func() {
			if !stop() {
				<-r.interrupted
				_ = socket.SetDeadline(time.Time{})
			}
		}()
	}
	a := answers{sender: r}
	written, err := a.exchange(socket)
	if err != nil && a.failure == nil && !r.batch.Committed {
		a.fail(a.lost(err, written))
	}
	return a.failure
}

func (r *sender) commitTimeout() time.Duration {
	return cmp.Or(r.batch.CommitTimeout, defaultCommitTimeout)
}

// exchange returns how many bytes left the process, and an error if the connection failed, which it then closes.
func (a *answers) exchange(socket net.Conn) (written int, err error) {
	var writer chan int
	if out := a.out; len(out) <= smallTrip {
		written, err = socket.Write(out)
	} else {
		done := make(chan int, 1)
		writer = done
		go func() {
			n, _ := socket.Write(out) // whatever fails a write fails the reads as well
			done <- n
		}()
	}
	if err == nil {
		err = a.read()
	}
	if errors.Is(err, os.ErrDeadlineExceeded) || pgconn.Timeout(err) {
		err = a.giveUp(socket, err)
	}
	if err != nil && !a.stalled || a.cancelled { // a cancel request that arrives late would hit the next user's statement
		a.close()
	}
	if writer != nil {
		written = <-writer
	}
	return written, err
}

// giveUp stops the server's work, unless that is or may be a wait for a standby. If a commit is at stake it listens a
// little longer, because a statement that was merely waiting for a lock now fails, and that settles the outcome.
func (a *answers) giveUp(socket net.Conn, timeout error) error {
	if !a.commits {
		a.cancel(cancelWait)
		return timeout
	}
	a.noCancel.Store(false)
	switch waits, err := a.awaitsStandby(); {
	case err != nil:
		return a.noAnswer()
	case waits:
		a.stalled = true
		return fmt.Errorf("no synchronous standby confirmed it within the commit timeout of %v: %w", a.commitTimeout(), os.ErrDeadlineExceeded)
	}
	wait := min(cancelWait, a.commitTimeout())
	a.cancelled = true
	a.cancel(wait)
	_ = socket.SetReadDeadline(time.Now().Add(wait)) // as in trip
	if a.read() != nil {
		return a.noAnswer()
	}
	return nil
}

func (a *answers) noAnswer() error {
	return fmt.Errorf("no answer within the commit timeout of %v: %w", a.commitTimeout(), os.ErrDeadlineExceeded)
}

// lost says what a failed connection means for the batch.
func (a *answers) lost(err error, written int) error {
	if !a.commits && a.ctx.Err() != nil {
		return a.ctx.Err()
	}
	if a.commits && written > a.commitAt && !a.endedBeforeCommit(err) {
		return failure(driver.CommitUnknown, fmt.Errorf("the answer to the commit was lost: %w", err))
	}
	return failure(driver.Unavailable, fmt.Errorf("the connection was lost: %w", err))
}

// endedBeforeCommit reports whether the server itself ended the session before it came to the commit. Its messages
// arrive in order, so none that it sent earlier can be missing. A pooler's (class 08) prove nothing of the kind.
func (a *answers) endedBeforeCommit(err error) bool {
	var server *pgconn.PgError
	if !errors.As(err, &server) || !strings.HasPrefix(server.Code, "57P") && server.Code != "25P03" && server.Code != "25P04" {
		return false
	}
	last := len(a.queue) - 1
	return a.at < last || a.at == last && (a.lone || !a.bound)
}

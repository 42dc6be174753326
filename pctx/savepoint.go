package pctx

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/driver"
)

// Savepoint runs fn as a part of the transaction that can fail alone. It flushes before and after fn. If fn or the second
// flush fails, or fn panics, the database and the Manager go back to where they were: entities have their old values and
// states, new ones are transient again, and those first loaded in fn are read again. The transaction can then go on.
//
// The deletes of fn are tried at its end and then held back, as before a query, so BeforeDelete runs again when they go
// out. Each savepoint copies the state of every tracked entity.
func (m *Manager) Savepoint(ctx context.Context, fn func(context.Context) error) (err error) {
	s, err := locked(ctx, m, func() (*savepoint, error) {
		if fn == nil {
			return nil, fault.New(ErrUsage, "Savepoint needs a function")
		}
		if err := m.flush(ctx, flushRequest{cause: cause{verb: "flush before savepoint"}, holds: true}); err != nil {
			return nil, err
		}
		return m.save(ctx)
	})
	if err != nil {
		return err
	}
	outcome := errPanicked
	defer func() { err = cmp.Or(m.do(ctx, func() error { return m.conclude(ctx, s, outcome) }), outcome) }()
	outcome = fn(m.factory.carry(ctx, m))
	return nil
}

var afterSavepoint = cause{verb: "flush after savepoint"}

type savepoint struct {
	name   string
	mark   track.Mark
	before transaction // its lists are only appended to
	held   []*track.Entry
}

func (m *Manager) control(ctx context.Context, sql string) error {
	return m.query(ctx, &driver.Query{SQL: sql}, request{cause: cause{verb: "savepoint"}, needsTx: true})
}

func (m *Manager) save(ctx context.Context) (*savepoint, error) {
	s := &savepoint{name: "SAVEPOINT steward_" + strconv.Itoa(m.tracker.Depth()+1), held: m.going()}
	if err := m.control(ctx, s.name); err != nil {
		return nil, err
	}
	s.mark, s.before = m.tracker.Mark(), m.tx
	return s, nil
}

// conclude keeps what was done since the savepoint, or if outcome is an error or keeping fails, goes back to it.
func (m *Manager) conclude(ctx context.Context, s *savepoint, outcome error) error {
	if m.tx.serial != s.before.serial {
		return cmp.Or(outcome, fault.New(ErrNoTransaction, "the transaction ended inside a savepoint"))
	}
	if outcome == nil {
		outcome = m.flush(ctx, flushRequest{cause: afterSavepoint, holds: true})
	}
	if outcome == nil {
		outcome = m.tryDeletes(ctx, s)
	}
	if outcome != nil {
		return m.backTo(ctx, s, outcome)
	}
	m.tracker.Release(s.mark)
	return m.control(ctx, "RELEASE "+s.name)
}

// tryDeletes sends the deletes that a savepoint has left waiting and takes them back, so that one which the database
// refuses fails the savepoint and not the commit.
func (m *Manager) tryDeletes(ctx context.Context, s *savepoint) error {
	own := func(e *track.Entry) bool { return !slices.Contains(s.held, e) }
	if !slices.ContainsFunc(m.going(), own) {
		return nil
	}
	trial, err := m.save(ctx)
	if err != nil {
		return err
	}
	return m.backTo(ctx, trial, m.flush(ctx, flushRequest{cause: afterSavepoint, holds: true, needs: own}))
}

// backTo undoes all since a savepoint, and returns outcome, or an error that has doomed the transaction.
func (m *Manager) backTo(ctx context.Context, s *savepoint, outcome error) error {
	tx := &m.tx
	if tx.serial != s.before.serial {
		return outcome
	}
	// A deadlock or serialization failure is the whole transaction's, and only running all of it again helps.
	if errors.Is(tx.doomed, ErrRetryable) && !errors.Is(tx.doomed, ErrLocked) {
		m.tracker.Release(s.mark)
		return outcome
	}
	// The function's own deadline may be what failed it.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), m.factory.config.CommitTimeout)
	defer cancel()
	tx.doomed = nil
	err := m.control(ctx, "ROLLBACK TO "+s.name)
	if err == nil {
		err = cmp.Or(m.control(ctx, "RELEASE "+s.name), m.undo(ctx, s))
	} else {
		m.tracker.Release(s.mark)
	}
	if err != nil {
		tx.doomed = errors.Join(outcome, err)
		return tx.doomed
	}
	return outcome
}

func (m *Manager) undo(ctx context.Context, s *savepoint) error {
	tx, after := &m.tx, m.afterContext(ctx)
	for _, callback := range tx.afterRollback[len(s.before.afterRollback):] {
		m.due = append(m.due, func() { callback(after) })
	}
	tx.afterCommit, tx.afterRollback, tx.records, tx.unplaced = s.before.afterCommit, s.before.afterRollback, s.before.records, s.before.unplaced

	// Hooks and eager loads follow, so each entity is read under its own scopes and no wider.
	for stale := m.tracker.Undo(s.mark); len(stale) > 0; {
		k, scoped := stale[0].Type(), scopeOf(ctx, stale[0])
		scope, _ := k.ScopeKey(scoped) // the load reports a missing tenant
		var batch []*track.Entry
		stale = slices.DeleteFunc(stale, func(e *track.Entry) bool {
			if own, _ := e.Type().ScopeKey(scopeOf(ctx, e)); e.Type() != k || own != scope {
				return false
			}
			batch = append(batch, e)
			return true
		})
		missing, err := m.reload(scoped, k, batch, "savepoint")
		if err != nil {
			return err
		}
		for _, e := range missing {
			e.Forget()
		}
	}
	return nil
}

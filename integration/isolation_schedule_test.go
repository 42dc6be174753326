package integration

import (
	"context"
	"database/sql"
	"errors"
	"regexp"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

type plainCell struct {
	ID    int64 `db:"id,pk"`
	Value int   `db:"value"`
}

type versionedCell struct {
	ID      int64 `db:"id,pk"`
	Value   int   `db:"value"`
	Version int64 `db:"version,version"`
}

// cellTable hides which of the two entities a schedule runs on.
type cellTable struct {
	name    string
	make    func(id int64, value int) any
	load    func(ctx context.Context, id int64) (entity any, value *int, err error)
	atLeast func(ctx context.Context, least int) (rows int, err error)
}

func cellTableOf[T any](f *pctx.Factory, name string, value func(*T) *int, create func(int64, int) *T) cellTable {
	cells := repo.MustNew[T, int64](f)
	return cellTable{
		name: name,
		make: func(id int64, value int) any { return create(id, value) },
		load: func(ctx context.Context, id int64) (any, *int, error) {
			e, err := cells.FindByID(ctx, id)
			if err != nil {
				return nil, nil, err
			}
			return e, value(e), nil
		},
		atLeast: func(ctx context.Context, least int) (int, error) {
			found, err := cells.Where(repo.Field(value).Ge(least)).All(ctx)
			return len(found), err
		},
	}
}

// schedule interleaves units of work on the rows (1, 10) and (2, 20). Each step has finished, or is known to wait for a
// lock, before the next one starts, so no outcome depends on timing.
type schedule struct {
	db      *testDB
	f       *pctx.Factory
	table   cellTable
	level   sql.IsolationLevel
	parties []*party
	running sync.WaitGroup
}

// party is one unit of work in a schedule. Once the database or a version check has refused it, it does no more.
type party struct {
	*schedule
	ctx     context.Context
	m       *pctx.Manager
	steps   chan func() error
	pending atomic.Int32

	saw       []int // the result of each read, in order
	committed bool
}

func (s *schedule) begin() *party {
	p := &party{schedule: s, steps: make(chan func() error, 16)}
	p.ctx, p.m = s.db.beginWith(s.f, pctx.TxOptions{Isolation: s.level})
	s.parties = append(s.parties, p)
	s.running.Go(func() {
		var failed error
		for step := range p.steps {
			if failed == nil {
				if failed = step(); failed != nil {
					_ = p.m.Rollback() // it fails only on a closed Manager
				}
			}
			p.pending.Add(-1)
		}
		if failed != nil && !errors.Is(failed, pctx.ErrStale) && !errors.Is(failed, pctx.ErrRetryable) {
			s.db.t.Errorf("a conflict gave %v, want ErrStale or ErrRetryable", failed)
		}
	})
	return p
}

func (p *party) do(step func() error) {
	p.pending.Add(1)
	p.steps <- step
	for pause := 100 * time.Microsecond; !p.settled(); pause = min(2*pause, 20*time.Millisecond) {
		must(p.db.t, p.db.ctx.Err())
		time.Sleep(pause)
	}
}

func (s *schedule) settled() bool {
	steps := func() (parties, all int) {
		for _, p := range s.parties {
			n := int(p.pending.Load())
			parties, all = parties+min(n, 1), all+n
		}
		return parties, all
	}
	busy, before := steps()
	if busy == 0 {
		return true
	}
	waiting := s.waiting()
	_, after := steps()
	return waiting == busy && after == before
}

// waiting asks how many transactions wait for a lock.
func (s *schedule) waiting() int {
	switch db := s.db; {
	case db.is(onPostgres):
		return scalar[int](db, `SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND cardinality(pg_blocking_pids(pid)) > 0`)
	case db.is(onMariaDB):
		// The tables of information_schema that tell the same are a cache, which polling keeps from being renewed.
		waits := regexp.MustCompile("TRX HAS BEEN WAITING.*\n.* of table `" + scalar[string](db, `SELECT database()`) + "`")
		return len(waits.FindAllString(db.rows(`SHOW ENGINE INNODB STATUS`)[0], -1))
	default:
		// SQLite's writers wait inside this process.
		stacks := make([]byte, 1<<20)
		return len(queuedWriter.FindAll(stacks[:runtime.Stack(stacks, true)], -1))
	}
}

var queuedWriter = regexp.MustCompile(`\[select\]:\n.*serial\.\(\*Pool\)\.queue`)

// finish lets every party run to its end, and returns the committed values of rows 1 and 2.
func (s *schedule) finish() (first, second int) {
	for _, p := range s.parties {
		close(p.steps)
	}
	s.running.Wait()
	query := `SELECT "value" FROM "` + s.table.name + `" WHERE id = ?`
	return scalar[int](s.db, query, 1), scalar[int](s.db, query, 2)
}

func (p *party) withRow(id int64, step func(entity any, value *int) error) {
	p.do(func() error {
		entity, value, err := p.table.load(p.ctx, id)
		if err != nil {
			return err
		}
		return step(entity, value)
	})
}

// read finds a row, which for a second time is answered by the identity map.
func (p *party) read(id int64) {
	p.withRow(id, func(_ any, value *int) error {
		p.saw = append(p.saw, *value)
		return nil
	})
}

// refresh reads a row from the database, whatever the identity map holds.
func (p *party) refresh(id int64) {
	p.withRow(id, func(entity any, value *int) error {
		err := p.m.Refresh(p.ctx, entity)
		if err == nil {
			p.saw = append(p.saw, *value)
		}
		return err
	})
}

// set changes a row and leaves the write to the commit.
func (p *party) set(id int64, to int) {
	p.withRow(id, func(_ any, value *int) error {
		*value = to
		return nil
	})
}

// write changes a row and flushes, since a write that is held back could disturb nobody.
func (p *party) write(id int64, to int) {
	p.set(id, to)
	p.do(func() error { return p.m.Flush(p.ctx) })
}

func (p *party) insert(id int64, value int) {
	p.do(func() error { return errors.Join(p.m.Persist(p.ctx, p.table.make(id, value)), p.m.Flush(p.ctx)) })
}

// search reads how many rows have a value of at least 30.
func (p *party) search() {
	p.do(func() error {
		n, err := p.table.atLeast(p.ctx, 30)
		if err == nil {
			p.saw = append(p.saw, n)
		}
		return err
	})
}

func (p *party) commit() {
	p.do(func() error {
		err := p.m.Commit(p.ctx)
		p.committed = err == nil
		return err
	})
}

func (p *party) rollback() { p.do(p.m.Rollback) }

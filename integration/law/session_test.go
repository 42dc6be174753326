package law

import (
	"context"
	"fmt"
	"runtime/debug"

	"github.com/steward/steward/pctx"
)

// session is one run of a script.
type session struct {
	*application
	root, ctx context.Context
	manager   *pctx.Manager
	objects   map[string]entity // by label
	detached  map[string]entity
}

// begin starts a transaction, with fresh in a new Manager.
func (s *session) begin(fresh bool) error {
	if fresh {
		if err := s.manager.Close(); err != nil {
			return err
		}
		s.manager = s.factory.Open()
	}
	s.ctx = s.manager.Context(s.root)
	return s.manager.Begin(pctx.TxOptions{})
}

func (s *session) find(ctx context.Context, label string) (err error) {
	s.objects[label], err = s.repos[kindOf(label)].find(ctx, label)
	return err
}

func (s *session) run(steps []step) error {
	for _, st := range steps {
		if err := st.run(s); err != nil {
			return fmt.Errorf("%s: %w", st.text, err)
		}
	}
	return nil
}

func (s *session) commit(steps []step) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = &panicked{r, debug.Stack()}
		}
	}()
	if err := s.begin(false); err != nil {
		return err
	}
	if err := s.run(steps); err != nil {
		return err
	}
	if err := s.manager.Commit(s.ctx); err != nil {
		return fmt.Errorf("Commit(): %w", err)
	}
	return nil
}

type panicked struct {
	value any
	stack []byte
}

func (p *panicked) Error() string { return fmt.Sprintf("panic: %v\n%s", p.value, p.stack) }

// outcome is what a script has led to.
type outcome struct {
	script *script
	err    error
	rows   *snapshot
	faults []fault // what is wrong whatever the other forms do
}

// run runs a script on the starting rows.
func (db *database) run(sc *script) outcome {
	app := db.application(sc.setup)
	db.reset(app.start.records)
	s := &session{application: app, root: withOrg(db.t.Context(), ourOrg), manager: app.factory.Open(), objects: map[string]entity{}}
	out := outcome{script: sc, err: s.commit(sc.steps)}
	if out.err != nil {
		must(db.t, s.manager.Close())
	}
	out.rows = newSnapshot(db.read())
	out.faults = s.check(out)
	must(db.t, s.manager.Close())
	return out
}

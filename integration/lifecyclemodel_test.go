package integration

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/steward/steward/pctx"
)

// memoLink makes memo a table that others refer to, whose rows are replaced in another way.
type memoLink struct {
	ID   int64          `db:"id,pk"`
	Memo pctx.Ref[memo] `db:"memo_id"`
}

// The traces leave out what JPA's providers disagree on, such as several instances taking turns at one key.
func TestRandomLifeCyclesMatchAModel(t *testing.T) {
	for name, mappings := range map[string][]pctx.Mapping{
		"alone":       {pctx.Entity[memo]{}},
		"referred to": {pctx.Entity[memo]{}, pctx.Entity[memoLink]{}},
	} {
		t.Run(name, func(t *testing.T) {
			eachDatabase(t, func(t *testing.T, db *testDB) {
				f := db.factory(mappings...)
				for seed := range uint64(150) {
					db.exec(`DELETE FROM memo`)
					db.exec(`INSERT INTO memo (id, body) VALUES (1, 'first')`)
					ctx, m := db.begin(f)
					model := &lifeModel{t: t, m: m, rows: map[int64]string{1: "first"}, held: map[*memo]*lifeEntry{}, history: []string{fmt.Sprint("seed ", seed)}}
					random := rand.New(rand.NewPCG(seed, 0))
					for step := range 30 {
						model.step(ctx, random, fmt.Sprint("step", step))
					}
					model.flush()
					model.check(m.Commit(ctx) == nil, "the commit failed: %v", m.Err())
					var want []string
					for _, id := range slices.Sorted(maps.Keys(model.rows)) {
						want = append(want, fmt.Sprint(id, "|", model.rows[id]))
					}
					got := db.rows(`SELECT id, body FROM memo ORDER BY id`)
					model.check(slices.Equal(got, want), "rows are %q, want %q", got, want)
				}
			})
		})
	}
}

// lifeModel is the life cycle written as plainly as can be.
type lifeModel struct {
	t         *testing.T
	m         *pctx.Manager
	rows      map[int64]string
	instances []*memo
	held      map[*memo]*lifeEntry
	history   []string
}

type lifeEntry struct{ stored, removed bool }

func (l *lifeModel) check(ok bool, format string, args ...any) {
	if !ok {
		l.t.Fatalf("%s\n%s", fmt.Sprintf(format, args...), strings.Join(l.history, "; "))
	}
}

// holder returns an instance with this key whose entry satisfies is.
func (l *lifeModel) holder(id int64, is func(lifeEntry) bool) *memo {
	for e, entry := range l.held {
		if e.ID == id && is(*entry) {
			return e
		}
	}
	return nil
}

func (l *lifeModel) managed(id int64) *memo {
	return l.holder(id, func(e lifeEntry) bool { return !e.removed })
}

// untouched reports whether a row has the key and no instance stands for it.
func (l *lifeModel) untouched(id int64) bool {
	_, exists := l.rows[id]
	return exists && l.holder(id, func(e lifeEntry) bool { return e.stored }) == nil
}

func (l *lifeModel) flush() {
	for e, entry := range l.held {
		if entry.removed {
			if delete(l.held, e); entry.stored {
				delete(l.rows, e.ID)
			}
		}
	}
	for e, entry := range l.held {
		l.rows[e.ID], entry.stored = e.Body, true
	}
}

func (l *lifeModel) step(ctx context.Context, random *rand.Rand, body string) {
	id := 1 + random.Int64N(2)
	if len(l.instances) < 2 || random.IntN(8) == 0 {
		l.instances = append(l.instances, &memo{ID: id, Body: body})
	}
	i := random.IntN(len(l.instances))
	e := l.instances[i]
	entry := l.held[e]
	do := func(op string) { l.history = append(l.history, fmt.Sprintf("%s #%d (key %d)", op, i, e.ID)) }

	switch op := random.IntN(12); {
	case op < 2:
		l.find(ctx, id)
	case op < 6 && !l.untouched(e.ID):
		do("persist")
		err := l.m.Persist(ctx, e)
		if other := l.managed(e.ID); other != nil && other != e {
			l.check(errors.Is(err, pctx.ErrDuplicate), "Persist gave %v, want a duplicate", err)
			break
		}
		l.check(err == nil, "Persist: %v", err)
		l.held[e] = &lifeEntry{stored: entry != nil && entry.stored}
	case op < 9 && entry != nil:
		do("remove")
		l.check(l.m.Remove(ctx, e) == nil, "Remove failed")
		entry.removed = true
	case op == 9:
		// Dropping the DELETE that makes way for a replacement would rightly end in a duplicate.
		if other := l.managed(e.ID); entry == nil || !entry.stored || other == nil || other == e {
			do("detach")
			l.m.Detach(e)
			delete(l.held, e)
		}
	case op == 10:
		l.history = append(l.history, "flush")
		l.check(l.m.Flush(ctx) == nil, "Flush: %v", l.m.Err())
		l.flush()
	default:
		do("edit")
		e.Body = body
	}
	for i, e := range l.instances {
		l.check(l.m.Contains(e) == (l.managed(e.ID) == e), "Contains(#%d) is wrong", i)
	}
}

func (l *lifeModel) find(ctx context.Context, id int64) {
	l.history = append(l.history, fmt.Sprint("find key ", id))
	found, err := pctx.Find[memo](ctx, l.m, id)
	switch want := l.managed(id); {
	case want != nil:
		l.check(found == want, "Find gave %v, %v; want the managed instance", found, err)
	case l.untouched(id):
		l.check(err == nil && found.Body == l.rows[id] && !slices.Contains(l.instances, found), "Find gave %v, %v; want the row", found, err)
		l.history = append(l.history, fmt.Sprint("which is #", len(l.instances)))
		l.instances, l.held[found] = append(l.instances, found), &lifeEntry{stored: true}
	default:
		l.check(errors.Is(err, pctx.ErrNotFound), "Find gave %v, %v; want nothing", found, err)
	}
}

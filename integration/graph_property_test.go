package integration

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/steward/steward/pctx"
)

var graphSeeds = flag.Int("graph.seeds", 12, "how many random graphs TestRandomGraphEditsMatchAModel edits")

func TestRandomGraphEditsMatchAModel(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		factories := []*pctx.Factory{
			db.factory(pctx.Entity[shelf]{}, pctx.Entity[tome]{}, pctx.Entity[mark]{}),
			db.mapOnly(pctx.Config{BatchSize: 2}, pctx.Entity[mark]{DynamicUpdate: true}, pctx.Entity[tome]{DynamicUpdate: true},
				pctx.Entity[shelf]{DynamicUpdate: true, DynamicInsert: true}),
		}
		outcomes := map[string]int{}
		for seed := range *graphSeeds {
			t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
				g := graphEditor{
					t: t, db: db.in(t), random: rand.New(rand.NewPCG(uint64(seed), 4)), keys: map[int]int64{},
					committed: graphModel{map[int]modelRow{}, map[[2]int]bool{}},
				}
				g.emptyTables()
				for range 20 {
					outcomes[g.unit(factories[seed%2])]++
				}
			})
		}
		t.Log(outcomes)
		if total := outcomes["committed"] + outcomes["inconsistent"] + outcomes["unorderable"]; total >= 200 &&
			(outcomes["committed"] < total/2 || outcomes["inconsistent"] == 0 || outcomes["unorderable"] == 0) {
			t.Errorf("the edits are too one-sided to test much: %v", outcomes)
		}
	})
}

// graphEditor makes each random edit both to entities and to the model.
type graphEditor struct {
	t      *testing.T
	db     *testDB
	random *rand.Rand
	last   int           // the latest name given out
	keys   map[int]int64 // by name, of the rows that have been flushed

	committed, flushed, now graphModel

	ctx      context.Context
	m        *pctx.Manager
	entities map[int]any
	log      []string
}

func (g *graphEditor) emptyTables() {
	g.db.exec(`UPDATE shelf SET parent_id = NULL, favourite_id = NULL`)
	g.db.exec(`DELETE FROM tome`)
	g.db.exec(`DELETE FROM shelf`)
	g.db.exec(g.db.pick("", "", "SET STATEMENT foreign_key_checks = 0 FOR ") + `DELETE FROM mark`)
}

// unit runs one unit of work, checks the database against the model, and says how the unit ended.
func (g *graphEditor) unit(f *pctx.Factory) (outcome string) {
	g.ctx, g.m = g.db.begin(f)
	defer g.m.Close()
	g.db.sent.Reset()
	g.flushed, g.now, g.entities, g.log = g.committed.clone(), g.committed.clone(), map[int]any{}, nil
	for flushes := g.random.IntN(3); flushes >= 0 && outcome == ""; flushes-- {
		for range 1 + g.random.IntN(8) {
			g.edit()
		}
		if flushes > 0 {
			outcome = g.write("Flush", g.m.Flush)
		} else if outcome = g.write("Commit", g.m.Commit); outcome == "" {
			g.committed, outcome = g.now, "committed"
		}
	}
	if outcome != "committed" && g.m.Commit(g.ctx) == nil {
		g.fail("Commit succeeded after a failure")
	}
	if got, want := slices.Sorted(slices.Values(g.db.rows(selectModelRows))), g.committed.lines(); !slices.Equal(got, want) {
		g.fail("the database has\n%q, want\n%q", got, want)
	}
	return outcome
}

// write flushes or commits, and returns the model's reason for a failure, or nothing for a success.
func (g *graphEditor) write(name string, write func(context.Context) error) (reason string) {
	g.note("%s", name)
	for _, orphan := range g.now.tomesOn(0) {
		g.now.delete(orphan)
	}
	if !consistentRows(g.now.rows) {
		reason = "inconsistent"
	} else if !g.now.reachableFrom(g.flushed, !g.db.is(onMariaDB)) {
		reason = "unorderable"
	}
	switch err := write(g.ctx); {
	case err == nil && reason == "inconsistent":
		g.fail("%s accepted %q", name, g.now.lines())
	case err != nil && reason == "":
		g.fail("%s failed, though there is an order that works: %v", name, err)
	case err != nil:
		if !errors.Is(err, pctx.ErrConstraint) && !errors.Is(err, pctx.ErrDuplicate) && !errors.Is(err, pctx.ErrTransientRef) {
			g.fail("%s failed with an error of the wrong kind: %v", name, err)
		}
		return reason
	}
	g.flushed = g.now.clone()
	for name, e := range g.entities {
		if _, stored := g.now.rows[name]; stored != g.m.Contains(e) {
			g.fail("Contains(%d) = %t", name, !stored)
		}
		switch e := e.(type) {
		case *shelf:
			g.keys[name] = e.ID
		case *tome:
			g.keys[name] = e.ID
		default:
			g.keys[name] = int64(name)
		}
	}
	return ""
}

func (g *graphEditor) note(format string, args ...any) {
	g.log = append(g.log, fmt.Sprintf(format, args...))
}

func (g *graphEditor) fail(format string, args ...any) {
	g.t.Helper()
	g.t.Fatalf("%s\nfrom %q\n%s\n%s", fmt.Sprintf(format, args...), g.committed.lines(), strings.Join(g.log, "\n"), g.db.sent)
}

func (g *graphEditor) must(err error) {
	g.t.Helper()
	if err != nil {
		g.fail("%v", err)
	}
}

// modelEntity returns the entity with this name, or nil for zero. It is found only when first needed, so that most
// associations are changed without having been loaded.
func modelEntity[T any](g *graphEditor, name int) *T {
	if name == 0 {
		return nil
	}
	if g.entities[name] == nil {
		e, err := pctx.Find[T](g.ctx, g.m, g.keys[name])
		g.must(err)
		g.entities[name] = e
	}
	return g.entities[name].(*T)
}

func modelEntities[T any](g *graphEditor, names []int) (all []*T) {
	for _, name := range names {
		all = append(all, modelEntity[T](g, name))
	}
	return all
}

// pointAt sets a reference, half of the time by key if the target has one.
func pointAt[T any](g *graphEditor, r *pctx.Ref[T], name int) {
	if _, stored := g.flushed.rows[name]; stored && g.oneIn(2) {
		g.note("  by key")
		g.must(r.SetKey(g.keys[name]))
	} else {
		r.Set(modelEntity[T](g, name))
	}
}

// wantMembers compares a collection with the model. A removed row may show until the flush.
func wantMembers[T any](g *graphEditor, c *pctx.Many[T], nameOf func(*T) int, want []int) {
	items, err := c.All(g.ctx)
	g.must(err)
	var got []int
	for _, item := range items {
		_, kept := g.now.rows[nameOf(item)]
		if _, stored := g.flushed.rows[nameOf(item)]; kept || !stored {
			got = append(got, nameOf(item))
		}
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		g.fail("the collection holds %v, want %v", got, want)
	}
}

func (g *graphEditor) oneIn(n int) bool { return g.random.IntN(n) == 0 }

// any returns one of the names, or zero if there are none.
func (g *graphEditor) any(names []int) int {
	if len(names) == 0 {
		return 0
	}
	return names[g.random.IntN(len(names))]
}

func (g *graphEditor) some(names []int) []int {
	return slices.DeleteFunc(names, func(int) bool { return !g.oneIn(3) })
}

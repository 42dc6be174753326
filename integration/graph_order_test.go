package integration

import (
	"context"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/steward/steward/pctx"
)

// A squad's captain is optional, and a cadet's squad is not.
type squad struct {
	ID      int64           `db:"id,pk,auto"`
	Name    string          `db:"name"`
	Captain pctx.Ref[cadet] `db:"captain_id,unique"`
	Version int64           `db:"version,version"`
}

type cadet struct {
	ID    int64           `db:"id,pk,auto"`
	Name  string          `db:"name"`
	Squad pctx.Ref[squad] `db:"squad_id,required"`
}

func captainedSquad(name string) (*squad, *cadet) {
	s := &squad{Name: name}
	c := &cadet{Name: name, Squad: pctx.RefTo(s)}
	s.Captain.Set(c)
	return s, c
}

const selectCaptains = `SELECT s.name, c.name, s.version FROM squad s JOIN cadet c ON c.id = s.captain_id AND c.squad_id = s.id ORDER BY 1`

func TestACycleThroughAnOptionalReferenceIsInsertedAndDeleted(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[cadet]{}, pctx.Entity[squad]{})
		a, ann := captainedSquad("a")
		b, bea := captainedSquad("b")
		for _, pair := range [][]any{{a, ann}, {bea, b}} {
			db.run(f, func(ctx context.Context, m *pctx.Manager) {
				must(t, m.Persist(ctx, pair[0]))
				must(t, m.Persist(ctx, pair[1]))
				must(t, m.Flush(ctx))
			})
			db.wantSent(counts{Insert: 2, Update: 1})
		}
		db.wantRows(selectCaptains, "a|a|1", "b|b|1")

		db.run(f, func(ctx context.Context, m *pctx.Manager) { // each takes the other's captain, who is unique
			squads, cadets := everyRow[squad](ctx, t, f), everyRow[cadet](ctx, t, f)
			for i, s := range squads {
				s.Captain.Set(cadets[1-i])
				cadets[1-i].Squad.Set(s)
			}
		})
		db.wantRows(selectCaptains, "a|b|2", "b|a|2")

		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			squads, cadets := everyRow[squad](ctx, t, f), everyRow[cadet](ctx, t, f)
			for _, e := range []any{squads[0], cadets[1], cadets[0], squads[1]} {
				must(t, m.Remove(ctx, e))
			}
		})
		db.wantRows(`SELECT id FROM squad UNION SELECT id FROM cadet`)
	})
}

func TestACycleOfRequiredReferencesNamesItsRowsAndSendsNothing(t *testing.T) {
	type chainLink struct {
		ID   int64               `db:"id,pk"`
		Next pctx.Ref[chainLink] `db:"next_id,required"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		err := db.try(db.factory(pctx.Entity[chainLink]{}), func(ctx context.Context, m *pctx.Manager) error {
			for id, next := range map[int64]int64{1: 2, 2: 3, 3: 4, 4: 2, 5: 5} {
				link := &chainLink{ID: id}
				must(t, link.Next.SetKey(next))
				must(t, m.Persist(ctx, link))
			}
			return nil
		})
		wantErr(t, err, pctx.ErrConstraint, "cycle", "chainLink 2", "chainLink 3", "chainLink 4")
		if text := fmt.Sprint(err); strings.Contains(text, "chainLink 1") || strings.Contains(text, "chainLink 5") {
			t.Errorf("a row outside the cycle is named: %s", text)
		}
		db.wantSent(counts{})
	})
}

func TestARowThatRefersToItselfIsInsertedAndDeleted(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, loop := db.factory(pctx.Entity[folder]{}), &folder{}
		loop.Parent.Set(loop)
		db.seed(f, loop)
		db.wantRows(`SELECT id, parent_id FROM folder`, "1|1")
		db.run(f, func(ctx context.Context, m *pctx.Manager) { must(t, m.Remove(ctx, find[folder](ctx, t, m, 1))) })
		db.wantRows(`SELECT id FROM folder`)
	})
}

func TestAUniqueValuePassesToANewRowThatInheritsTheLinks(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.run(twoEssays(db), func(ctx context.Context, m *pctx.Manager) {
			fresh := &topic{ID: 4, Slug: "go"}
			must(t, m.Persist(ctx, fresh))
			find[essay](ctx, t, m, 1).Topics.Add(fresh)
			must(t, m.Remove(ctx, find[topic](ctx, t, m, 1)))
		})
		db.wantRows(selectEssayTopics, "1|2", "1|4", "2|2")
	})
}

type bus struct {
	ID    int64           `db:"id,pk,auto"`
	Seats pctx.Many[seat] `db:"-" rel:"bus_id,cascade,orphans,order=number"`
}

type seat struct {
	Rider  string        `db:"rider,pk,size=10"`
	Bus    pctx.Ref[bus] `db:"bus_id,required,unique=place"`
	Number int           `db:"number,unique=place"`
}

func TestAUniqueKeyOfSeveralColumnsIsFreedBeforeItIsTaken(t *testing.T) {
	const selectSeats = `SELECT rider, number FROM seat ORDER BY bus_id, number`
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, first, second := db.factory(pctx.Entity[bus]{}, pctx.Entity[seat]{}), &bus{}, &bus{}
		first.Seats.Add(&seat{Rider: "a", Number: 1}, &seat{Rider: "b", Number: 2}, &seat{Rider: "c", Number: 3})
		second.Seats.Add(&seat{Rider: "d", Number: 1})
		db.seed(f, first)
		db.seed(f, second)
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			buses := everyRow[bus](ctx, t, f)
			for _, s := range itemsOf(ctx, t, &buses[0].Seats) {
				s.Number++
			}
			buses[0].Seats.Add(itemsOf(ctx, t, &buses[1].Seats)...)
			buses[1].Seats.Add(&seat{Rider: "e", Number: 1})
		})
		db.wantRows(selectSeats, "d|1", "a|2", "b|3", "c|4", "e|1")
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			find[bus](ctx, t, m, first.ID).Seats.Replace(&seat{Rider: "f", Number: 1}, &seat{Rider: "g", Number: 2})
		})
		db.wantRows(selectSeats, "f|1", "g|2", "e|1")

		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			find[seat](ctx, t, m, "f").Number, find[seat](ctx, t, m, "g").Number = 2, 1
			return nil
		}), pctx.ErrDuplicate, "deferred")
		db.wantRows(selectSeats, "f|1", "g|2", "e|1")
	})
}

func TestNullsInAUniqueKeyDependOnNothing(t *testing.T) {
	type locker struct {
		ID   int64 `db:"id,pk"`
		Wing int   `db:"wing,unique=place"`
		Door *int  `db:"door,unique=place"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[locker]{})
		db.seed(f, &locker{1, 1, nil}, &locker{2, 2, nil}, &locker{3, 1, new(7)}, &locker{4, 2, new(7)})
		for _, ids := range [][2]int64{{1, 2}, {3, 4}} {
			db.run(f, func(ctx context.Context, m *pctx.Manager) {
				a, b := find[locker](ctx, t, m, ids[0]), find[locker](ctx, t, m, ids[1])
				a.Wing, b.Wing = b.Wing, a.Wing
			})
			if updates := db.sent.Counts().Update; ids[0] == 1 && updates > 2 {
				t.Errorf("two rows with NULL took %d UPDATEs", updates)
			}
		}
		db.wantRows(`SELECT wing, door FROM locker ORDER BY id`, "2|NULL", "1|NULL", "2|7", "1|7")
	})
}

type writesSeen []string

func (w *writesSeen) Observe(_ context.Context, e pctx.Event) {
	if e.Kind == pctx.EventStatement && !strings.HasPrefix(e.SQL, "SELECT") {
		*w = append(*w, fmt.Sprint(e.SQL, e.Args))
	}
}

func TestTheOrderOfEditsDoesNotReachTheDatabase(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		twoClubs(db)
		var seen [2]writesSeen
		for i := range seen {
			ctx, m := db.begin(db.mapOnly(pctx.Config{Observers: []pctx.Observer{&seen[i]}}, pctx.Entity[club]{}, pctx.Entity[athlete]{}))
			edits := []func(){
				func() { find[club](ctx, t, m, 1).Name = "x" },
				func() { find[athlete](ctx, t, m, 1).Name = "x" },
				func() { must(t, m.Remove(ctx, find[athlete](ctx, t, m, 2))) },
				func() { find[athlete](ctx, t, m, 3).Name = "x" },
				func() { must(t, m.Persist(ctx, &athlete{ID: 5})) },
				func() { must(t, m.Persist(ctx, &athlete{ID: 6})) },
				func() { find[club](ctx, t, m, 2).Name = "x" },
			}
			if i == 1 {
				slices.Reverse(edits)
			}
			for _, edit := range edits {
				edit()
			}
			must(t, m.Flush(ctx))
			must(t, m.Close())
		}
		if len(seen[0]) < 4 || !slices.Equal(seen[0], seen[1]) {
			t.Errorf("one order sent\n%s\nand the reverse sent\n%s", strings.Join(seen[0], "\n"), strings.Join(seen[1], "\n"))
		}
	})
}

func TestChildrenFollowTheirParentsWhateverKeysTheDatabaseMakes(t *testing.T) {
	for name, setUp := range map[string]func(db *testDB) *testDB{
		"InStepsOfFive": func(db *testDB) *testDB {
			db.skipOn(onSQLite, "SQLite's keys have no step")
			if db.is(onMariaDB) {
				return db.reopen(withParameter(db.dsn, "auto_increment_increment=5"))
			}
			db.exec(`ALTER TABLE sale ALTER id SET INCREMENT BY 5`)
			return db
		},
		"InNoOrder": func(db *testDB) *testDB {
			if !db.is(onPostgres) {
				db.t.Skip("only PostgreSQL can make an integer key by an expression")
			}
			db.exec(`CREATE SEQUENCE scrambled`)
			db.exec(`ALTER TABLE sale ALTER id DROP IDENTITY, ALTER id SET DEFAULT nextval('scrambled') * 7919 % 1009`)
			return db
		},
	} {
		t.Run(name, func(t *testing.T) {
			eachDatabase(t, func(t *testing.T, db *testDB) {
				salesFactory(db)
				db = setUp(db)
				f := salesFactory(db)
				var want []string
				for _, size := range []int{3, 40} {
					var batch []any
					for n := len(want) / 2; len(batch) < size; n++ {
						batch = append(batch, newSale(fmt.Sprint(n), 2*n, 2*n+1))
					}
					db.seed(f, batch...)
					for _, e := range batch {
						s := e.(*sale)
						for _, line := range itemsOf(db.ctx, t, &s.Lines) {
							want = append(want, fmt.Sprintf("%d|%s|%d|%d", s.ID, s.Note, line.ID, line.Quantity))
						}
					}
				}
				db.wantRows(`SELECT s.id, note, l.id, quantity FROM sale s JOIN sale_line l ON sale_id = s.id ORDER BY quantity`, want...)
				if span := scalar[int](db, `SELECT max(id) - min(id) FROM sale`); span < 5*42 {
					t.Errorf("the keys span only %d, so the set-up had no effect", span)
				}
			})
		})
	}
}

var chainDepth = flag.Int("graph.depth", 0, "the depth of TestADeepParentChainFlushes; 0 means 100,000 on SQLite and 2,000 on servers")

func TestADeepParentChainFlushes(t *testing.T) {
	type assignedRung struct {
		ID     int64                  `db:"id,pk"`
		Depth  int                    `db:"depth"`
		Parent pctx.Ref[assignedRung] `db:"parent_id,cascade"`
	}
	type generatedRung struct {
		ID       int64                    `db:"id,pk,auto"`
		Depth    int                      `db:"depth"`
		Parent   pctx.Ref[generatedRung]  `db:"parent_id"`
		Children pctx.Many[generatedRung] `db:"-" rel:"parent_id,cascade"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, depth := db.factory(pctx.Entity[assignedRung]{}, pctx.Entity[generatedRung]{}), *chainDepth
		if depth == 0 {
			if depth = 2_000; db.is(onSQLite) && !testing.Short() {
				depth = 100_000
			}
		}
		var leaf *assignedRung
		var root *generatedRung
		for i := range depth {
			leaf = &assignedRung{ID: int64(depth - i), Depth: i, Parent: pctx.RefTo(leaf)} // keys run against the order needed
			above := &generatedRung{Depth: depth - i}
			above.Children.Add(root)
			root = above
		}
		for table, end := range map[string]any{"assigned_rung": leaf, "generated_rung": root} {
			t.Run(table, func(t *testing.T) {
				db := db.in(t)
				ctx, m := db.begin(f)
				must(t, m.Persist(ctx, end))
				must(t, m.Commit(ctx))
				db.wantRows(`SELECT count(*) FROM `+table+` c JOIN `+table+` p ON p.id = c.parent_id AND p.depth = c.depth - 1`, fmt.Sprint(depth-1))
				must(t, m.Begin(pctx.TxOptions{}))
				must(t, m.Remove(ctx, end))
				must(t, m.Commit(ctx))
				db.wantRows(`SELECT count(*) FROM `+table, "0")
			})
		}
	})
}

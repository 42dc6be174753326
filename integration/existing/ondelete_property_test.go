package existing

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/pctx"
)

var libraryTables = []string{"album", "photo", "remark", "poster"}

// parentTable has, for each of libraryTables, the one that it refers to.
var parentTable = []int{-1, 0, 1, 1}

// library is the rows that plain SQL would leave: for each table, by key, a name and a parent, which is 0 for none.
type library [4]map[int64]libraryRow

type libraryRow struct {
	name   string
	parent int64
}

func (l library) delete(table int, id int64) {
	delete(l[table], id)
	for below, rows := range l {
		for child, row := range rows {
			if parentTable[below] == table && row.parent == id && libraryTables[below] == "poster" {
				rows[child] = libraryRow{name: row.name}
			} else if parentTable[below] == table && row.parent == id {
				l.delete(below, child)
			}
		}
	}
}

func (l library) text(table int) string {
	var lines []string
	for _, id := range slices.Sorted(maps.Keys(l[table])) {
		lines = append(lines, fmt.Sprintf("%d,%s,%d", id, l[table][id].name, l[table][id].parent))
	}
	return strings.Join(lines, " ")
}

// libraryEdit renames a row and gives it a parent, or inserts or removes it.
type libraryEdit struct {
	verb  string
	table int
	id    int64
	libraryRow
}

func randomEdits(random *rand.Rand) (edits []libraryEdit, end library) {
	for table, parents := range [][]int64{{0, 0, 0}, {1, 1, 2}, {1, 2, 3}, {1, 2, 3}} {
		end[table] = map[int64]libraryRow{1: {"a", parents[0]}, 2: {"b", parents[1]}, 3: {"c", parents[2]}}
	}
	pick := func(table int) int64 {
		if ids := slices.Sorted(maps.Keys(end[table])); ids != nil {
			return ids[random.IntN(len(ids))]
		}
		return 0
	}
	for i := range 3 + random.IntN(5) {
		e := libraryEdit{verb: []string{"change", "change", "insert", "remove"}[random.IntN(4)], table: random.IntN(4)}
		e.id, e.name = pick(e.table), fmt.Sprint("n", i)
		if e.verb == "insert" {
			e.id = int64(10 + i)
		}
		if e.table > 0 {
			e.parent = pick(parentTable[e.table])
		}
		switch {
		case e.id == 0 || e.table > 0 && e.parent == 0:
			continue
		case e.verb == "remove":
			end.delete(e.table, e.id)
		default:
			end[e.table][e.id] = e.libraryRow
		}
		edits = append(edits, e)
	}
	return edits, end
}

func editRow[T, P any](u unit, e libraryEdit, byKey bool, fields func(*T) (*Row, *pctx.Ref[P])) {
	entity := new(T)
	if e.verb != "insert" {
		entity = find[T](u, e.id)
	}
	if e.verb == "remove" {
		ok(u.m.Remove(u, entity))
		return
	}
	row, parent := fields(entity)
	row.ID, row.Name = e.id, e.name
	if parent != nil && byKey {
		ok(parent.SetKey(e.parent))
	} else if parent != nil {
		parent.Set(find[P](u, e.parent))
	}
	ok(u.m.Persist(u, entity))
}

func (e libraryEdit) make(u unit, byKey bool) {
	switch libraryTables[e.table] {
	case "album":
		editRow(u, e, byKey, func(a *Album) (*Row, *pctx.Ref[Album]) { return &a.Row, nil })
	case "photo":
		editRow(u, e, byKey, func(p *Photo) (*Row, *pctx.Ref[Album]) { return &p.Row, &p.Album })
	case "remark":
		editRow(u, e, byKey, func(r *Remark) (*Row, *pctx.Ref[Photo]) { return &r.Row, &r.Photo })
	default:
		editRow(u, e, byKey, func(p *Poster) (*Row, *pctx.Ref[Photo]) { return &p.Row, &p.Photo })
	}
}

// disturb makes an edit in one of the ways that must not matter.
func disturb(u unit, random *rand.Rand, edit func()) {
	switch random.IntN(10) {
	case 0:
		got(all[Album](u).FindAll(u))
	case 1:
		got(all[Remark](u).FindAll(u))
	case 2:
		got(all[Poster](u).Query().ReadOnly().All(u))
	case 3:
		ok(u.m.Flush(u))
	case 4:
		u.failingSavepoint(func() { ok(all[Album](u).DeleteByID(u, 1)); ok(u.m.Flush(u)) })
	case 5:
		ok(u.m.Savepoint(u, func(context.Context) error { return attempt(edit) }))
		return
	}
	edit()
}

func TestDeleteRulesGiveTheRowsOfPlainSQLWhateverIsLoadedOrQueried(t *testing.T) {
	eachLibrary(t, func(db *database) {
		programs := uint64(60)
		if db.kind == testserver.SQLite {
			programs = 600
		}
		for seed := range programs {
			random := rand.New(rand.NewPCG(seed, 0))
			edits, want := randomEdits(random)
			db.fillLibrary()
			m := db.factory.Open()
			u := unit{m.Context(db.Context()), m, db.factory}
			err := attempt(func() {
				ok(m.Begin(pctx.TxOptions{}))
				for _, e := range edits {
					if edit := func() { e.make(u, random.IntN(2) == 0) }; seed%3 == 0 {
						edit()
					} else {
						disturb(u, random, edit)
					}
				}
				ok(m.Commit(u))
				wantInMemory(u, want)
			})
			if err = errors.Join(err, m.Close()); err != nil {
				db.Fatalf("seed %d: %v\n%v", seed, err, edits)
			}
			for table, parent := range []string{"0", "album_id", "photo_id", "coalesce(photo_id, 0)"} {
				if rows := db.rows("SELECT id, name, " + parent + " FROM " + libraryTables[table] + " ORDER BY id"); rows != want.text(table) {
					db.Fatalf("seed %d: %s has %q, want %q\n%v", seed, libraryTables[table], rows, want.text(table), edits)
				}
			}
		}
	})
}

// wantInMemory checks what the Manager says after the commit, which comes from the identity map where it can.
func wantInMemory(u unit, want library) {
	for id := range int64(20) {
		if _, stored := want[2][id]; got(all[Remark](u).ExistsByID(u, id)) != stored {
			ok(fmt.Errorf("that remark %d exists is not %t", id, stored))
		}
	}
	for id, row := range want[3] {
		if key, _ := find[Poster](u, id).Photo.Key().(int64); key != row.parent {
			ok(fmt.Errorf("poster %d shows photo %d, want %d", id, key, row.parent))
		}
	}
	for id := range want[0] {
		for _, photo := range got(find[Album](u, id).Photos.All(u)) {
			if want[1][photo.ID].parent != id {
				ok(fmt.Errorf("album %d lists photo %d", id, photo.ID))
			}
		}
	}
}

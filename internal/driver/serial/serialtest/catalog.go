package serialtest

import (
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// cycle is two tables that refer to each other, with names that need quoting.
func cycle() []driver.Table {
	const odd = "pla\"y`er?"
	other := driver.Column{Name: "other", Kind: value.Int, Bits: 64, Nullable: true}
	return []driver.Table{{
		Name: "order", Columns: []driver.Column{ID, other, Name, {Name: odd, Kind: value.Text}}, Key: []string{"id"},
		Uniques: [][]string{{odd, "name"}}, Indexes: []driver.Index{driver.IndexOn("other")},
		ForeignKeys: []driver.ForeignKey{{Columns: []string{"other"}, Table: odd, References: []string{"id"}, OnDelete: driver.Cascade}},
	}, {
		Name: odd, Columns: []driver.Column{ID, other}, Key: []string{"id"}, Indexes: []driver.Index{driver.IndexOn("other")},
		ForeignKeys: []driver.ForeignKey{{Columns: []string{"other"}, Table: "order", References: []string{"id"}, OnDelete: driver.Restrict}},
	}}
}

func (db DB) describe(table string) *driver.LiveTable {
	db.T.Helper()
	live, err := db.Describe(db.T.Context(), table)
	db.Must(err)
	return live
}

var catalogTests = map[string]func(DB){
	"CyclesAreCreatedConcurrentlyAndDescribedAsAsked": func(db DB) {
		var group sync.WaitGroup
		for range 4 {
			group.Go(func() {
				if err := db.CreateTables(db.T.Context(), cycle()); err != nil {
					db.T.Error(err)
				}
			})
		}
		group.Wait()
		for _, want := range cycle() {
			live := db.describe(want.Name)
			var uniques [][]string
			for _, index := range live.Indexes {
				if index.Unique && !slices.Equal(index.Leading(), live.Key) {
					uniques = append(uniques, index.Leading())
				}
			}
			if len(live.ForeignKeys) != 1 ||
				!reflect.DeepEqual([]any{live.Key, uniques, live.ForeignKeys[0].ForeignKey}, []any{want.Key, want.Uniques, want.ForeignKeys[0]}) ||
				len(live.Indexes) != 2+len(want.Uniques) {
				db.T.Errorf("got %+v, want %+v", live, want)
			}
			for i, c := range want.Columns {
				if got := live.Columns[i]; got.Name != c.Name || got.Nullable != c.Nullable || got.Filled != c.Auto {
					db.T.Errorf("got %+v, want %+v", got, c)
				}
			}
		}
		db.Fails(db.Send(Statement("INSERT INTO "+db.Quote(cycle()[1].Name)+" (other) VALUES (9)")), driver.Constraint)
	},

	"DuplicateOfSeveralColumnsNamesThemAll": func(db DB) {
		db.Create(cycle()...)
		table := cycle()[0]
		err := db.Send(Batch(&driver.Write{Rows: 2, Args: each(value.OfText, "a", "b", "a", "b"),
			Shape: &driver.Shape{Op: driver.Insert, Table: table.Name, Set: table.Columns[2:]}}))
		if e := db.Fails(err, driver.Duplicate); !slices.Equal(e.Columns, table.Uniques[0]) {
			db.T.Errorf("blamed %q", e.Columns)
		}
	},

	"ExistingTableIsLeftAlone": func(db DB) {
		before := db.describe("items")
		db.Create(driver.Table{Name: "items", Columns: []driver.Column{ID, Version}, Key: []string{"id"}, Indexes: []driver.Index{driver.IndexOn("version")}})
		if after := db.describe("items"); !reflect.DeepEqual(before, after) {
			db.T.Errorf("%+v became %+v", before, after)
		}
		if live := db.describe("missing"); live != nil {
			db.T.Errorf("a missing table is %+v", live)
		}
	},

	"ViewIsToldFromATableAndLeftAlone": func(db DB) {
		db.Exec("CREATE VIEW names AS SELECT id, name FROM items")
		db.Create(driver.Table{Name: "names", Columns: []driver.Column{ID, Name}, Key: []string{"id"}, Indexes: []driver.Index{driver.IndexOn("name")}})
		if view := db.describe("names"); !view.View || len(view.Columns) != 2 || db.describe("items").View {
			db.T.Errorf("the view is %+v", view)
		}
	},

	"CreatedColumnsHoldTheirKindEvenAsKeys": func(db DB) {
		for kind := range samples {
			table := "of_" + strings.ToLower(kind.String())
			db.Create(driver.Table{Name: table, Key: []string{"k"},
				Columns: []driver.Column{{Name: "k", Kind: kind, Scale: 6}, {Name: "v", Kind: kind, Scale: 6}}})
			for _, c := range db.describe(table).Columns {
				if !slices.Contains(c.Holds, kind) || kind == value.Time && c.Scale != 6 && c.Scale != -1 {
					db.T.Errorf("a column for %v is %+v", kind, c)
				}
			}
		}
		if c := db.describe("items").Columns[2]; slices.Contains(c.Holds, value.Text) {
			db.T.Errorf("an integer column is %+v", c)
		}
	},
}

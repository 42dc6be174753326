package pgdriver

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/schema"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

func TestCreatedTablesMatchTheirMapping(t *testing.T) {
	for _, mode := range []string{"cache_statement", "simple_protocol"} {
		f := setUp(t, "", "default_query_exec_mode="+mode)
		other, long := f.schema+"_B", strings.Repeat("c", 62)
		t.Cleanup(func() { f.exec("DROP SCHEMA IF EXISTS " + quote(other) + " CASCADE") })
		tables := []driver.Table{{
			Name: "Team", Key: []string{"id"}, Uniques: [][]string{{long + "1"}, {long + "2"}}, Indexes: []driver.Index{driver.IndexOn("captain")},
			ForeignKeys: []driver.ForeignKey{{Columns: []string{"captain"}, Table: other + ".player", References: []string{"id"}}},
			Columns: []driver.Column{
				*intKey, {Name: "captain", Kind: value.UUID, Nullable: true}, {Name: long + "1", Kind: value.Text, Size: 5}, {Name: long + "2", Kind: value.Int, Bits: 16},
				{Name: "at", Kind: value.Time, Scale: 3, Generated: true}, {Name: "price", Kind: value.Decimal, Size: 10, Scale: 2}, {Name: "doc", Kind: value.JSON},
				{Name: "ok", Kind: value.Bool}, {Name: "f", Kind: value.Float, Bits: 32}, {Name: "raw", Kind: value.Bytes}, {Name: "any", Custom: true},
			},
		}, {
			Name: other + ".player", Key: []string{"id"}, Indexes: []driver.Index{driver.IndexOn("team")},
			ForeignKeys: []driver.ForeignKey{{Columns: []string{"team"}, Table: "Team", References: []string{"id"}, OnDelete: driver.Cascade}},
			Columns:     []driver.Column{{Name: "id", Kind: value.UUID, Auto: true}, {Name: "team", Kind: value.Int}},
		}, {
			Name: "Team_pkey", Key: []string{"id"}, Columns: []driver.Column{{Name: "id", Kind: value.Int, Auto: true, Type: "serial"}},
		}}
		var group sync.WaitGroup
		for range 4 {
			group.Go(func() {
				if err := f.CreateTables(t.Context(), tables); err != nil {
					t.Error(err)
				}
			})
		}
		group.Wait()
		for _, table := range tables {
			live, err := f.Describe(t.Context(), table.Name)
			must(t, err)
			if lines := schema.Compare([]schema.Pair{{Want: model.Table{Table: table}, Live: live}}, f.Alter); len(lines) > 0 {
				t.Fatal(lines)
			}
			var foreignKeys []driver.ForeignKey
			for _, fk := range live.ForeignKeys {
				foreignKeys = append(foreignKeys, fk.ForeignKey)
			}
			if fmt.Sprint(foreignKeys) != fmt.Sprint(table.ForeignKeys) || len(live.Indexes) != 1+len(table.Uniques)+len(table.Indexes) {
				t.Errorf("%s has %v and %v", table.Name, live.ForeignKeys, live.Indexes)
			}
		}
		f.expect(`SELECT string_agg(format_type(atttypid, atttypmod), ', ' ORDER BY attnum) FROM pg_attribute WHERE attrelid = '"Team"'::regclass AND attnum > 0`,
			"bigint, uuid, character varying(5), smallint, timestamp(3) with time zone, numeric(10,2), jsonb, boolean, real, bytea, text")
		if err := f.CreateTables(t.Context(), []driver.Table{{Name: "x", Columns: columns(long + "12")}}); err == nil {
			t.Error("a name was cut short in silence")
		}
	}
}

func TestDescribe(t *testing.T) {
	f := setUp(t, `CREATE DOMAIN cents AS numeric(8, 2) NOT NULL DEFAULT 0; CREATE DOMAIN price AS cents;
		CREATE TABLE t (a int, gone int, b text, p price, at timestamp(0), PRIMARY KEY (b, a) INCLUDE (p)); ALTER TABLE t DROP gone;
		CREATE UNIQUE INDEX ON t (a, lower(b)); CREATE UNIQUE INDEX ON t (at) WHERE a > 0; CREATE VIEW v AS SELECT a FROM t`)
	live, err := f.Describe(t.Context(), "t")
	must(t, err)
	got := fmt.Sprint(live.Key)
	for _, index := range live.Indexes {
		got += fmt.Sprintf(" %v%v%s", index.Unique, index.Terms, index.Where)
	}
	if got != "[b a] true[{b  false} {a  false}] true[{a  false} { lower(b) false}] true[{at  false}](a > 0)" {
		t.Error(got)
	}
	if p := live.Columns[2]; p.Type != "price" || p.Nullable || !p.Filled || p.Scale != 2 || !slices.Contains(p.Holds, value.Decimal) {
		t.Errorf("%+v", p)
	}
	if at := live.Columns[3]; at.Scale != 0 || !at.Nullable || at.Filled {
		t.Errorf("%+v", at)
	}
	if view, err := f.Describe(t.Context(), "v"); err != nil || len(view.Columns) != 1 || !view.View || live.View {
		t.Error(view, err)
	}
	for _, name := range []string{"T", "nowhere.t", "t_pkey"} {
		if live, err := f.Describe(t.Context(), name); live != nil || err != nil {
			t.Error(name, live, err)
		}
	}
}

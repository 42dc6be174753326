package mapping_test

import (
	"database/sql"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/testing/testunit"
)

type sample struct {
	ID    int64 `db:"id,pk"`
	Text  string
	Small int8
	Ratio float64
	Bytes []byte
	Maybe *string
	Null  sql.NullInt64
	At    time.Time
	Price string         `db:"price,decimal"`
	Attrs map[string]int `db:"attrs,json"`
	Team  testunit.Ref[testunit.Team]
	Cache string `db:"-"`
}

func TestDirty(t *testing.T) {
	for _, c := range []struct {
		name string
		edit func(*sample)
		want string // the columns that have changed
	}{
		{"nothing", func(*sample) {}, ""},
		{"a field that is not mapped", func(s *sample) { s.Cache = "x" }, ""},
		{"an integer", func(s *sample) { s.ID++ }, "id"},
		{"two fields", func(s *sample) { s.Text, s.Small = "x", 1 }, "text small"},
		{"NaN again", func(s *sample) { s.Ratio = math.NaN() }, ""},
		{"a number for NaN", func(s *sample) { s.Ratio = 0 }, "ratio"},
		{"a byte in place", func(s *sample) { s.Bytes[0]++ }, "bytes"},
		{"equal bytes", func(s *sample) { s.Bytes = []byte{1} }, ""},
		{"through a pointer", func(s *sample) { *s.Maybe = "x" }, "maybe"},
		{"a pointer to an equal value", func(s *sample) { s.Maybe = new("") }, ""},
		{"nil for a pointer to zero", func(s *sample) { s.Maybe = nil }, "maybe"},
		{"the value of a NULL", func(s *sample) { s.Null.Int64 = 5 }, ""},
		{"zero for NULL", func(s *sample) { s.Null.Valid = true }, "null"},
		{"another time zone", func(s *sample) { s.At = s.At.In(time.FixedZone("", 3600)) }, ""},
		{"a nanosecond", func(s *sample) { s.At = s.At.Add(time.Nanosecond) }, ""},
		{"a microsecond", func(s *sample) { s.At = s.At.Add(time.Microsecond) }, "at"},
		{"a decimal spelled otherwise", func(s *sample) { s.Price = "1.50" }, ""},
		{"a decimal that cannot be stored", func(s *sample) { s.Price = "x" }, "price"},
		{"inside JSON", func(s *sample) { s.Attrs["a"]++ }, "attrs"},
		{"equal JSON", func(s *sample) { s.Attrs = map[string]int{"a": 1} }, ""},
		{"a reference to the same row", func(s *sample) { s.Team.Set(&testunit.Team{ID: 1}) }, ""},
		{"a reference to another row", func(s *sample) { s.Team.SetKey(2) }, "team_id"},
		{"a reference to a new entity", func(s *sample) { s.Team.Set(&testunit.Team{}) }, "team_id"},
		{"a cleared reference", func(s *sample) { s.Team.Set(nil) }, "team_id"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := &sample{Ratio: math.NaN(), Bytes: []byte{1}, Maybe: new(""), At: testunit.Now, Price: "1.5", Attrs: map[string]int{"a": 1}, Team: testunit.Key[testunit.Team](1)}
			k, p := testunit.Type[sample](), mapping.PtrOf(s)
			var snap mapping.Snapshot
			testunit.Must(t, k.Take(&snap, p, &mapping.Arena{}))
			c.edit(s)
			var changed []string
			for _, column := range k.Columns {
				if column.Changed(p, snap) {
					changed = append(changed, column.Name)
				}
			}
			testunit.Want(t, strings.Join(changed, " "), c.want)
			testunit.Want(t, k.Dirty(p, snap), c.want != "")
		})
	}
}

func TestCloneOutlastsTheNextSnapshot(t *testing.T) {
	type Doc struct {
		keyed
		Title *string
		Words []string `db:"words,json"`
	}
	doc, k := &Doc{keyed{1}, new("old"), []string{"a"}}, testunit.Type[Doc]()
	var snap mapping.Snapshot
	var arena mapping.Arena
	testunit.Must(t, k.Take(&snap, mapping.PtrOf(doc), &arena))
	clone := k.CloneSnapshot(snap)
	doc.ID, *doc.Title, doc.Words[0] = 2, "new", "b"
	testunit.Must(t, k.Take(&snap, mapping.PtrOf(doc), &arena))
	testunit.Want(t, value.Join(clone.Values(k.Type)).String(), `(1, "old", "[\"a\"]")`)
	testunit.Want(t, value.Join(snap.Values(k.Type)).String(), `(2, "new", "[\"b\"]")`)
}

func TestSnapshotsOfOneArenaStayApart(t *testing.T) {
	k, snaps := testunit.Type[keyed](), make([]mapping.Snapshot, 200) // enough for blocks of every size
	var arena mapping.Arena
	for range 2 { // the second round may use the memory of the first
		clear(snaps)
		for i := range snaps {
			testunit.Must(t, k.Take(&snaps[i], mapping.PtrOf(&keyed{int64(i)}), &arena))
		}
		for i, snap := range snaps {
			testunit.Want(t, snap.Get(k.Key[0]).N, int64(i))
		}
		arena.Recycle(k.Type)
	}
}

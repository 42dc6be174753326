package serialtest

import (
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

var writeTests = map[string]func(DB){
	"EveryInsertedRowGetsItsOwnKey": func(db DB) {
		for _, n := range []int{1, 3, 9, 18, 300} {
			db.Exec("DELETE FROM items")
			b := Batch(Insert(Names(n)...))
			db.Must(db.Send(b))
			db.KeysAreReal(b.Keys, Names(n))
		}
	},

	"KeysOfDeletedRowsAreNotReused": func(db DB) {
		db.Must(db.Send(Batch(Insert(Names(20)...))))
		db.Exec("DELETE FROM items")
		db.Must(db.Send(Batch(Insert(Names(20)...))))
		db.Shows("SELECT min(id), max(id) FROM items", "21 40")
	},

	"PendingArgumentsAreTheNewKeys": func(db DB) {
		db.fill("children", Version)
		db.Must(db.Send(Batch(Insert("x", "y"))))
		pending := func(slot int64) value.Value { return value.Value{Kind: value.Pending, N: slot} }
		db.Must(db.Send(Batch(Insert("a", "b"), rowsOf("children", Version, pending(1), pending(0)))))
		db.Shows("SELECT name FROM children c JOIN items i ON i.id = c.v ORDER BY c.id", "b a")
	},

	"InsertWithNoColumnsMakesIntegerAndUUIDKeys": func(db DB) {
		for _, key := range []driver.Column{ID, {Name: "id", Kind: value.UUID, Auto: true}} {
			table := "bare_" + strings.ToLower(key.Kind.String())
			db.Create(driver.Table{Name: table, Columns: []driver.Column{key}, Key: []string{"id"}})
			b := Batch(&driver.Write{Rows: 12, Slots: []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11},
				Shape: &driver.Shape{Op: driver.Insert, Table: table, Generated: &key}})
			db.Must(db.Send(b))
			db.Gives("12", func(bind driver.Bind) string {
				return "SELECT count(*) FROM " + table + " WHERE " + db.In("id", b.Keys, bind)
			})
			if key.Kind == value.UUID {
				db.Must(uuid.Validate(b.Keys[0].S))
			}
		}
	},

	"StaleRowIsNamedAndNothingIsCommitted": func(db DB) {
		const rows = 70
		db.Must(db.Send(Batch(Insert(Names(rows)...))))
		for _, stale := range []int{0, 33, rows - 1} {
			// The other writer's version is the one that this write would have given.
			db.Exec("UPDATE items SET version = CASE id WHEN " + strconv.Itoa(stale+1) + " THEN 2 ELSE 1 END")
			for _, w := range []*driver.Write{Rename("new", Sequence(rows)...), remove(Sequence(rows)...)} {
				b := Batch(w)
				err := db.Send(b)
				if e, ok := errors.AsType[*driver.StaleError](err); !ok || e.Row != stale || e.Write != w || b.Committed {
					db.T.Fatalf("got %v, want row %d stale", err, stale)
				}
				db.Shows("SELECT count(*), sum(version) FROM items WHERE name NOT LIKE 'new%'", "70 71")
			}
		}
	},

	"ManyRowsAreEachUpdatedAndDeleted": func(db DB) {
		db.Must(db.Send(Batch(Insert(Names(300)...))))
		db.Must(db.Send(Batch(Rename("r", Sequence(299)...))))
		db.Shows("SELECT count(*) FROM items WHERE name = concat('r', id) AND version = 2", "299")
		db.Exec("UPDATE items SET version = 1")
		db.Must(db.Send(Batch(remove(Sequence(298)...))))
		db.Shows("SELECT name FROM items ORDER BY id", "r299 n299")
	},

	"UpdateThatChangesNothingIsNotStale": func(db DB) {
		db.Must(db.Send(Batch(Insert("r1"))))
		w := Rename("r", 1)
		w.Args[1] = value.OfInt(1)
		db.Must(db.Send(Batch(w)))
	},

	"LenientWritesIgnoreOnlyDuplicatesAndMissingRows": func(db DB) {
		db.Exec("CREATE TABLE links (id INTEGER PRIMARY KEY, v INTEGER NOT NULL)")
		lenient := func(w *driver.Write) *driver.Batch {
			w.Shape.Lenient = true
			return Batch(w)
		}
		db.Must(db.Send(lenient(rowsOf("links", Version, value.OfInt(5)))))
		db.Must(db.Send(lenient(rowsOf("links", Version, value.OfInt(6), value.OfInt(7)))))
		db.Fails(db.Send(lenient(rowsOf("links", Version, value.OfInt(6), value.OfInt(7), value.Value{}))), driver.Constraint)
		db.Shows("SELECT v FROM links ORDER BY id", "5 7")
		db.Must(db.Send(lenient(remove(Sequence(20)...))))
	},

	"ReturningColumnsAreReadForEachRow": func(db DB) {
		db.Exec("ALTER TABLE items ADD twice BIGINT AS (version * 2 + length(name))")
		insert, update := Insert("a", "bb"), Rename("abc", 2)
		insert.Shape.Returning = []driver.Column{{Name: "twice", Kind: value.Int}}
		update.Shape.Returning = insert.Shape.Returning
		db.Must(db.Send(Batch(insert, update)))
		if Text(insert.Returned) != "3 4" || Text(update.Returned) != "8" {
			db.T.Errorf("returned %v and %v", insert.Returned, update.Returned)
		}
	},

	"ConstraintErrorsNameTheirColumnsAndRow": func(db DB) {
		w := Insert("a", "s3cret", "s3cret")
		e := db.Fails(db.Send(Batch(w)), driver.Duplicate)
		if !slices.Equal(e.Columns, []string{"name"}) || e.Write != w || e.Row != 2 || strings.Contains(e.Error(), "s3cret") {
			db.T.Errorf("got %+v", e)
		}
		w.Args[0] = value.Value{}
		if e := db.Fails(db.Send(Batch(w)), driver.Constraint); !slices.Equal(e.Columns, []string{"name"}) {
			db.T.Errorf("NULL was blamed on %v", e.Columns)
		}
		db.fill("short", driver.Column{Kind: value.Text, Size: 3}, value.OfText("äöü"))
		if e := db.Fails(db.Send(Batch(rowsOf("short", Name, value.OfText("a")))), driver.Duplicate); !slices.Equal(e.Columns, []string{"id"}) {
			db.T.Errorf("a duplicate key was blamed on %v", e.Columns)
		}
		db.Exec("DELETE FROM short")
		if e := db.Fails(db.Send(Batch(rowsOf("short", Name, value.OfText("abcd")))), driver.Invalid); !slices.Equal(e.Columns, []string{"v"}) {
			db.T.Errorf("long text was blamed on %v", e.Columns)
		}
	},

	"UnknownColumnIsAnErrorAndNotAString": func(db DB) {
		db.Must(db.Send(Batch(Insert("a"))))
		typo := driver.Column{Name: "typo", Kind: value.Text}
		db.Fails(db.Send(Batch(&driver.Write{Rows: 1, Args: []value.Value{value.OfText("typo")},
			Shape: &driver.Shape{Op: driver.Delete, Table: "items", Where: []driver.Column{typo}}})), driver.Other)
		db.Shows("SELECT name FROM items", "a")
	},

	"ValuesRoundTripThroughInsertsAndUpdates": func(db DB) {
		for kind, values := range samples {
			table := "of_" + strings.ToLower(kind.String())
			column := driver.Column{Name: "v", Kind: kind, Bits: 64, Scale: 6}
			values = append(slices.Repeat(values, 4), value.Value{})
			db.fill(table, column, values...)
			db.holds(table, values)

			slices.Reverse(values)
			w := &driver.Write{Rows: len(values), Shape: &driver.Shape{
				Op: driver.Update, Table: table, Set: []driver.Column{column}, Where: []driver.Column{assignedID}, Key: []driver.Column{assignedID}}}
			for i, v := range values {
				w.Args = append(w.Args, v, value.OfInt(int64(i+1)))
			}
			db.Must(db.Send(Batch(w)))
			db.holds(table, values)
		}
	},

	"ValuesThatWouldBeHarmedAreInvalid": func(db DB) {
		for kind, v := range map[value.Kind]value.Value{
			value.Float: value.OfFloat(math.NaN()),
			value.Time:  value.OfTime(time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC)),
		} {
			column, table := driver.Column{Kind: kind}, "of_"+kind.String()
			db.fill(table, column)
			db.Fails(db.Send(Batch(rowsOf(table, column, v))), driver.Invalid)
			_, err := db.Query(func(bind driver.Bind) string {
				return "SELECT id FROM " + table + " WHERE " + db.In("v", slices.Repeat([]value.Value{v}, 17_000), bind)
			})
			db.Fails(err, driver.Invalid)
		}
	},

	"LargeWritesAreSplitToFit": func(db DB) {
		db.fill("large", Name, slices.Repeat([]value.Value{value.OfText(strings.Repeat("x", 600_000))}, 30)...)
		db.Shows("SELECT count(*), min(length(v)) FROM large", "30 600000")
		db.fill("many", Version, slices.Repeat([]value.Value{value.OfInt(1)}, 40_000)...)
		db.Shows("SELECT count(*) FROM many", "40000")
	},

	"TraceHearsEveryStatementInOrder": func(db DB) {
		b := Batch(Insert("a"), Rename("b", 1))
		b.Comment = "why?"
		var heard []string
		b.Trace = func(t driver.Trace) {
			verb, _, _ := strings.Cut(strings.Replace(t.SQL, "/* why? */ ", "*", 1), " ")
			heard = append(heard, strings.TrimSpace(verb+" "+Text(t.Args)))
			if len(t.Columns) != len(t.Args) {
				db.T.Errorf("%s has %d arguments and %d columns", t.SQL, len(t.Args), len(t.Columns))
			}
		}
		db.Must(db.Send(b))
		if got, want := strings.Join(heard, "; "), "BEGIN; *INSERT a 1; *UPDATE b1 2 1 1; COMMIT"; !strings.HasSuffix(got, want) {
			db.T.Errorf("heard %q, want %q", got, want)
		}
	},
}

func remove(ids ...int64) *driver.Write {
	w := &driver.Write{Rows: len(ids), Shape: &driver.Shape{
		Op: driver.Delete, Table: "items", Where: []driver.Column{ID, Version}, Key: []driver.Column{ID}}}
	for _, id := range ids {
		w.Args = append(w.Args, value.OfInt(id), value.OfInt(1))
	}
	return w
}

func decimal(text string) value.Value { return value.Value{Kind: value.Decimal, S: text} }

func each[T any](convert func(T) value.Value, items ...T) []value.Value {
	values := make([]value.Value, len(items))
	for i, item := range items {
		values[i] = convert(item)
	}
	return values
}

// samples are distinct values of each kind, in ascending order, with near neighbours and extremes.
var samples = map[value.Kind][]value.Value{
	value.Bool:  each(value.OfBool, false, true),
	value.Int:   each[int64](value.OfInt, math.MinInt64, 0, math.MaxInt64-1, math.MaxInt64),
	value.Float: each(value.OfFloat, -math.MaxFloat64, 0, 5e-324, 0.3, 0.30000000000000004, 1e23),
	value.Text:  each(value.OfText, "", "\"'\\?\n", "007", "2021-01-01 00:00:00", "7", "A", "a", "a\x00b", "a ", "é", "😀"),
	value.Bytes: each(value.OfBytes, []byte{}, []byte{0}, []byte{0, 0}, []byte("a"), []byte{0xff, 0xfe}),
	value.Time: each(value.OfTime, time.Time{}, time.UnixMicro(-1), time.Unix(1e9, 0), time.Unix(1e9, 1000), time.Unix(1e9, 999999000),
		time.Date(9999, 12, 31, 23, 59, 59, 999999000, time.UTC)),
	value.Decimal: each(decimal, "-10", "-9.5", "0", "0.000000000000000000000000000001", "9", "10",
		"12345678901234567890.0000000001", "12345678901234567890.0000000002"),
	value.UUID: {{Kind: value.UUID, S: uuid.Nil.String()}, {Kind: value.UUID, S: uuid.Max.String()}},
	value.JSON: {{Kind: value.JSON, S: "1.10"}, {Kind: value.JSON, S: `{"b": 1, "a": [12345678901234567890]}`}},
}

func (db DB) holds(table string, want []value.Value) {
	db.T.Helper()
	stored, err := db.Query(func(driver.Bind) string { return "SELECT v FROM " + table + " ORDER BY id" })
	db.Must(err)
	if !slices.EqualFunc(stored, want, func(got, want value.Value) bool {
		if want.Kind == value.Decimal {
			got.S, _ = value.CanonicalDecimal(got.S)
		}
		return got.IsNull() == want.IsNull() && got.N == want.N && got.S == want.S
	}) {
		db.T.Errorf("%s holds %v, want %v", table, stored, want)
	}
}

// Package serialtest is the suite that the SQLite and MySQL drivers both pass, at the driver seam.
package serialtest

import (
	"database/sql"
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Run runs the suite. Each call of open gives an empty database.
func Run(t *testing.T, open func(*testing.T) driver.Driver) {
	tests := map[string]func(DB){}
	for _, group := range []map[string]func(DB){writeTests, transactionTests, dialectTests, catalogTests} {
		maps.Copy(tests, group)
	}
	for _, name := range slices.Sorted(maps.Keys(tests)) {
		t.Run(name, func(t *testing.T) { tests[name](New(t, open(t))) })
	}
}

// DB is a driver in a test.
type DB struct {
	driver.Driver
	T testing.TB
}

// The columns of the table that New creates.
var (
	ID      = driver.Column{Name: "id", Kind: value.Int, Bits: 64, Auto: true}
	Name    = driver.Column{Name: "name", Kind: value.Text}
	Version = driver.Column{Name: "version", Kind: value.Int, Bits: 64}
)

// ReadWrite begins an ordinary transaction.
var ReadWrite = &driver.Tx{Isolation: sql.LevelReadCommitted}

// New creates the table items, whose names are unique.
func New(t testing.TB, d driver.Driver) DB {
	db := DB{d, t}
	db.Create(driver.Table{Name: "items", Columns: []driver.Column{ID, Name, Version}, Key: []string{"id"}, Uniques: [][]string{{"name"}}})
	return db
}

// Must fails the test on an error.
func (db DB) Must(err error) {
	db.T.Helper()
	if err != nil {
		db.T.Fatal(err)
	}
}

// Fails checks the class of an error, and returns it.
func (db DB) Fails(err error, class driver.Class) driver.Error {
	db.T.Helper()
	e, ok := errors.AsType[*driver.Error](err)
	if !ok || e.Class != class {
		db.T.Fatalf("got %v (%#v), want an error of class %d", err, e, class)
	}
	return *e
}

// Create creates tables.
func (db DB) Create(tables ...driver.Table) {
	db.T.Helper()
	db.Must(db.CreateTables(db.T.Context(), tables))
}

// Exec runs statements on the pool.
func (db DB) Exec(statements ...string) {
	db.T.Helper()
	for _, s := range statements {
		_, err := db.DB().ExecContext(db.T.Context(), s)
		db.Must(err)
	}
}

// Conn leases a connection until it is released or the test ends.
func (db DB) Conn(write bool) driver.Conn {
	db.T.Helper()
	c, err := db.Acquire(db.T.Context(), driver.Lease{Write: write, Wait: 30 * time.Second})
	db.Must(err)
	db.T.Cleanup(c.Release)
	return c
}

// Batch returns a whole transaction of writes, with a slot for each key that they name.
func Batch(writes ...*driver.Write) *driver.Batch {
	b := &driver.Batch{Begin: ReadWrite, Commit: true}
	for _, w := range writes {
		b.Steps = append(b.Steps, driver.Step{Write: w})
		b.Keys = append(b.Keys, make([]value.Value, len(w.Slots))...)
	}
	return b
}

// Begun returns a batch that begins a transaction with these writes and leaves it open.
func Begun(writes ...*driver.Write) *driver.Batch {
	b := Batch(writes...)
	b.Commit = false
	return b
}

// Send sends a batch on a lease of its own.
func (db DB) Send(b *driver.Batch) error {
	c, err := db.Acquire(db.T.Context(), driver.Lease{Write: b.Begin != nil && !b.Begin.ReadOnly, Wait: 30 * time.Second})
	if err != nil {
		return err
	}
	defer c.Release()
	return c.Send(db.T.Context(), b)
}

// Statement returns a batch of one statement.
func Statement(text string, args ...value.Value) *driver.Batch {
	return &driver.Batch{Steps: []driver.Step{{Query: &driver.Query{SQL: text, Args: args}}}}
}

// Query returns the values of all the rows of the query that write returns.
func (db DB) Query(write func(bind driver.Bind) string) ([]value.Value, error) {
	var bound, values []value.Value
	pieces := strings.Split(write(func(v value.Value) string {
		bound = append(bound, v)
		return "\x00" + strconv.Itoa(len(bound)-1) + "\x00"
	}), "\x00")
	q := &driver.Query{Row: func(row []value.Value) error {
		values = append(values, row...)
		return nil
	}}
	for i := 1; i < len(pieces); i += 2 {
		n, _ := strconv.Atoi(pieces[i])
		q.Args = append(q.Args, bound[n])
		pieces[i] = db.Placeholder(len(q.Args), bound[n])
	}
	q.SQL = strings.Join(pieces, "")
	err := db.Send(&driver.Batch{Steps: []driver.Step{{Query: q}}})
	return values, err
}

// Text joins values with spaces.
func Text(values []value.Value) string {
	texts := make([]string, len(values))
	for i, v := range values {
		if texts[i] = v.S; v.Kind != value.Text && v.Kind != value.Bytes {
			texts[i] = v.String()
		}
	}
	return strings.Join(texts, " ")
}

// Gives checks the Text of a query's result.
func (db DB) Gives(want string, write func(bind driver.Bind) string) {
	db.T.Helper()
	values, err := db.Query(write)
	db.Must(err)
	if got := Text(values); got != want {
		db.T.Errorf("%.300s\ngave %.300q, want %.300q", write(func(value.Value) string { return "?" }), got, want)
	}
}

// Shows is Gives for a query with no arguments.
func (db DB) Shows(query, want string) {
	db.T.Helper()
	db.Gives(want, func(driver.Bind) string { return query })
}

// Insert returns an insert into items at version 1, whose keys go to the first slots.
func Insert(names ...string) *driver.Write {
	w := &driver.Write{Rows: len(names), Shape: &driver.Shape{
		Op: driver.Insert, Table: "items", Set: []driver.Column{Name, Version}, Generated: &ID, Key: []driver.Column{ID},
	}}
	for i, name := range names {
		w.Args, w.Slots = append(w.Args, value.OfText(name), value.OfInt(1)), append(w.Slots, i)
	}
	return w
}

// Rename returns an update of items from version 1 to 2, which names each row by a prefix and its key.
func Rename(prefix string, ids ...int64) *driver.Write {
	w := &driver.Write{Rows: len(ids), Shape: &driver.Shape{
		Op: driver.Update, Table: "items", Set: []driver.Column{Name, Version}, Where: []driver.Column{ID, Version}, Key: []driver.Column{ID},
	}}
	for _, id := range ids {
		w.Args = append(w.Args, value.OfText(prefix+strconv.FormatInt(id, 10)), value.OfInt(2), value.OfInt(id), value.OfInt(1))
	}
	return w
}

// Names returns so many distinct names.
func Names(n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = "n" + strconv.Itoa(i)
	}
	return names
}

// Sequence returns the numbers from 1 to n.
func Sequence(n int) []int64 {
	ids := make([]int64, n)
	for i := range ids {
		ids[i] = int64(i + 1)
	}
	return ids
}

// KeysAreReal checks that each key belongs to the row of items with the name in the same place.
func (db DB) KeysAreReal(keys []value.Value, names []string) {
	db.T.Helper()
	rows, err := db.Query(func(driver.Bind) string { return "SELECT name, id FROM items" })
	db.Must(err)
	stored := map[string]value.Value{}
	for row := range slices.Chunk(rows, 2) {
		stored[row[0].S] = row[1]
	}
	for i, name := range names {
		if keys[i].IsNull() || keys[i] != stored[name] {
			db.T.Fatalf("%s was given the key %v, but its row has %v", name, keys[i], stored[name])
		}
	}
}

// fill creates a table with the key id, from 1, and the column v, and stores the values in it.
func (db DB) fill(table string, column driver.Column, values ...value.Value) {
	db.T.Helper()
	column.Name, column.Nullable = "v", true
	db.Create(driver.Table{Name: table, Columns: []driver.Column{assignedID, column}, Key: []string{"id"}})
	db.Must(db.Send(Batch(rowsOf(table, column, values...))))
}

var assignedID = driver.Column{Name: "id", Kind: value.Int, Bits: 64}

func rowsOf(table string, column driver.Column, values ...value.Value) *driver.Write {
	column.Name = "v"
	w := &driver.Write{Rows: len(values), Shape: &driver.Shape{Op: driver.Insert, Table: table, Set: []driver.Column{assignedID, column}}}
	for i, v := range values {
		w.Args = append(w.Args, value.OfInt(int64(i+1)), v)
	}
	return w
}

package model

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Markers is the table by which a commit whose answer was lost is settled. A transaction inserts its marker just
// before it commits. Whoever asks about it later tries to insert the same key, marked as not committed. Only one of
// the two can succeed, so the row that is there afterwards is the answer, and a commit that comes too late fails.
//
// Users' migrations create the table, so its columns must stay as they are.
type Markers struct {
	Table            driver.Table
	mark, claim, ask driver.Shape
}

// Marker is the key of one transaction's row.
type Marker struct {
	At time.Time
	ID string
}

// AddMarkers gives the model a table of markers. It must come after the types have been related.
func (m *Model) AddMarkers(table string) error {
	if slices.ContainsFunc(m.Tables(), func(t Table) bool { return strings.EqualFold(t.Name, table) }) {
		return fmt.Errorf("the table %q is mapped, but settling needs it for itself; set Config.SettleTable to another", table)
	}
	var (
		madeAt    = driver.Column{Name: "made_at", Kind: value.Int, Bits: 64} // in Unix seconds
		id        = driver.Column{Name: "id", Kind: value.UUID}
		committed = driver.Column{Name: "committed", Kind: value.Int, Bits: 16}
		askedAt   = driver.Column{Name: "asked_at", Kind: value.Int, Bits: 64, Nullable: true} // in Unix microseconds
		key, row  = []driver.Column{madeAt, id}, []driver.Column{madeAt, id, committed}
	)
	m.Markers = &Markers{
		Table: driver.Table{Name: table, Columns: []driver.Column{madeAt, id, committed, askedAt}, Key: columnNames(key)},
		mark:  driver.Shape{Op: driver.Insert, Table: table, Key: key, Set: row},
		claim: driver.Shape{Op: driver.Insert, Table: table, Key: key, Set: row, Lenient: true},
		ask:   driver.Shape{Op: driver.Update, Table: table, Key: key, Set: []driver.Column{askedAt}, Where: key, Returning: []driver.Column{committed}},
	}
	return CheckTableName("Config.SettleTable", table)
}

// Mark returns the write with which a transaction says that it has committed.
func (t *Markers) Mark(m Marker) *driver.Write {
	return &driver.Write{Shape: &t.mark, Rows: 1, Args: append(m.key(), value.OfInt(1))}
}

// Ask returns the steps that settle a transaction, and what tells, once they have run, whether it had committed.
// They update the row even if it was there, so that their own commit waits until a synchronous standby has it too.
func (t *Markers) Ask(m Marker, now time.Time) (steps []driver.Step, committed func() bool) {
	claim := &driver.Write{Shape: &t.claim, Rows: 1, Args: append(m.key(), value.OfInt(0))}
	ask := &driver.Write{Shape: &t.ask, Rows: 1, Args: append([]value.Value{value.OfInt(now.UnixMicro())}, m.key()...)}
	return []driver.Step{{Write: claim}, {Write: ask}}, func() bool { return ask.Returned[0].String() != "0" }
}

func (m Marker) key() []value.Value {
	return []value.Value{value.OfInt(m.At.Unix()), {Kind: value.UUID, S: m.ID}}
}

// Oldest returns the query for the time of the oldest marker of a commit, which gives no row if there is none.
func (t *Markers) Oldest(d driver.Dialect) driver.Query {
	return driver.Query{SQL: "SELECT made_at FROM " + driver.QuoteTable(d, t.Table.Name) + " WHERE committed = 1 ORDER BY made_at LIMIT 1"}
}

// Sweep returns the statement that deletes the markers of the commits made before a Unix time. A claim is never
// deleted, since nothing bounds how late the commit that it stops may come.
func (t *Markers) Sweep(d driver.Dialect, before int64) driver.Query {
	args := []value.Value{value.OfInt(before)}
	return driver.Query{
		SQL:  "DELETE FROM " + driver.QuoteTable(d, t.Table.Name) + " WHERE committed = 1 AND made_at < " + d.Placeholder(1, args[0]),
		Args: args,
	}
}

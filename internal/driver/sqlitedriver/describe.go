package sqlitedriver

import (
	"context"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial"
)

// pragmaArgs returns a table's name and its schema, which is NULL to search them all.
func pragmaArgs(table string) []any {
	if schema, name := serial.SplitTable(table); schema != "" {
		return []any{name, schema}
	}
	return []any{table, nil}
}

// Describe implements [driver.Catalog].
func (d *Driver) Describe(ctx context.Context, table string) (*driver.LiveTable, error) {
	t, args := &driver.LiveTable{FoldsCase: true}, pragmaArgs(table)
	for _, read := range []func(context.Context, []any, *driver.LiveTable) error{d.readColumns, d.readIndexes, d.readForeignKeys} {
		if err := read(ctx, args, t); err != nil {
			return nil, d.Classify(err)
		}
		if len(t.Columns) == 0 {
			return nil, nil
		}
	}
	err := d.DB().QueryRowContext(ctx, `SELECT EXISTS (SELECT 1 FROM pragma_table_list(?1)
		WHERE type = 'view' AND schema = coalesce(?2, schema) COLLATE NOCASE)`, args...).Scan(&t.View)
	if err != nil {
		return nil, d.Classify(err)
	}
	return t, nil
}

func (d *Driver) readColumns(ctx context.Context, args []any, t *driver.LiveTable) error {
	var (
		c     driver.LiveColumn
		place int // in the key, from 1
	)
	// A key column with no index is the rowid, which SQLite fills. SQLite lets other key columns be NULL by an old
	// accident, but a row with such a key can never be found.
	return serial.Scan(ctx, d.DB(), `
		SELECT name, type, NOT "notnull" AND pk = 0, pk, coalesce(upper(dflt_value), 'NULL') <> 'NULL' OR hidden > 1
			OR pk = 1 AND NOT EXISTS (SELECT 1 FROM pragma_index_list(?1, ?2) WHERE origin = 'pk')
		FROM pragma_table_xinfo(?1, ?2) WHERE hidden <> 1 ORDER BY cid`,
		args, []any{&c.Name, &c.Type, &c.Nullable, &place, &c.Filled}, func() {
			c.Holds, c.Forms, c.Scale = holds(c.Type), nil, -1
			if slices.Contains(c.Holds, value.Time) && !slices.Contains(c.Holds, value.Text) {
				c.Forms = []value.Form{value.UnixSeconds, value.UnixMillis, value.Interval} // it keeps an integer as one
			}
			t.Columns = append(t.Columns, c)
			if place > 0 {
				t.Key = append(t.Key, make([]string, max(0, place-len(t.Key)))...)
				t.Key[place-1] = c.Name
			}
		})
}

func (d *Driver) readIndexes(ctx context.Context, args []any, t *driver.LiveTable) error {
	if len(t.Key) > 0 {
		t.Indexes = append(t.Indexes, t.Key)
	}
	var (
		column       string
		columns      []string
		unique, last bool
	)
	return serial.Scan(ctx, d.DB(), `
		SELECT coalesce(c.name, ''), i."unique", c.seqno = max(c.seqno) OVER (PARTITION BY i.name)
		FROM pragma_index_list(?1, ?2) i, pragma_index_info(i.name, ?2) c
		WHERE i.origin <> 'pk' ORDER BY i.seq DESC, c.seqno`,
		args, []any{&column, &unique, &last}, func() {
			if columns = append(columns, column); last {
				serial.AddIndex(t, columns, unique)
				columns = nil
			}
		})
}

func (d *Driver) readForeignKeys(ctx context.Context, args []any, t *driver.LiveTable) error {
	var (
		place                     int
		target, column, reference string
		cascade                   bool
	)
	// A foreign key that names no columns of its target refers to the target's key.
	return serial.Scan(ctx, d.DB(), `
		SELECT f.seq, coalesce(?2 || '.', '') || f."table", f."from", f.on_delete = 'CASCADE',
			coalesce(f."to", (SELECT name FROM pragma_table_info(f."table", ?2) WHERE pk = f.seq + 1), '')
		FROM pragma_foreign_key_list(?1, ?2) f ORDER BY f.id DESC, f.seq`,
		args, []any{&place, &target, &column, &cascade, &reference}, func() {
			if place == 0 {
				t.ForeignKeys = append(t.ForeignKeys, driver.ForeignKey{Table: target, Cascade: cascade})
			}
			fk := &t.ForeignKeys[len(t.ForeignKeys)-1]
			fk.Columns, fk.References = append(fk.Columns, column), append(fk.References, reference)
		})
}

// holds follows SQLite's rules for a column's affinity, in their order, and then the names that say more than those do.
func holds(declared string) []value.Kind {
	declared = strings.ToUpper(declared)
	has := func(words ...string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(declared, word) })
	}
	switch {
	case has("INT"):
		return []value.Kind{value.Int, value.Bool}
	case has("CHAR", "CLOB", "TEXT"):
		return []value.Kind{value.Text, value.UUID, value.Decimal, value.JSON, value.Time, value.Bytes}
	case has("BLOB"):
		return []value.Kind{value.Bytes, value.Text, value.UUID, value.Decimal, value.JSON}
	case declared == "" || declared == "ANY":
		return []value.Kind{value.Bool, value.Int, value.Float, value.Text, value.Bytes, value.Time, value.UUID, value.Decimal, value.JSON}
	case has("REAL", "FLOAT", "DOUBLE"):
		return []value.Kind{value.Float, value.Decimal}
	case has("DATE", "TIME"):
		return []value.Kind{value.Time}
	case has("BOOL"):
		return []value.Kind{value.Bool, value.Int}
	case has("UUID", "GUID"):
		return []value.Kind{value.UUID}
	case has("JSON"):
		return []value.Kind{value.JSON}
	case has("BYTEA", "BINARY"):
		return []value.Kind{value.Bytes}
	}
	return []value.Kind{value.Decimal, value.Float, value.Int, value.Bool}
}

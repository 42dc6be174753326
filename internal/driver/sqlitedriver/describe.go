package sqlitedriver

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/sqltext"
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
	var (
		schema, name, kind string
		withoutRowid       bool
	)
	err := d.DB().QueryRowContext(ctx, `SELECT schema, name, type, wr FROM pragma_table_list(?1)
		WHERE schema = coalesce(?2, schema) COLLATE NOCASE ORDER BY schema <> 'temp', schema <> 'main'`, args...).Scan(&schema, &name, &kind, &withoutRowid)
	if t.View = kind == "view"; err == nil && kind == "table" {
		err = errors.Join(d.readDefinitions(ctx, schema, name, t), d.sample(ctx, schema, name, withoutRowid, t))
	}
	if err != nil && !errors.Is(err, sql.ErrNoRows) { // a table that is built in is not listed
		return nil, d.Classify(err)
	}
	return t, nil
}

// readDefinitions learns what only the text of a table, its indexes and the triggers tells.
func (d *Driver) readDefinitions(ctx context.Context, schema, table string, t *driver.LiveTable) error {
	var (
		kind, name, text string
		own              bool
	)
	return serial.Scan(ctx, d.DB(), `
		SELECT type, name, sql, tbl_name = ?1 COLLATE NOCASE AS own FROM `+d.Quote(schema)+`.sqlite_schema
		WHERE sql IS NOT NULL AND (own OR type = 'trigger' AND instr(lower(sql), lower(?1))) ORDER BY rowid`,
		[]any{table}, []any{&kind, &name, &text, &own}, func() {
			switch kind {
			case "table":
				t.Definition = text
				sqltext.ParseTable(text, sqltext.SQLite).Checks(func(name, condition string) {
					t.Checks = append(t.Checks, driver.Check{Name: name, Condition: condition})
				})
				return
			case "index":
				completeIndex(t.Index(name), text)
			case "trigger":
				addTrigger(t, table, name, text, own)
			}
			if own {
				t.Attached = append(t.Attached, text)
			}
		})
}

// completeIndex gives an index the expressions and the condition in its CREATE INDEX.
func completeIndex(index *driver.Index, text string) {
	tokens := sqltext.Scan(text, sqltext.SQLite)
	open := tokens.Find("(")
	terms := tokens.Inside(open).Split()
	if index == nil || len(terms) != len(index.Terms) { // it is being replaced
		return
	}
	for i, term := range terms {
		if term.At(len(term)-1).Is("asc", "desc") {
			term = term[:len(term)-1]
		}
		if len(term) > 1 || index.Terms[i].Column == "" {
			index.Terms[i].Expression = term.Standard(text)
		}
	}
	if end := tokens.Skip(open); tokens.At(end).Is("where") {
		index.Where = tokens[end+1:].Standard(text)
	}
}

// addTrigger notes a trigger. One cannot assign to the new row, so it updates that after the insert: too late for a NOT
// NULL column or for the key.
func addTrigger(t *driver.LiveTable, table, name, text string, own bool) {
	tokens := sqltext.Scan(text, sqltext.SQLite)
	event := tokens[:max(0, tokens.Find("on"))]
	trigger := driver.Trigger{Name: name, Sets: driver.Updated(text, table, t.Columns)}
	own = own && event.Find("delete") < 0
	if own && event.Find("after", "insert") >= 0 {
		for _, name := range trigger.Sets {
			t.Column(name).Filled = t.Column(name).Filled || t.Column(name).Nullable
		}
	}
	if at := event.Find("update", "of"); own && at >= 0 {
		for _, column := range event[at+2:].Split() {
			trigger.Watches = append(trigger.Watches, column.At(0).Text)
		}
	}
	if own || trigger.Sets != nil {
		t.Triggers = append(t.Triggers, trigger)
	}
}

// classOf tells a value's storage class, and sets apart the large integers and the UUIDs that are not in lower case.
const classOf = `CASE WHEN typeof(@) = 'integer' AND @ NOT BETWEEN -` + mostSeconds + ` AND ` + mostSeconds + ` THEN 'large'
	WHEN typeof(@) = 'text' AND @ GLOB '????????-????-????-????-????????????' AND @ GLOB '*[A-F]*' THEN 'uuid' ELSE typeof(@) END`

// mostSeconds is in the year 5138 as seconds since 1970, and in 1973 as milliseconds.
const mostSeconds = "100000000000"

// sample notes the kinds of value in a table's first and last rows. It returns no value, and reads no computed column.
func (d *Driver) sample(ctx context.Context, schema, table string, withoutRowid bool, t *driver.LiveTable) error {
	const rows = " LIMIT 100"
	var (
		place  int
		places []int
		terms  []string
	)
	err := serial.Scan(ctx, d.DB(), "SELECT cid FROM pragma_table_xinfo(?1, ?2) WHERE hidden = 0", []any{table, schema}, []any{&place}, func() {
		if place < len(t.Columns) { // unless the table is being altered
			places, terms = append(places, place), append(terms, strings.ReplaceAll(classOf, "@", d.Quote(t.Columns[place].Name)))
		}
	})
	if err != nil {
		return err
	}
	all := "SELECT " + strings.Join(terms, ", ") + " FROM " + d.Quote(schema) + "." + d.Quote(table)
	query := all + rows
	if !withoutRowid {
		query = "SELECT * FROM (" + all + " ORDER BY _rowid_" + rows + ") UNION SELECT * FROM (" + all + " ORDER BY _rowid_ DESC" + rows + ")"
	}
	classes, dest := make([]string, len(places)), make([]any, len(places))
	for i := range dest {
		dest[i] = &classes[i]
	}
	return serial.Scan(ctx, d.DB(), query, nil, dest, func() {
		for i, class := range classes {
			c, kind := &t.Columns[places[i]], storageClasses[class]
			if c.Millis = c.Millis || class == "large"; kind != value.Null && !slices.Contains(c.Stores, kind) {
				c.Stores = append(c.Stores, kind)
			}
		}
	})
}

var storageClasses = map[string]value.Kind{
	"integer": value.Int, "large": value.Int, "real": value.Float, "text": value.Text, "uuid": value.UUID, "blob": value.Bytes,
}

func (d *Driver) readColumns(ctx context.Context, args []any, t *driver.LiveTable) error {
	var (
		c     driver.LiveColumn
		place int // in the key, from 1
	)
	// A key column with no index is the rowid, which SQLite fills. SQLite lets other key columns be NULL by an old
	// accident, but a row with such a key can never be found.
	return serial.Scan(ctx, d.DB(), `
		SELECT name, type, NOT "notnull" AND pk = 0, pk, hidden > 1, coalesce(upper(dflt_value), 'NULL') <> 'NULL' OR hidden > 1
			OR pk = 1 AND NOT EXISTS (SELECT 1 FROM pragma_index_list(?1, ?2) WHERE origin = 'pk')
		FROM pragma_table_xinfo(?1, ?2) WHERE hidden <> 1 ORDER BY cid`,
		args, []any{&c.Name, &c.Type, &c.Nullable, &place, &c.Computed, &c.Filled}, func() {
			c.Holds, c.Forms, c.Scale, c.Number = holds(c.Type), nil, -1, driver.NotNumber
			if !slices.Contains(c.Holds, value.Text) && (slices.Contains(c.Holds, value.Int) || slices.Contains(c.Holds, value.Float)) {
				c.Number = driver.Floating // even an INTEGER keeps a fraction as a REAL
			}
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
		t.Indexes = append(t.Indexes, driver.Index{Terms: driver.IndexOn(t.Key...).Terms, Unique: true, Constraint: true})
	}
	var (
		index driver.Index
		term  driver.Term
		place int
	)
	return serial.Scan(ctx, d.DB(), `
		SELECT i.name, i."unique", i.origin <> 'c', c.seqno, coalesce(c.name, ''), c."desc"
		FROM pragma_index_list(?1, ?2) i, pragma_index_xinfo(i.name, ?2) c
		WHERE i.origin <> 'pk' AND c."key" ORDER BY i.seq DESC, c.seqno`,
		args, []any{&index.Name, &index.Unique, &index.Constraint, &place, &term.Column, &term.Descending}, func() {
			if place == 0 {
				t.Indexes = append(t.Indexes, index)
			}
			last := &t.Indexes[len(t.Indexes)-1]
			last.Terms = append(last.Terms, term)
		})
}

func (d *Driver) readForeignKeys(ctx context.Context, args []any, t *driver.LiveTable) error {
	var (
		place                           int
		target, column, reference, rule string
	)
	// A foreign key that names no columns of its target refers to the target's key.
	return serial.Scan(ctx, d.DB(), `
		SELECT f.seq, coalesce(?2 || '.', '') || f."table", f."from", f.on_delete,
			coalesce(f."to", (SELECT name FROM pragma_table_info(f."table", ?2) WHERE pk = f.seq + 1), '')
		FROM pragma_foreign_key_list(?1, ?2) f ORDER BY f.id DESC, f.seq`,
		args, []any{&place, &target, &column, &rule, &reference}, func() {
			if place == 0 {
				t.ForeignKeys = append(t.ForeignKeys, driver.LiveForeignKey{ForeignKey: driver.ForeignKey{Table: target, OnDelete: driver.DeleteRuleOf(rule)}})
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

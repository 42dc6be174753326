package sqlitedriver

import (
	"context"
	"database/sql"
	"errors"
	"regexp"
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

var (
	afterInsert = regexp.MustCompile(`(?is)\bafter\s+insert\s+on\b`)
	indexTerms  = regexp.MustCompile(`(?s)\(((?:[^()]|\([^()]*\))*)\)`)
)

// readDefinitions learns what only the text of a table's triggers and indexes tells. A trigger cannot assign to the new
// row, so it updates that after the insert: too late for a NOT NULL column or for the key.
func (d *Driver) readDefinitions(ctx context.Context, schema, table string, t *driver.LiveTable) error {
	var text, columns string
	updatesItself := regexp.MustCompile(`(?i)\bupdate\s+\W?` + regexp.QuoteMeta(strings.ToValidUTF8(table, "")) + `\W?\s+(set\b[^;]*)`)
	return serial.Scan(ctx, d.DB(), `
		SELECT sql, coalesce((SELECT group_concat(coalesce(c.name, ''), char(0) ORDER BY seqno) FROM pragma_index_info(s.name, ?2) c), '')
		FROM `+d.Quote(schema)+`.sqlite_schema s WHERE tbl_name = ?1 COLLATE NOCASE AND (type = 'trigger' OR sql LIKE 'CREATE UNIQUE INDEX%')`,
		[]any{table, schema}, []any{&text, &columns}, func() {
			if afterInsert.MatchString(text) {
				for _, update := range updatesItself.FindAllStringSubmatch(text, -1) {
					for i, c := range t.Columns {
						t.Columns[i].Filled = c.Filled || c.Nullable && driver.Assigns(update[1], "", c.Name)
					}
				}
			} else if terms, names := indexTerms.FindStringSubmatch(text), strings.Split(columns, "\x00"); terms != nil &&
				strings.HasPrefix(text, "CREATE UNIQUE") && slices.Contains(names, "") {
				t.AddFoldedUnique(names, strings.Split(terms[1], ","))
			}
		})
}

// sample notes the kinds of value in a table's first and last rows. It reads no value, and no computed column.
func (d *Driver) sample(ctx context.Context, schema, table string, withoutRowid bool, t *driver.LiveTable) error {
	const rows = " LIMIT 100"
	var (
		place  int
		places []int
		terms  []string
	)
	err := serial.Scan(ctx, d.DB(), "SELECT cid FROM pragma_table_xinfo(?1, ?2) WHERE hidden = 0", []any{table, schema}, []any{&place}, func() {
		if place < len(t.Columns) { // unless the table is being altered
			places, terms = append(places, place), append(terms, "typeof("+d.Quote(t.Columns[place].Name)+")")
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
			if c, kind := &t.Columns[places[i]], storageClasses[class]; kind != value.Null && !slices.Contains(c.Stores, kind) {
				c.Stores = append(c.Stores, kind)
			}
		}
	})
}

var storageClasses = map[string]value.Kind{"integer": value.Int, "real": value.Float, "text": value.Text, "blob": value.Bytes}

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

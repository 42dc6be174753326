package pgdriver

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// describeSQL reads a table's definition in one snapshot. It follows each domain down to its base type and each array
// to its element, and gives an index's expressions as empty names. The triggers are those on its
// inserts and updates, and those on any table whose text may update this one.
const describeSQL = `SELECT json_build_object(
'Name', c.relname, 'View', c.relkind IN ('v', 'm', 'f'), 'Foreign', c.relkind = 'f', 'Partitioned', c.relkind = 'p',
'Partitions', ARRAY(SELECT relid::text FROM pg_partition_tree(c.oid) WHERE isleaf AND level > 0),
'Triggers', (SELECT json_agg(json_build_object('Name', g.tgname, 'Body', p.prosrc, 'Arguments', encode(g.tgargs, 'base64'),
		'Own', g.tgrelid = c.oid AND g.tgtype & 20 <> 0, 'Before', g.tgtype & 3 = 3, 'Insert', g.tgtype & 4 = 4,
		'Watches', ARRAY(SELECT attname FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum = ANY(g.tgattr::int2[]) ORDER BY attnum))
		ORDER BY g.tgname)
	FROM pg_catalog.pg_trigger g JOIN pg_catalog.pg_proc p ON p.oid = g.tgfoid
	WHERE g.tgenabled IN ('O', 'A') AND (NOT g.tgisinternal OR g.tgtype & 2 = 2)
		AND (g.tgrelid = c.oid OR p.prosrc ILIKE '%update%' AND strpos(lower(p.prosrc), lower(c.relname)) > 0)),
'Checks', (SELECT json_agg(json_build_object('Name', k.conname, 'Condition', pg_get_expr(k.conbin, c.oid)) ORDER BY k.oid)
	FROM pg_catalog.pg_constraint k WHERE k.conrelid = c.oid AND k.contype = 'c'),
'Columns', (SELECT json_agg(json_build_object('Name', a.attname, 'Type', format_type(a.atttypid, a.atttypmod),
		'Base', b.typname, 'Category', b.typcategory, 'Modifier', b.modifier, 'NotNull', b.required, 'Array', b.listed,
		'Filled', b.filled OR a.attidentity <> '', 'Computed', a.attgenerated <> '' OR a.attidentity = 'a') ORDER BY a.attnum)
	FROM pg_catalog.pg_attribute a, LATERAL (
		WITH RECURSIVE chain(id, modifier, required, filled, listed) AS (
			SELECT a.atttypid, a.atttypmod, a.attnotnull, a.atthasdef, false
			UNION ALL
			SELECT CASE t.typtype WHEN 'd' THEN t.typbasetype ELSE t.typelem END, greatest(modifier, t.typtypmod),
				required OR t.typnotnull AND NOT listed, filled OR t.typdefault IS NOT NULL AND NOT listed, listed OR t.typtype <> 'd'
			FROM chain JOIN pg_catalog.pg_type t ON t.oid = id AND (t.typtype = 'd' OR t.typcategory = 'A'))
		SELECT chain.*, t.typname, t.typcategory FROM chain JOIN pg_catalog.pg_type t ON t.oid = id AND t.typtype <> 'd' AND t.typcategory <> 'A') b
	WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped),
'Indexes', (SELECT json_agg(json_build_object('Primary', i.indisprimary, 'Unique', i.indisunique,
		'Name', (SELECT relname FROM pg_catalog.pg_class WHERE oid = i.indexrelid), 'Where', pg_get_expr(i.indpred, c.oid),
		'Constraint', EXISTS (SELECT FROM pg_catalog.pg_constraint WHERE conrelid = c.oid AND conindid = i.indexrelid AND contype <> 'f'),
		'Descending', ARRAY(SELECT i.indoption[n - 1] & 1 = 1 FROM generate_series(1, i.indnkeyatts) n),
		'Columns', ARRAY(SELECT COALESCE(a.attname, '') FROM unnest(i.indkey::int2[]) WITH ORDINALITY k(num, n)
			LEFT JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND a.attnum = k.num
			WHERE k.n <= i.indnkeyatts ORDER BY k.n),
		'Terms', ARRAY(SELECT pg_get_indexdef(i.indexrelid, n, true) FROM generate_series(1, i.indnkeyatts) n)) ORDER BY i.indexrelid)
	FROM pg_catalog.pg_index i WHERE i.indrelid = c.oid AND i.indisvalid),
'ForeignKeys', (SELECT json_agg(json_build_object('Name', f.conname, 'Definition', pg_get_constraintdef(f.oid),
		'OnDelete', strpos('arcnd', f.confdeltype::text) - 1,
		'Table', CASE WHEN pg_table_is_visible(p.oid) THEN p.relname::text ELSE s.nspname || '.' || p.relname END,
		'Columns', ARRAY(SELECT a.attname FROM unnest(f.conkey) WITH ORDINALITY k(num, n)
			JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND a.attnum = k.num ORDER BY k.n),
		'References', ARRAY(SELECT a.attname FROM unnest(f.confkey) WITH ORDINALITY k(num, n)
			JOIN pg_catalog.pg_attribute a ON a.attrelid = p.oid AND a.attnum = k.num ORDER BY k.n)) ORDER BY f.oid)
	FROM pg_catalog.pg_constraint f JOIN pg_catalog.pg_class p ON p.oid = f.confrelid
	JOIN pg_catalog.pg_namespace s ON s.oid = p.relnamespace WHERE f.conrelid = c.oid AND f.contype = 'f')
)::text FROM pg_catalog.pg_class c WHERE c.oid = to_regclass($1) AND c.relkind IN ('r', 'p', 'v', 'm', 'f')`

type description struct {
	Name                       string
	View, Foreign, Partitioned bool
	Partitions                 []string // quoted
	Columns                    []describedColumn
	ForeignKeys                []driver.LiveForeignKey
	Indexes                    []describedIndex
	Checks                     []driver.Check
	Triggers                   []describedTrigger
}

type describedIndex struct {
	Name, Where                 string
	Primary, Unique, Constraint bool
	Columns, Terms              []string
	Descending                  []bool
}

func (i describedIndex) live() driver.Index {
	index := driver.Index{Name: i.Name, Unique: i.Unique, Where: i.Where, Constraint: i.Constraint}
	for n, column := range i.Columns {
		term := driver.Term{Column: column, Descending: i.Descending[n]}
		if column == "" {
			term.Expression = i.Terms[n]
		}
		index.Terms = append(index.Terms, term)
	}
	return index
}

type describedTrigger struct {
	Name                string
	Body                string // or the name of a function in C
	Arguments           []byte // each ends in a NUL
	Own, Before, Insert bool
	Watches             []string
}

// assigned goes by the body, or else by the first argument, which is how tsvector_update_trigger and its like are told
// which column to fill.
func (t describedTrigger) assigned(live *driver.LiveTable) []string {
	if !t.Own || !t.Before {
		return nil
	}
	if first, _, _ := strings.Cut(string(t.Arguments), "\x00"); !strings.ContainsAny(t.Body, " \n;") && live.Column(first) != nil {
		return []string{first}
	}
	return driver.Assigned(t.Body, live.Columns)
}

func (t describedTrigger) addTo(live *driver.LiveTable, table string) {
	trigger := driver.Trigger{Name: t.Name, Sets: t.assigned(live)}
	for _, name := range trigger.Sets {
		live.Column(name).Filled = live.Column(name).Filled || t.Insert
	}
	if t.Own {
		trigger.Watches = t.Watches
	}
	if trigger.Sets = append(trigger.Sets, driver.Updated(t.Body, table, live.Columns)...); t.Own || trigger.Sets != nil {
		live.Triggers = append(live.Triggers, trigger)
	}
}

type describedColumn struct {
	Name, Type, Base, Category string
	Modifier                   int
	NotNull, Filled, Computed  bool
	Array                      bool // if so, Base, Category and Modifier are about its elements
}

// Describe reads the definition of a table or view, found as a statement would find it.
func (d *Driver) Describe(ctx context.Context, table string) (*driver.LiveTable, error) {
	return d.describe(ctx, quoteTable(table))
}

func (d *Driver) describe(ctx context.Context, table string) (*driver.LiveTable, error) {
	var document string
	switch err := d.db.GetContext(ctx, &document, describeSQL, table); {
	case errors.Is(err, sql.ErrNoRows):
		return nil, nil
	case err != nil:
		return nil, d.Classify(err)
	}
	var found description
	if err := json.Unmarshal([]byte(document), &found); err != nil {
		return nil, fmt.Errorf("read the definition of %s: %w", table, err)
	}
	live := &driver.LiveTable{View: found.View, Foreign: found.Foreign, Partitioned: found.Partitioned, ForeignKeys: found.ForeignKeys, Checks: found.Checks}
	for _, c := range found.Columns {
		live.Columns = append(live.Columns, c.live())
	}
	for _, trigger := range found.Triggers {
		trigger.addTo(live, found.Name)
	}
	for _, index := range found.Indexes {
		if live.Indexes = append(live.Indexes, index.live()); index.Primary {
			live.Key = index.Columns
		}
	}
	return live, d.addShared(ctx, live, found.Partitions)
}

// addShared gives a table the foreign keys and indexes that all its partitions have. Before PostgreSQL 11 only they could.
func (d *Driver) addShared(ctx context.Context, live *driver.LiveTable, partitions []string) error {
	var (
		foreignKeys []driver.LiveForeignKey
		indexes     []driver.Index
	)
	for i, name := range partitions {
		partition, err := d.describe(ctx, name)
		if err != nil || partition == nil {
			return err
		}
		if i == 0 {
			foreignKeys, indexes = slices.Clone(partition.ForeignKeys), slices.Clone(partition.Indexes)
		}
		foreignKeys = slices.DeleteFunc(foreignKeys, func(fk driver.LiveForeignKey) bool {
			return hasForeignKey(live, fk) || !hasForeignKey(partition, fk)
		})
		indexes = slices.DeleteFunc(indexes, func(index driver.Index) bool { return hasIndex(live, index) || !hasIndex(partition, index) })
		if len(foreignKeys)+len(indexes) == 0 {
			return nil // they share nothing that they have not inherited, so the rest need not be read
		}
	}
	for _, fk := range foreignKeys {
		live.ForeignKeys = append(live.ForeignKeys, driver.LiveForeignKey{ForeignKey: fk.ForeignKey})
	}
	for _, index := range indexes {
		// What is unique in each partition need not be in the whole.
		live.Indexes = append(live.Indexes, driver.Index{Terms: index.Terms, Where: index.Where})
	}
	return nil
}

func hasForeignKey(t *driver.LiveTable, fk driver.LiveForeignKey) bool {
	return slices.ContainsFunc(t.ForeignKeys, func(other driver.LiveForeignKey) bool {
		return fk.Table == other.Table && fk.OnDelete == other.OnDelete && slices.Equal(fk.Columns, other.Columns) && slices.Equal(fk.References, other.References)
	})
}

func hasIndex(t *driver.LiveTable, index driver.Index) bool {
	return slices.ContainsFunc(t.Indexes, func(other driver.Index) bool {
		return index.Where == other.Where && slices.Equal(index.Terms, other.Terms)
	})
}

func (c describedColumn) live() driver.LiveColumn {
	column := driver.LiveColumn{
		Type: c.Type, Holds: c.holds(), Forms: c.forms(), Scale: c.scale(), Date: c.Base == "date", Single: c.Base == "float4", Padded: c.padded(),
		Number: numbers[c.Base], Respells: slices.Contains(respelling, c.Base),
	}
	if c.Base == "numeric" && c.Modifier >= 0 {
		column.Digits = (c.Modifier - 4) >> 16
	}
	if c.Array {
		column = driver.LiveColumn{Type: c.Type, Holds: []value.Kind{value.List, value.Text}, Element: new(column), Scale: -1}
	}
	column.Name, column.Nullable, column.Filled, column.Computed = c.Name, !c.NotNull, c.Filled, c.Computed
	return column
}

var (
	numbers = map[string]driver.Number{
		"int2": driver.Whole, "int4": driver.Whole, "int8": driver.Whole, "numeric": driver.Exact, "float4": driver.Floating, "float8": driver.Floating,
	}
	respelling = []string{"uuid", "jsonb", "inet", "cidr", "macaddr", "money", "interval", "time", "timetz", "tsvector"}
)

func (c describedColumn) forms() []value.Form {
	switch {
	case c.Base == "interval":
		return []value.Form{value.Duration, value.Interval}
	case c.Base == "time":
		return []value.Form{value.Duration, value.Interval, value.Clock}
	case c.Base == "inet", c.Base == "cidr", c.Category == "S":
		return []value.Form{value.Address, value.AddressText}
	}
	return nil
}

func (c describedColumn) holds() []value.Kind {
	switch c.Base {
	case "bool":
		return []value.Kind{value.Bool}
	case "bit":
		if c.Modifier == 1 {
			return []value.Kind{value.Bool, value.Text}
		}
	case "int2", "int4", "int8":
		return []value.Kind{value.Int, value.Bool}
	case "float4", "float8":
		return []value.Kind{value.Float}
	case "numeric":
		return []value.Kind{value.Decimal, value.Int, value.Float, value.Text}
	case "bytea":
		return []value.Kind{value.Bytes}
	case "timestamptz", "timestamp", "date":
		return []value.Kind{value.Time}
	case "uuid":
		return []value.Kind{value.UUID, value.Text}
	case "json", "jsonb":
		return []value.Kind{value.JSON, value.Text, value.Bytes}
	}
	if c.Category == "S" { // the string types, citext among them
		return []value.Kind{value.Text, value.UUID, value.JSON, value.Decimal}
	}
	return []value.Kind{value.Text} // every type has a text form
}

func (c describedColumn) padded() int {
	if c.Base != "bpchar" {
		return 0
	}
	return max(0, c.Modifier-4)
}

func (c describedColumn) scale() int {
	switch {
	case c.Base == "date":
		return 0
	case c.Modifier < 0:
	case c.Base == "timestamptz" || c.Base == "timestamp" || c.Base == "time":
		return c.Modifier
	case c.Base == "interval":
		// The high half has a bit for each field that it keeps, and the low half the digits of its seconds.
		const seconds = 1 << 12
		if c.Modifier>>16&seconds == 0 {
			return 0
		}
		return min(6, c.Modifier&0xffff)
	case c.Base == "numeric":
		// After a header of 4, the low 11 bits are a signed scale.
		return max(0, ((c.Modifier-4)&0x7ff^0x400)-0x400)
	}
	return -1
}

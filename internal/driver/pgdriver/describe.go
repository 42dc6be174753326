package pgdriver

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// describeSQL reads a table's definition in one snapshot. It follows each domain down to its base type and each array
// to its element, and gives an index's expressions as empty names. The triggers are those before each insert.
const describeSQL = `SELECT json_build_object(
'View', c.relkind IN ('v', 'm', 'f'), 'Partitioned', c.relkind = 'p',
'Partitions', ARRAY(SELECT relid::text FROM pg_partition_tree(c.oid) WHERE isleaf AND level > 0),
'Triggers', (SELECT json_agg(json_build_object('Body', p.prosrc, 'Arguments', encode(g.tgargs, 'base64')))
	FROM pg_catalog.pg_trigger g JOIN pg_catalog.pg_proc p ON p.oid = g.tgfoid
	WHERE g.tgrelid = c.oid AND g.tgtype & 7 = 7 AND g.tgenabled IN ('O', 'A')),
'Columns', (SELECT json_agg(json_build_object('Name', a.attname, 'Type', format_type(a.atttypid, a.atttypmod),
		'Base', b.typname, 'Category', b.typcategory, 'Modifier', b.modifier, 'NotNull', b.required, 'Array', b.listed,
		'Filled', b.filled OR a.attidentity <> '') ORDER BY a.attnum)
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
		'Columns', ARRAY(SELECT COALESCE(a.attname, '') FROM unnest(i.indkey::int2[]) WITH ORDINALITY k(num, n)
			LEFT JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND a.attnum = k.num
			WHERE k.n <= i.indnkeyatts ORDER BY k.n),
		'Terms', ARRAY(SELECT pg_get_indexdef(i.indexrelid, n, true) FROM generate_series(1, i.indnkeyatts) n)) ORDER BY i.indexrelid)
	FROM pg_catalog.pg_index i WHERE i.indrelid = c.oid AND i.indisvalid),
'ForeignKeys', (SELECT json_agg(json_build_object('Cascade', f.confdeltype = 'c',
		'Table', CASE WHEN pg_table_is_visible(p.oid) THEN p.relname::text ELSE s.nspname || '.' || p.relname END,
		'Columns', ARRAY(SELECT a.attname FROM unnest(f.conkey) WITH ORDINALITY k(num, n)
			JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND a.attnum = k.num ORDER BY k.n),
		'References', ARRAY(SELECT a.attname FROM unnest(f.confkey) WITH ORDINALITY k(num, n)
			JOIN pg_catalog.pg_attribute a ON a.attrelid = p.oid AND a.attnum = k.num ORDER BY k.n)) ORDER BY f.oid)
	FROM pg_catalog.pg_constraint f JOIN pg_catalog.pg_class p ON p.oid = f.confrelid
	JOIN pg_catalog.pg_namespace s ON s.oid = p.relnamespace WHERE f.conrelid = c.oid AND f.contype = 'f')
)::text FROM pg_catalog.pg_class c WHERE c.oid = to_regclass($1) AND c.relkind IN ('r', 'p', 'v', 'm', 'f')`

type description struct {
	View, Partitioned bool
	Partitions        []string // quoted
	Columns           []describedColumn
	ForeignKeys       []driver.ForeignKey
	Indexes           []struct {
		Primary, Unique bool
		Columns, Terms  []string
	}
	Triggers []describedTrigger
}

type describedTrigger struct {
	Body      string // or the name of a function in C
	Arguments []byte // each ends in a NUL
}

// fills goes by the body, or else by the first argument, which is how tsvector_update_trigger and its like are told
// which column to fill.
func (t describedTrigger) fills(column string) bool {
	inC := !strings.ContainsAny(t.Body, " \n;")
	return driver.Assigns(t.Body, "NEW.", column) || inC && strings.HasPrefix(string(t.Arguments), column+"\x00")
}

type describedColumn struct {
	Name, Type, Base, Category string
	Modifier                   int
	NotNull, Filled, Array     bool // of an array, the rest is about its elements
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
	live := &driver.LiveTable{View: found.View, Partitioned: found.Partitioned, ForeignKeys: found.ForeignKeys}
	for _, c := range found.Columns {
		c.Filled = c.Filled || slices.ContainsFunc(found.Triggers, func(t describedTrigger) bool { return t.fills(c.Name) })
		live.Columns = append(live.Columns, c.live())
	}
	for _, index := range found.Indexes {
		plain := 0
		for plain < len(index.Columns) && index.Columns[plain] != "" {
			plain++
		}
		if plain > 0 {
			live.Indexes = append(live.Indexes, index.Columns[:plain])
		}
		switch {
		case index.Primary:
			live.Key = index.Columns
		case index.Unique && plain == len(index.Columns):
			live.Uniques = append(live.Uniques, index.Columns)
		case index.Unique:
			live.AddFoldedUnique(index.Columns, index.Terms)
		}
	}
	return live, d.addShared(ctx, live, found.Partitions)
}

// addShared gives a table the foreign keys and indexes that all its partitions have. Before PostgreSQL 11 only they could.
func (d *Driver) addShared(ctx context.Context, live *driver.LiveTable, partitions []string) error {
	var shared driver.LiveTable
	for i, name := range partitions {
		partition, err := d.describe(ctx, name)
		if err != nil || partition == nil {
			return err
		}
		if i == 0 {
			shared = *partition
		}
		shared.ForeignKeys, shared.Indexes = common(shared.ForeignKeys, partition.ForeignKeys), common(shared.Indexes, partition.Indexes)
		if len(common(shared.ForeignKeys, live.ForeignKeys)) == len(shared.ForeignKeys) && len(common(shared.Indexes, live.Indexes)) == len(shared.Indexes) {
			return nil // they share nothing that they have not inherited, so the rest need not be read
		}
	}
	live.ForeignKeys, live.Indexes = append(live.ForeignKeys, shared.ForeignKeys...), append(live.Indexes, shared.Indexes...)
	return nil
}

// common returns those of the items that are among the others.
func common[T any](items, others []T) []T {
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool {
		return !slices.ContainsFunc(others, func(other T) bool { return reflect.DeepEqual(item, other) })
	})
}

func (c describedColumn) live() driver.LiveColumn {
	column := driver.LiveColumn{
		Type: c.Type, Holds: c.holds(), Forms: c.forms(), Scale: c.scale(), Date: c.Base == "date", Single: c.Base == "float4", Padded: c.padded(),
	}
	if c.Array {
		column = driver.LiveColumn{Type: c.Type, Holds: []value.Kind{value.List, value.Text}, Element: new(column), Scale: -1}
	}
	column.Name, column.Nullable, column.Filled = c.Name, !c.NotNull, c.Filled
	return column
}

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

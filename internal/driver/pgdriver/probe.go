package pgdriver

import (
	"time"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// probeLifetime is how long a fact about the schema is trusted, since a migration may run at any time.
const probeLifetime = 5 * time.Minute

// keySource is how a statement can draw the very keys that a column's default would give.
type keySource uint8

const (
	noKeySource keySource = iota
	ownSequence
	randomUUID
)

type keyColumn struct{ table, column string }

// keySourceSQL finds no source if a rule or an INSERT trigger (type bit 4) could change a key. Nor does it if a trigger
// or a default could ask for the sequence's latest value, which would be the last row's key for every row.
const keySourceSQL = `SELECT CASE WHEN pg_get_expr(d.adbin, d.adrelid) = 'gen_random_uuid()' AND a.atttypid = 'uuid'::regtype THEN 2
	WHEN (a.attidentity <> '' OR pg_get_expr(d.adbin, d.adrelid) = format('nextval(%L::regclass)', s.id))
		AND has_sequence_privilege(s.id::oid, 'USAGE, UPDATE') THEN 1 ELSE 0 END
FROM pg_catalog.pg_class c
JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND a.attname = $2::text
LEFT JOIN pg_catalog.pg_attrdef d ON d.adrelid = c.oid AND d.adnum = a.attnum,
LATERAL (SELECT pg_get_serial_sequence(c.oid::regclass::text, a.attname)::regclass) AS s(id)
WHERE c.oid = to_regclass($1) AND c.relkind IN ('r', 'p') AND NOT c.relhasrules AND has_table_privilege(c.oid, 'SELECT')
	AND has_column_privilege(c.oid, a.attnum, 'INSERT')
	AND NOT EXISTS (SELECT FROM pg_catalog.pg_trigger g WHERE g.tgtype & 4 = 4 AND NOT g.tgisinternal
		AND (g.tgrelid = c.oid OR g.tgrelid IN (SELECT relid FROM pg_partition_tree(c.oid))))
	AND NOT EXISTS (SELECT FROM pg_catalog.pg_attribute o JOIN pg_catalog.pg_type t ON t.oid = o.atttypid
		LEFT JOIN pg_catalog.pg_attrdef e ON e.adrelid = c.oid AND e.adnum = o.attnum
		WHERE o.attrelid = c.oid AND EXISTS (
			SELECT FROM regexp_matches(COALESCE(e.adbin, t.typdefaultbin)::text, ':funcid ([0-9]+)', 'g') AS called(id)
			JOIN pg_catalog.pg_proc p ON p.oid = called.id[1]::oid JOIN pg_catalog.pg_language l ON l.oid = p.prolang
			WHERE p.proname IN ('currval', 'lastval') OR p.provolatile <> 'i' AND l.lanname NOT IN ('internal', 'c')
				AND p.pronamespace <> 'pg_catalog'::regnamespace))`

// ask queues a question of the driver's own.
func (r *sender) ask(sql string, row func([]value.Value), args ...value.Value) error {
	q := &driver.Query{Row: func(values []value.Value) error { row(values); return nil }}
	return r.enqueue(statement{text: text{sql: sql}, args: args, query: q, internal: true}, nil)
}

// keySource costs a trip when it is not known yet.
func (r *sender) keySource(s *driver.Shape) (keySource, error) {
	key := keyColumn{s.Table, s.Generated.Name}
	if known, ok := r.driver.keySources.load(key); ok {
		return known, nil
	}
	source := noKeySource
	err := r.ask(keySourceSQL, func(row []value.Value) { source = keySource(row[0].N) }, value.OfText(quoteTable(s.Table)), value.OfText(key.column))
	if err == nil {
		err = r.trip()
	}
	if err != nil {
		return noKeySource, err
	}
	r.driver.keySources.store(key, source, probeLifetime)
	return source, nil
}

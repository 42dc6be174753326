package pgdriver

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Plain SQL cannot raise an error, so a statement fails by casting these words, with a number, to another type. The
// number also keeps the planner from trying the cast early.
const (
	staleSignal = "steward: stale row "
	keysSignal  = "steward: keys were changed among rows: "
)

// form is all that decides a statement's text, besides its shape.
type form struct {
	bulk    bool
	guarded bool
	carries bool      // it leaves its new key in a setting
	source  keySource // of a bulk insert's keys
	carried string    // for each argument, the kind of the key whose setting it names, or Null
}

// shapeTexts is the driver's part of a shape.
type shapeTexts struct {
	memo[form, string]
	simple    atomic.Bool // the table has refused anything but plain statements of one row
	uncarried atomic.Bool // an insert has been refused the setting that would carry its key to later statements
}

func textsOf(s *driver.Shape) *shapeTexts {
	if s.Cache.Load() == nil {
		s.Cache.CompareAndSwap(nil, &shapeTexts{})
	}
	return s.Cache.Load().(*shapeTexts)
}

func (t *shapeTexts) get(s *driver.Shape, f form) string {
	sql, ok := t.load(f)
	if !ok {
		switch {
		case !f.bulk:
			sql = rowSQL(s, f)
		case s.Op == driver.Insert:
			sql = bulkInsertSQL(s, f.source)
		default:
			sql = bulkChangeSQL(s, f.guarded)
		}
		t.store(f, sql, 0)
	}
	return sql
}

// join joins the text that item gives for each index from start up to end.
func join(start, end int, separator string, item func(int) string) string {
	items := make([]string, 0, end-start)
	for i := start; i < end; i++ {
		items = append(items, item(i))
	}
	return strings.Join(items, separator)
}

func columnNames(columns []driver.Column) string {
	return join(0, len(columns), ", ", func(i int) string { return quote(columns[i].Name) })
}

func parameter(i int) string { return "$" + strconv.Itoa(i+1) }

func field(i int) string { return "c" + strconv.Itoa(i+1) }

func onConflict(s *driver.Shape) string {
	if s.Lenient {
		return " ON CONFLICT DO NOTHING"
	}
	return ""
}

// overriding lets a row that is brought back have its old key, even in a column that is GENERATED ALWAYS.
func overriding(s *driver.Shape) string {
	if slices.ContainsFunc(s.Set, func(c driver.Column) bool { return c.Auto }) {
		return " OVERRIDING SYSTEM VALUE"
	}
	return ""
}

func rowSQL(s *driver.Shape, f form) string {
	arg := func(i int) string {
		switch {
		case f.carried == "" || value.Kind(f.carried[i]) == value.Null:
			return parameter(i)
		case value.Kind(f.carried[i]) == value.UUID:
			return "current_setting(" + parameter(i) + ")::uuid"
		}
		return "current_setting(" + parameter(i) + ")::int8"
	}
	equals := func(i int) string { return quote(columnOf(s, i).Name) + " = " + arg(i) }
	table, set := quoteTable(s.Table), len(s.Set)

	var sql string
	switch {
	case s.Op == driver.Delete:
		sql = "DELETE FROM " + table + " WHERE " + join(set, s.Width(), " AND ", equals)
	case s.Op == driver.Update:
		sql = "UPDATE " + table + " SET " + join(0, set, ", ", equals) + " WHERE " + join(set, s.Width(), " AND ", equals)
	case set == 0:
		sql = "INSERT INTO " + table + " DEFAULT VALUES" + onConflict(s)
	default:
		sql = "INSERT INTO " + table + " (" + columnNames(s.Set) + ")" + overriding(s) + " VALUES (" + join(0, set, ", ", arg) + ")" + onConflict(s)
	}

	var returning []string
	if s.Generated != nil {
		returning = append(returning, quote(s.Generated.Name))
	}
	if len(s.Returning) > 0 {
		returning = append(returning, columnNames(s.Returning))
	}
	if f.carries {
		returning = append(returning, fmt.Sprintf("set_config(%s, %s::text, true)", parameter(s.Width()), quote(s.Generated.Name)))
	}
	if len(returning) > 0 {
		sql += " RETURNING " + strings.Join(returning, ", ")
	}
	switch {
	case !f.guarded:
		return sql
	case len(returning) == 0:
		return fmt.Sprintf("WITH done AS (%s RETURNING 1) SELECT ('%s' || count(*) + 1)::int FROM done HAVING count(*) = 0", sql, staleSignal)
	}
	return fmt.Sprintf("WITH done AS (%s) SELECT done.* FROM (SELECT count(*) FROM done) AS c(n) LEFT JOIN done ON true"+
		" WHERE CASE WHEN c.n > 0 THEN true ELSE ('%s' || c.n + 1)::boolean END", sql, staleSignal)
}

// unnested is a select list c1, c2, … that steps through the arrays together. There it costs less than in FROM, which
// first stores each array's rows. COALESCE gives each array the type of its live column, and the SELECT around it hides
// its length from the planner, so that one plan serves every number of rows.
func unnested(s *driver.Shape) string {
	return join(0, s.Width(), ", ", func(i int) string {
		return fmt.Sprintf("unnest((SELECT COALESCE(%s, ARRAY(SELECT %s FROM %s WHERE false)))) AS %s",
			parameter(i), quote(columnOf(s, i).Name), quoteTable(s.Table), field(i))
	})
}

// rowCount is the parameter that follows the arrays.
func rowCount(s *driver.Shape) string { return "(SELECT " + parameter(s.Width()) + "::int8)" }

// bulkInsertSQL draws an array of keys and inserts it as one more column, so that each row is given its own. It returns
// that array, once it has made sure that those are the keys that were stored.
func bulkInsertSQL(s *driver.Shape, source keySource) string {
	table := quoteTable(s.Table)
	if s.Generated == nil {
		return "INSERT INTO " + table + " (" + columnNames(s.Set) + ")" + overriding(s) + " SELECT " + unnested(s) + onConflict(s)
	}
	draw, keyType := "gen_random_uuid()", "uuid"
	if source == ownSequence {
		draw, keyType = fmt.Sprintf("nextval((SELECT pg_get_serial_sequence(%s, %s)::regclass))", parameter(s.Width()+1), parameter(s.Width()+2)), "int8"
	}
	drawn := "drawn"
	if s.Table == drawn { // the name would hide the table, whose columns give the arrays their types
		drawn = "made"
	}
	return fmt.Sprintf("WITH %[9]s AS MATERIALIZED (SELECT ARRAY(SELECT %[1]s FROM generate_series(1, %[2]s)) AS keys),"+
		" done AS (INSERT INTO %[3]s (%[4]s, %[5]s) OVERRIDING SYSTEM VALUE SELECT unnest((SELECT keys FROM %[9]s)), %[6]s RETURNING %[4]s::%[7]s AS k)"+
		" SELECT keys FROM %[9]s WHERE (SELECT CASE WHEN array_agg(k) = (SELECT keys FROM %[9]s) THEN true ELSE ('%[8]s' || count(*))::boolean END FROM done)",
		draw, rowCount(s), table, quote(s.Generated.Name), columnNames(s.Set), unnested(s), keyType, keysSignal, drawn)
}

// bulkChangeSQL must lock rows in the order given, or two flushes could deadlock. That takes a nested loop driven by
// the arrays: = ANY rules out hash and merge joins, and the two tests of n, though always true, make v look like a
// single row.
func bulkChangeSQL(s *driver.Shape, guarded bool) string {
	table, set, count := quoteTable(s.Table), len(s.Set), rowCount(s)
	sql := "DELETE FROM " + table + " AS t USING "
	if s.Op == driver.Update {
		sql = "UPDATE " + table + " AS t SET " + join(0, set, ", ", func(i int) string { return quote(s.Set[i].Name) + " = v." + field(i) }) + " FROM "
	}
	sql += "(SELECT " + unnested(s) + ", generate_series(1, " + count + ") AS n) AS v"
	sql += " WHERE v.n BETWEEN 1 AND " + count + " AND v.n * 0 = 0 AND " + join(set, s.Width(), " AND ", func(i int) string {
		return "t." + quote(columnOf(s, i).Name) + " = ANY(ARRAY[v." + field(i) + "])"
	})
	if !guarded {
		return sql
	}
	return fmt.Sprintf("WITH done AS (%s RETURNING v.n) SELECT ('%s' || min(n))::int FROM (SELECT generate_series(1, %s) EXCEPT SELECT n FROM done) AS missing(n)",
		sql, staleSignal, count)
}

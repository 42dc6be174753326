package pgdriver

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

func TestValuesSurviveEveryPath(t *testing.T) {
	raw := func(s string) value.Value { return value.OfBytes([]byte(s)) }
	at := func(year, month, day, micros int) value.Value {
		return value.OfTime(time.Date(year, time.Month(month), day, 0, 0, 0, micros*1000, time.UTC))
	}
	times := values(at(1, 1, 1, 0), at(0, 6, 1, 0), at(1883, 1, 1, 120), at(1969, 12, 31, 999_999), at(2024, 2, 29, 500_000), at(10000, 1, 1, -1), str("infinity"))
	texts := values(str(""), str("NULL"), str(`a"b\c,{d}' `), str("é😀\n"), str(`\x41`), str("{a}"))
	blobs := values(raw(""), raw("\x00\xff\\\"'"), raw(`\x41`), raw("{a}"))
	const id = "00010203-0405-0607-0809-0a0b0c0d0e0f"
	cases := []struct {
		sqlType string
		custom  bool
		in, out []value.Value // out is in if it is nil
	}{
		{sqlType: "bool", in: values(value.OfBool(true), value.OfBool(false))},
		{sqlType: "int2", in: values(num(math.MinInt16), num(0))},
		{sqlType: "int4", in: values(num(math.MinInt32), num(7))},
		{sqlType: "int8", in: values(num(math.MinInt64), num(math.MaxInt64))},
		{sqlType: "real", in: values(value.OfFloat(float64(float32(0.1))), value.OfFloat(math.MaxFloat32))},
		{sqlType: "float8", in: values(value.OfFloat(0.1), value.OfFloat(5e-324), value.OfFloat(1e20), value.OfFloat(math.Inf(-1)), value.OfFloat(math.NaN()))},
		{sqlType: "text", in: texts},
		{sqlType: "varchar(20)", in: texts},
		{sqlType: "bytea", in: blobs},
		{sqlType: "blob", in: blobs},
		{sqlType: "timestamptz", in: times},
		{sqlType: "timestamp", in: times},
		{sqlType: "date", in: values(at(1, 1, 1, 0), at(1999, 12, 31, 0), at(9999, 12, 31, 0), str("-infinity"))},
		{sqlType: "mood", in: values(str("so so"))},
		{sqlType: "numeric", in: values(value.Value{Kind: value.Decimal, S: "-12345678901234567890.5"}), out: values(str("-12345678901234567890.5"))},
		{sqlType: "uuid", in: values(value.Value{Kind: value.UUID, S: id}, raw("\x00\x01\x02\x03\x04\x05\x06\x07\x08\t\n\x0b\x0c\r\x0e\x0f")), out: values(str(id), str(id))},
		{sqlType: "jsonb", in: values(value.Value{Kind: value.JSON, S: `{"a":"\""}`}), out: values(str(`{"a": "\""}`))},
		{sqlType: "jsonb", custom: true, in: values(raw(`{"a":[1]}`)), out: values(str(`{"a": [1]}`))},
		{sqlType: "text", custom: true, in: values(raw(`a\b`)), out: values(str(`a\b`))},
		{sqlType: "text[]", custom: true, in: values(str(`{a,"b c"}`), str("{}"))},
		{sqlType: "text[]", in: values(str(`{a,"b c"}`))},
		{sqlType: "pair", custom: true, in: values(str("(1,2)"))},
	}
	ddl := `CREATE TYPE mood AS ENUM ('so so'); CREATE DOMAIN blob AS bytea; CREATE TYPE pair AS (a int, b int);`
	for i, c := range cases {
		ddl += fmt.Sprintf("CREATE TABLE t%d (id int PRIMARY KEY, x %s);", i, c.sqlType)
	}
	test := func(t *testing.T, f *fixture) {
		for n, c := range cases {
			table, x := fmt.Sprint("t", n), driver.Column{Name: "x", Custom: c.custom}
			if c.out == nil {
				c.out = c.in
			}
			in, out := append(values(value.Value{}), c.in...), append(values(value.Value{}), c.out...)
			for _, rows := range []int{len(in), 20} {
				f.exec("DELETE FROM " + table)
				for shift, shape := range []*driver.Shape{
					{Op: driver.Insert, Table: table, Set: []driver.Column{x, {Name: "id"}}},
					{Op: driver.Update, Table: table, Set: []driver.Column{x}, Where: columns("id")},
				} {
					f.commit(flush(write(shape, rows, func(i int) []value.Value { return values(in[(i+shift)%len(in)], num(int64(i))) })))
					got := f.rows("SELECT x FROM " + table + " ORDER BY id") // as text at first, and then in binary
					for i := range rows {
						if want := out[(i+shift)%len(in)]; got[i][0] != want {
							t.Errorf("%s, %d rows: got %v, want %v", c.sqlType, rows, got[i][0], want)
						}
					}
				}
			}
			var q binder
			condition := f.In("x", c.in[:1], q.bind)
			if c.sqlType != "pair" && len(f.rows("SELECT id FROM "+table+" WHERE "+condition, q.args...)) == 0 {
				t.Errorf("%s: %s matched nothing", c.sqlType, condition)
			}
		}
	}
	inEachMode(t, ddl, test, "timezone=America/Los_Angeles")
	inEachMode(t, ddl, test, "timezone=Asia/Kolkata", "bytea_output=escape", "datestyle=German")
}

func TestValuesThatDoNotFitAreInvalid(t *testing.T) {
	f := setUp(t, `CREATE TABLE t (s varchar(3), n int2)`)
	shape := &driver.Shape{Op: driver.Insert, Table: "t", Set: columns("s", "n")}
	for _, row := range [][]value.Value{{str("long"), num(1)}, {str("a\x00"), num(1)}, {str("\xff"), num(1)}, {str("a"), num(1 << 20)}} {
		for _, rows := range []int{1, 20} {
			_ = wantClass(t, f.send(t.Context(), flush(write(shape, rows, func(int) []value.Value { return row }))), driver.Invalid)
		}
	}
	_ = wantClass(t, f.send(t.Context(), queries(&driver.Query{SQL: "SELECT 1\x00"})), driver.Invalid)
	_ = wantClass(t, f.send(t.Context(), queries(&driver.Query{SQL: "SELECT 1", Args: make([]value.Value, 70_000)})), driver.Invalid)
	f.expect("SELECT count(*) FROM t", "0")
}

type binder struct{ args []value.Value }

func (b *binder) bind(v value.Value) string {
	b.args = append(b.args, v)
	return dialect{}.Placeholder(len(b.args), v)
}

func TestDialectExpressions(t *testing.T) {
	f := setUp(t, `CREATE TABLE t (n int4, s text, b bool, u uuid, y bytea, r real, j json);
		INSERT INTO t VALUES (2000000000, 'É_50%\', true, '00000000-0000-0000-0000-00000000000a', '\x01', 16777216, '{"a": 1}'),
			(1, 'éx50', false, '00000000-0000-0000-0000-000000000001', '\xff', 1, '[]')`)
	count := func(condition string) string { return "count(*) FILTER (WHERE " + condition + ")" }
	match := func(m driver.Match) func(driver.Bind) string {
		return func(b driver.Bind) string { return count(f.Match("s", m, b)) }
	}
	fixed := func(expr string) func(driver.Bind) string { return func(driver.Bind) string { return expr } }
	for _, c := range []struct {
		expr func(driver.Bind) string
		want value.Value
	}{
		{func(b driver.Bind) string { return count("n = " + b(num(math.MaxInt64))) }, num(0)},
		{func(b driver.Bind) string { return count(f.In("n", values(num(1), num(math.MaxInt64)), b)) }, num(1)},
		{func(b driver.Bind) string {
			return count(f.Comparable("j", value.JSON) + " = " + b(value.Value{Kind: value.JSON, S: `{"a":1}`}))
		}, num(1)},
		{match(driver.Match{Text: "_50"}), num(1)},
		{match(driver.Match{Text: `%\`, Suffix: true}), num(1)},
		{match(driver.Match{Text: "é", Prefix: true}), num(1)},
		{match(driver.Match{Text: "é", Prefix: true, Fold: true}), num(2)},
		{match(driver.Match{Text: "éx5", Prefix: true, Suffix: true}), num(0)},
		{fixed("max(" + f.Arithmetic("n", "+", "n", value.Int) + ")"), num(4_000_000_000)},
		{fixed(f.Aggregate("AVG", "n", value.Int)), value.OfFloat(1000000000.5)},
		{fixed(f.Aggregate("SUM", "r", value.Float)), value.OfFloat(16777217)},
		{fixed(f.Aggregate("MIN", "b", value.Bool)), value.OfBool(false)},
		{fixed(f.Aggregate("MAX", "u", value.UUID)), str("00000000-0000-0000-0000-00000000000a")},
		{fixed(f.Aggregate("MAX", "y", value.Bytes)), value.OfBytes([]byte{0xff})},
	} {
		var q binder
		expr := c.expr(q.bind)
		if got := f.rows("SELECT "+expr+" FROM t", q.args...)[0][0]; got != c.want {
			t.Errorf("%s with %v = %v, want %v", expr, q.args, got, c.want)
		}
	}
}

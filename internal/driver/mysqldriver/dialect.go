package mysqldriver

import (
	"encoding/hex"
	"slices"
	"strconv"
	"strings"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial"
)

// Traits implements [driver.Dialect].
func (backend) Traits() driver.Traits { return driver.Traits{Name: "mysql", NullLeast: true} }

// Quote implements [driver.Dialect].
func (backend) Quote(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }

// Placeholder implements [driver.Dialect]. The casts are for kinds that go-sql-driver sends as text.
func (b backend) Placeholder(_ int, v value.Value) string {
	if v.Kind == value.JSON {
		return b.Comparable("?", v.Kind)
	}
	if v.Form == value.Clock || v.Form == value.Interval {
		return "CAST(? AS TIME(6))"
	}
	v, _ = plain(v) // Bind reports the error
	switch v.Kind {
	case value.Decimal:
		return decimalParameter
	case value.Time:
		return "CAST(? AS DATETIME(6))"
	case value.Bytes:
		return "CAST(? AS BINARY)"
	default:
		return "?"
	}
}

// shortList is the most values that In binds one by one. A statement may have 65,535 parameters in all.
const shortList = 16384

// In implements [driver.Dialect].
func (b backend) In(expr string, values []value.Value, bind driver.Bind) string {
	if len(values) <= shortList {
		return serial.InList(expr, values, bind)
	}
	var refused []value.Value
	array := serial.JSONArray(values, func(v value.Value) (string, bool) {
		bound, err := b.Bind(v, nil)
		if err != nil {
			refused = []value.Value{v}
			return "", true
		}
		switch v, _ = plain(v); {
		case v.Form == value.Unsigned:
			return v.S, true
		case v.Kind == value.Int || v.Kind == value.Bool:
			return strconv.FormatInt(v.N, 10), false
		case v.Kind == value.Float:
			return v.String(), false
		case v.Kind == value.Bytes:
			return hex.EncodeToString([]byte(v.S)), true
		default:
			return bound.(string), true
		}
	})
	if refused != nil {
		return serial.InList(expr, refused, bind) // binding it alone gives the error that a short list would
	}
	element, sqlType := "j.v", "LONGTEXT CHARACTER SET utf8mb4"
	switch first, _ := plain(values[0]); {
	case first.Kind == value.Decimal, slices.ContainsFunc(values, func(v value.Value) bool { return v.Form == value.Unsigned }):
		sqlType = "DECIMAL(65,30)"
	case first.Kind == value.Int, first.Kind == value.Bool:
		sqlType = "BIGINT"
	case first.Kind == value.Float:
		sqlType = "DOUBLE"
	case first.Kind == value.Time:
		sqlType = "DATETIME(6)"
	case values[0].Form == value.Clock, values[0].Form == value.Interval:
		sqlType = "TIME(6)"
	case first.Kind == value.Bytes:
		expr, element = digest(expr), digest("UNHEX(j.v)")
	default:
		expr, element = digest("CONVERT("+expr+" USING utf8mb4)"), digest("j.v")
	}
	return expr + " IN (SELECT " + element + " FROM JSON_TABLE(" + bind(array) + ", '$[*]' COLUMNS (v " + sqlType + " PATH '$')) j)"
}

// digest stands for a string in a long list. The server indexes such a list only if it is short-valued and has the
// column's own collation, which is not known here, and otherwise reads it all again for each row.
func digest(expr string) string { return "UNHEX(SHA2(" + expr + ", 256))" }

var likeEscapes = strings.NewReplacer("!", "!!", "%", "!%", "_", "!_")

// Match implements [driver.Dialect].
func (b backend) Match(expr string, m driver.Match, bind driver.Bind) string {
	pattern := likeEscapes.Replace(m.Text)
	if !m.Prefix {
		pattern = "%" + pattern
	}
	if !m.Suffix {
		pattern += "%"
	}
	expr, pattern = "CONVERT("+expr+" USING utf8mb4)", bind(value.OfText(pattern))
	if m.Fold {
		// The collation picks the table of cases, and this one is the newest that both servers have.
		const cases = " COLLATE utf8mb4_unicode_520_ci)"
		expr, pattern = "LOWER("+expr+cases, "LOWER(CONVERT("+pattern+" USING utf8mb4)"+cases
	}
	return "(" + expr + " COLLATE " + b.binary() + " LIKE " + pattern + " COLLATE " + b.binary() + " ESCAPE '!')"
}

// Comparable implements [driver.Dialect]. MySQL has a JSON type, which equals no text and takes no IN, so both sides are
// brought to the text that it writes for a document. MariaDB's JSON is text.
func (b backend) Comparable(expr string, kind value.Kind) string {
	if kind == value.JSON && !b.mariaDB {
		return "CAST(CAST(" + expr + " AS JSON) AS CHAR) COLLATE " + b.binary()
	}
	return expr
}

// Order implements [driver.Dialect].
func (backend) Order(expr string, descending, nullable bool) string {
	direction := ""
	if descending {
		direction = " DESC"
	}
	if nullable {
		return "(" + expr + ") IS NULL" + direction + ", " + expr + direction
	}
	return expr + direction
}

// Aggregate implements [driver.Dialect].
func (backend) Aggregate(function, expr string, _ value.Kind) string {
	if strings.EqualFold(function, "AVG") {
		return "AVG((" + expr + ") + 0e0)" // that of an exact number has only four more places than it
	}
	return function + "(" + expr + ")"
}

// Arithmetic implements [driver.Dialect].
func (backend) Arithmetic(left, operator, right string, _ value.Kind) string {
	return "(" + left + " " + operator + " " + right + ")"
}

// Lock implements [driver.Dialect].
func (b backend) Lock(l driver.Lock) string {
	clause := "FOR UPDATE"
	switch {
	case l.Share && !b.mariaDB && (l.NoWait || l.SkipLocked):
		clause = "FOR SHARE" // MySQL takes options only after this form, which MariaDB lacks
	case l.Share:
		clause = "LOCK IN SHARE MODE"
	}
	switch {
	case l.NoWait:
		clause += " NOWAIT"
	case l.SkipLocked:
		clause += " SKIP LOCKED"
	}
	return clause
}

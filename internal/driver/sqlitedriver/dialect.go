package sqlitedriver

import (
	"encoding/hex"
	"math"
	"strconv"
	"strings"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial"
)

// Traits implements [driver.Dialect].
func (backend) Traits() driver.Traits {
	return driver.Traits{Name: "sqlite", Numbered: true, Returning: true, NullLeast: true, SingleWriter: true, DefersKeys: true}
}

// Quote implements [driver.Dialect].
func (backend) Quote(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

// Placeholder implements [driver.Dialect].
func (backend) Placeholder(n int, _ value.Value) string { return "?" + strconv.Itoa(n) }

// shortList is the most values that In binds one by one, which lets the planner count them.
const shortList = 16

// In implements [driver.Dialect].
func (b backend) In(expr string, values []value.Value, bind driver.Bind) string {
	kind := values[0].Kind
	if values[0].Form == value.Unsigned {
		kind = value.Int
	}
	expr = b.Comparable(expr, kind)
	if len(values) <= shortList || kind == value.List {
		return serial.InList(expr, values, bind)
	}
	var refused []value.Value
	array := serial.JSONArray(values, func(v value.Value) (string, bool) {
		switch v.Kind {
		case value.Float:
			if math.IsNaN(v.Float()) {
				refused = []value.Value{v}
			}
			fallthrough
		case value.Int, value.Bool:
			return strconv.FormatInt(v.N, 10), false
		case value.Bytes:
			return hex.EncodeToString([]byte(v.S)), true
		case value.Time:
			text, err := formatTime(v)
			if err != nil {
				refused = []value.Value{v}
			}
			return text, true
		default:
			return v.S, true
		}
	})
	if refused != nil {
		return serial.InList(expr, refused, bind) // binding it alone gives the error that a short list would
	}
	// The plus takes the affinity away, so that values are converted for the column as parameters are.
	element := "+value"
	switch kind {
	case value.Float:
		element = "steward_float(value)" // from its bits, since SQLite does not promise to parse text exactly
	case value.Bytes:
		element = "unhex(value)"
	default:
	}
	return expr + " IN (SELECT " + element + " FROM json_each(" + bind(array) + "))"
}

// Match implements [driver.Dialect]. SQLite's LIKE would ignore case, and only that of ASCII.
func (backend) Match(expr string, m driver.Match, bind driver.Bind) string {
	if m.Fold {
		expr, m.Text = "steward_lower("+expr+")", strings.ToLower(m.Text)
	}
	text := bind(value.OfText(m.Text))
	switch {
	case m.Prefix && m.Suffix:
		return "(" + expr + " = " + text + " COLLATE BINARY)"
	case m.Prefix:
		return "(instr(" + expr + ", " + text + ") = 1)"
	case m.Suffix && m.Text != "":
		return "(substr(" + expr + ", -length(" + text + ")) = " + text + " COLLATE BINARY)"
	}
	return "(instr(" + expr + ", " + text + ") > 0)"
}

const (
	decimalStart, decimalEnd = "steward_decimal(", ") COLLATE steward_decimal"

	// comparableTime rewrites a time that another program stored, such as CURRENT_TIMESTAMP, in timeLayout. It uses only
	// SQLite's own functions, so that an index on it leaves the file writable by any program.
	comparableTime = `iif(@ GLOB '* ??:??:??.??????Z', @, coalesce(datetime(@), substr(@, 1, 19)) || ` +
		`substr(printf('%.6fZ', iif(substr(@, 20, 1) = '.', substr(@, 20, 7), 0)), 2))`
	timeEnd = `, 20, 7), 0)), 2))`
)

// Comparable implements [driver.Dialect].
func (backend) Comparable(expr string, kind value.Kind) string {
	switch {
	case kind == value.Decimal && !strings.HasSuffix(expr, decimalEnd):
		return decimalStart + expr + decimalEnd
	case kind == value.Time && !strings.HasSuffix(expr, timeEnd) && !isPlaceholder(expr):
		return strings.ReplaceAll(comparableTime, "@", expr)
	}
	return expr
}

func isPlaceholder(expr string) bool { return strings.TrimRight(expr, "0123456789") == "?" }

// Order implements [driver.Dialect].
func (backend) Order(expr string, descending, nullable bool) string {
	switch {
	case descending && nullable:
		return expr + " DESC NULLS FIRST"
	case descending:
		return expr + " DESC"
	case nullable:
		return expr + " NULLS LAST"
	}
	return expr
}

// Aggregate implements [driver.Dialect].
func (b backend) Aggregate(function, expr string, kind value.Kind) string {
	switch function = strings.ToUpper(function); {
	case function == "SUM" && kind == value.Decimal:
		return "steward_sum(" + expr + ")"
	case function == "MIN" || function == "MAX":
		expr = b.Comparable(expr, kind)
	}
	return function + "(" + expr + ")"
}

// Arithmetic implements [driver.Dialect].
func (backend) Arithmetic(left, operator, right string, kind value.Kind) string {
	switch kind {
	case value.Decimal:
		return "steward_calculate(" + left + ", '" + operator + "', " + right + ")"
	case value.Int:
		return "steward_integer(" + left + " " + operator + " " + right + ")"
	default:
		return "(" + left + " " + operator + " " + right + ")"
	}
}

// Lock implements [driver.Dialect].
func (backend) Lock(driver.Lock) string { return "" }

// SelectPosition implements [driver.Positions]. The plus hides the column's declared type, by which modernc would parse times.
func (backend) SelectPosition(expr string, _ value.Kind) string { return "+(" + expr + ")" }

// Resume implements [driver.Positions].
func (backend) Resume(position value.Value) value.Value { return position }

// Proxy implements [driver.Positions].
func (backend) Proxy(expr string, _ driver.Proxy) string { return expr }

// Null implements [driver.Positions].
func (backend) Null(expr string) string { return expr + " IS NULL" }

package mysqldriver

import (
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

const (
	// positionName tells a position from the other columns of a result.
	positionName = "steward_position"
	// sortedChars is within what a sort looks at under the default max_sort_length, of 1,024 bytes.
	sortedChars = 255
)

// SelectPosition implements [driver.Positions]. A time is asked for as text, because no time.Time has a zero month or day.
func (backend) SelectPosition(expr string, kind value.Kind) string {
	if kind == value.Time {
		expr = "CAST(" + expr + " AS CHAR)"
	}
	return expr + " AS " + positionName
}

// Resume implements [driver.Positions].
func (backend) Resume(position value.Value) value.Value { return position }

// Proxy implements [driver.Positions].
func (backend) Proxy(expr string, p driver.Proxy) string {
	switch p {
	case driver.Rank:
		return "CAST(" + expr + " AS DECIMAL(30,6))"
	case driver.Prefix:
		return "LEFT(" + expr + ", " + strconv.Itoa(sortedChars) + ")"
	default:
		return expr
	}
}

// Null implements [driver.Positions]. IS NULL would also be true of a zero date in a NOT NULL column.
func (backend) Null(expr string) string { return expr + " <=> NULL" }

// readPosition gives a position the kind under which it compares as its column does. go-sql-driver has only bytes for
// text, decimals and much else.
func readPosition(sqlType string, v value.Value) value.Value {
	switch {
	case v.IsNull():
	case sqlType == "ENUM", sqlType == "SET", sqlType == "BIT", v.Kind == value.Time:
		return driver.Needing(driver.Rank, value.OfText(v.S))
	case v.Kind != value.Bytes && v.Kind != value.Text:
	case sqlType == "DECIMAL", sqlType == "UNSIGNED BIGINT":
		if number, ok := value.CanonicalDecimal(v.S); ok {
			return value.Value{Kind: value.Decimal, S: number}
		}
	case strings.HasSuffix(sqlType, "BINARY"), strings.HasSuffix(sqlType, "BLOB"):
		if len(v.S) > sortedChars {
			return driver.Needing(driver.Prefix, v)
		}
	case utf8.RuneCountInString(v.S) > sortedChars:
		return driver.Needing(driver.Prefix, value.OfText(v.S))
	default:
		return value.OfText(v.S)
	}
	return v
}

package mysqldriver

import (
	sqldriver "database/sql/driver"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// The widest decimal type.
const maxDigits, maxScale = 65, 30

// decimalParameter is a cast because a decimal may be compared with text as a float.
const decimalParameter = "CAST(? AS DECIMAL(65,30))"

// Bind implements serial.Backend.
func (b backend) Bind(v value.Value, column *driver.Column) (sqldriver.Value, error) {
	switch v.Kind {
	case value.Time:
		// As text, because go-sql-driver would send Go's zero time as 0000-00-00.
		t := v.Time()
		if year := t.Year(); year < 1 || year > 9999 {
			return nil, fmt.Errorf("the year %d is outside MySQL's range of 1 to 9999", year)
		}
		return t.Format("2006-01-02 15:04:05.000000"), nil
	case value.Float:
		if f := v.Float(); math.IsNaN(f) || math.IsInf(f, 0) {
			return nil, fmt.Errorf("%v cannot be stored: MySQL has only finite numbers", f)
		}
	case value.Decimal:
		// A column refuses too many digits before the point, but a cast clamps them, and both round those after it.
		whole, fraction, _ := strings.Cut(strings.TrimPrefix(v.S, "-"), ".")
		if len(fraction) > maxScale || column == nil && len(whole) > maxDigits-maxScale {
			return nil, fmt.Errorf("a decimal may have at most %d digits before the point and %d after it", maxDigits-maxScale, maxScale)
		}
	case value.Tuple:
		return nil, errors.New("a list cannot be bound to one parameter")
	default:
	}
	if len(v.S) > b.maxPacket {
		return nil, fmt.Errorf("a value of %d bytes is over the server's max_allowed_packet of %d", len(v.S), b.maxPacket)
	}
	return v.Any(), nil
}

package mysqldriver

import (
	sqldriver "database/sql/driver"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// The widest decimal type.
const maxDigits, maxScale = 65, 30

// decimalParameter is a cast because a decimal may be compared with text as a float.
const decimalParameter = "CAST(? AS DECIMAL(65,30))"

var errNanoseconds = errors.New("a TIME keeps microseconds; cut the duration with Truncate(time.Microsecond)")

// plain returns the value that the server is given for one of some form.
func plain(v value.Value) (value.Value, error) {
	switch {
	case v.Kind == value.List:
		text, err := v.ListJSON()
		return value.OfText(text), err
	case v.Form == value.Clock, v.Form == value.Interval:
		text, exact := v.ClockText()
		if !exact {
			return v, errNanoseconds
		}
		return value.OfText(text), nil
	case v.Form == value.AddressText:
		return value.OfText(v.AddressText()), nil
	case v.Form == value.Packed:
		id, err := uuid.Parse(v.S)
		return value.OfBytes(id[:]), err
	}
	return v, nil
}

// Bind implements serial.Backend.
func (b backend) Bind(v value.Value, column *driver.Column) (sqldriver.Value, error) {
	if v.Form == value.Unsigned {
		return strconv.ParseUint(v.S, 10, 64)
	}
	if v.Kind == value.UUID && column != nil {
		v.Form = column.Form // the driver may have made it
	}
	v, err := plain(v)
	if err != nil {
		return nil, err
	}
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

package sqlitedriver

import (
	sqldriver "database/sql/driver"
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// timeLayout has a fixed width, so its text sorts as its instants do. SQLite's date functions and modernc both read it.
const timeLayout = "2006-01-02 15:04:05.000000Z"

// Bind implements serial.Backend.
func (backend) Bind(v value.Value, column *driver.Column) (sqldriver.Value, error) {
	if v.Form == value.Unsigned {
		if column != nil {
			return nil, driver.ErrUnsigned
		}
		return strconv.ParseFloat(v.S, 64) // which is as good for comparing, since it too is above every integer
	}
	switch v.Kind {
	case value.List:
		return v.ListJSON()
	case value.Time:
		return formatTime(v)
	case value.Float:
		if math.IsNaN(v.Float()) {
			return nil, errors.New("NaN cannot be stored: SQLite would turn it into NULL")
		}
	case value.Tuple:
		return nil, errors.New("a list cannot be bound to one parameter")
	default:
	}
	return v.Any(), nil
}

func formatTime(v value.Value) (string, error) {
	t := v.Time()
	if year := t.Year(); year < 0 || year > 9999 {
		return "", fmt.Errorf("the year %d is outside SQLite's range of 0 to 9999", year)
	}
	return t.Format(timeLayout), nil
}

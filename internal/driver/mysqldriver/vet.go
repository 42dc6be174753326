package mysqldriver

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial"
)

// vet refuses a duration or an address whose column needs it as text, when no tag has said so. The server would take the
// nanoseconds for the digits of a time, and the bytes for letters.
func vet(ctx context.Context, c *serial.Conn, s *driver.Shape) error {
	for _, column := range s.Set {
		needed := value.Interval
		if column.Kind == value.Bytes && column.Form == value.Address {
			needed = value.AddressText
		} else if column.Form != value.Duration {
			continue
		}
		schema, table := serial.SplitTable(s.Table)
		live, err := c.Ask(ctx, "SELECT data_type, column_type FROM information_schema.columns WHERE "+ofTable+" AND column_name = ?",
			value.OfText(schema), value.OfText(table), value.OfText(column.Name))
		if err != nil {
			return err
		}
		if len(live) > 0 && slices.Contains(forms(strings.ToLower(live[0].S), 0), needed) {
			return &driver.Error{Class: driver.Invalid, Columns: []string{column.Name},
				Err: fmt.Errorf("column %s is %s, which would misread its field's values; tag the field type=%[2]s", column.Name, live[1].S)}
		}
	}
	return nil
}

// vetUnsigned refuses a signed integer, which a table without transactions would clamp the number to, and a float,
// which would round it.
func vetUnsigned(ctx context.Context, c *serial.Conn, table, column string) error {
	schema, name := serial.SplitTable(table)
	live, err := c.Ask(ctx, "SELECT data_type, column_type FROM information_schema.columns WHERE "+ofTable+" AND column_name = ?",
		value.OfText(schema), value.OfText(name), value.OfText(column))
	if err != nil || len(live) == 0 {
		return err
	}
	baseType := strings.ToLower(live[0].S)
	if number := numbers[baseType]; number == driver.NotNumber || number == driver.Exact || baseType == "bigint" && strings.Contains(strings.ToLower(live[1].S), "unsigned") {
		return nil
	}
	return &driver.Error{Class: driver.Invalid, Columns: []string{column}, Err: fmt.Errorf("a number for column %s %w", column, driver.ErrUnsigned)}
}

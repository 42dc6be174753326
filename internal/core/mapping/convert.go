package mapping

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/steward/steward/internal/core/value"
)

// convert turns what a database returned into a value of the codec's kind.
func (c *Codec) convert(v value.Value) (value.Value, error) {
	switch c.stored {
	case value.Address, value.AddressText:
		return toIP(v)
	case value.Duration, value.Interval:
		if (v.Kind == value.Text || v.Kind == value.Bytes) && !isNumeral(v.S) {
			return parseDuration(v.S)
		}
	case value.UnixSeconds, value.UnixMillis:
		if n, err := convert(v, value.Int); err == nil {
			return fromUnix(n.N, c.stored)
		}
	default:
	}
	return convert(v, c.Kind)
}

// unsigned reads a uint64 that a database has given as text, as it does those above the largest int64.
func (c *Codec) unsigned(v value.Value) (uint64, bool) {
	if c.form != formUint || c.size != 8 || v.Kind != value.Text && v.Kind != value.Bytes && v.Kind != value.Decimal {
		return 0, false
	}
	text, _ := value.CanonicalDecimal(v.S)
	n, err := strconv.ParseUint(text, 10, 64)
	return n, err == nil
}

// convert turns what a database returned into the kind that a field needs, where that loses nothing.
func convert(v value.Value, to value.Kind) (value.Value, error) {
	if v.Kind == to {
		return v, nil
	}
	switch to {
	case value.Text, value.Bytes, value.JSON:
		return value.Value{Kind: to, S: textOf(v)}, nil
	case value.Decimal:
		return toDecimal(v)
	case value.Int:
		if v.Kind == value.Bool {
			return value.OfInt(v.N), nil
		}
		if text, ok := value.CanonicalDecimal(textOf(v)); ok {
			if n, err := strconv.ParseInt(text, 10, 64); err == nil {
				return value.OfInt(n), nil
			}
		}
	case value.Float:
		if f, err := strconv.ParseFloat(textOf(v), 64); err == nil {
			return value.OfFloat(f), nil
		}
	case value.Bool:
		if v.Kind == value.Int || v.S == "\x00" || v.S == "\x01" { // the last two are MySQL's BIT(1)
			return value.OfBool(v.N != 0 || v.S == "\x01"), nil
		}
		if b, err := strconv.ParseBool(v.S); err == nil {
			return value.OfBool(b), nil
		}
	case value.Time:
		if t, ok := value.ParseTime(v.S); ok {
			return value.OfTime(t), nil
		}
		if clock, ok := parseClock(v.S); ok {
			return clock, nil
		}
		if v.Kind == value.Int {
			return v, errors.New("cannot be read from this integer as a time; if it counts seconds since 1970, tag the field unix")
		}
	case value.UUID:
		var id uuid.UUID
		if v.S != "" && id.Scan(v.Any()) == nil {
			return value.Value{Kind: value.UUID, S: id.String()}, nil
		}
	default:
	}
	return v, fmt.Errorf("cannot be read from this %s as a %s; check the column's type and contents", v.Kind, to)
}

func textOf(v value.Value) string {
	switch v.Kind {
	case value.Bool, value.Int, value.Float, value.Time:
		return v.String()
	default:
		return v.S
	}
}

func toDecimal(v value.Value) (value.Value, error) {
	text, ok := value.CanonicalDecimal(textOf(v))
	if !ok {
		return v, errors.New("is not a decimal number")
	}
	return value.Value{Kind: value.Decimal, S: text}, nil
}

var (
	earliest = time.Date(1, 1, 1, 0, 0, 0, 0, time.UTC).UnixMicro()
	latest   = time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC).UnixMicro() - 1
)

// CheckValue refuses a value that some database would reject or alter, so that all of them behave alike.
func CheckValue(v value.Value) error {
	switch v.Kind {
	case value.Text, value.JSON:
		if strings.IndexByte(v.S, 0) >= 0 || v.Kind == value.JSON && hasEscape(v.S, `\u0000`) {
			return errors.New("must not contain a NUL character")
		}
		if !utf8.ValidString(v.S) {
			return errNotUTF8
		}
	case value.Time:
		if v.N < earliest || v.N > latest {
			return errors.New("must be in the years 1 to 9999")
		}
	case value.Tuple, value.List:
		for _, part := range v.Elements() {
			if err := CheckValue(part); err != nil {
				return err
			}
		}
	default:
	}
	return nil
}

const microsPerDay = 24 * 60 * 60 * 1e6

var (
	errNotUTF8 = errors.New("must be valid UTF-8")
	errNotDate = errors.New("must be a date, at midnight UTC or in its own zone")
)

// CheckSign refuses a uint64 that no signed integer holds, unless a tag has said that the column is wider. It is for
// where no driver can ask the database about the column.
func (c *Column) CheckSign(v value.Value) error {
	if v.Form == value.Unsigned && !c.Codec.options.declared.unsigned && !c.Codec.options.decimal {
		return errors.New("is above 9223372036854775807; in a bulk update that needs a tag such as type=numeric(20) or type=bigint unsigned")
	}
	return nil
}

// Check refuses a value that the column would not give back as it is.
func (c *Column) Check(v value.Value) error {
	switch {
	case v.IsNull() && c.Required:
		return errors.New("is required")
	case c.Date && v.Kind == value.Time && v.N%microsPerDay != 0:
		return errNotDate
	case v.Form == value.Interval && c.Scale < 6 && v.N%int64(math.Pow10(9-c.Scale)) != 0:
		return fmt.Errorf("must be a multiple of %v", time.Duration(math.Pow10(9-c.Scale)))
	case c.Element != nil && c.Element.Date && slices.ContainsFunc(v.Elements(), func(e value.Value) bool { return e.Kind == value.Time && e.N%microsPerDay != 0 }):
		return errNotDate
	case !v.IsNull() && c.Codec.writesText() && c.Codec.Decode(v) == nil:
		return errors.New("writes text that its type cannot read back")
	case c.Width > 0 && v.Kind == value.Text && utf8.RuneCountInString(v.S) != c.Width:
		return fmt.Errorf("must have exactly %d characters", c.Width)
	case c.Width > 0 && v.Kind == value.Bytes && len(v.S) != c.Width:
		return fmt.Errorf("must have exactly %d bytes", c.Width)
	case c.Size == 0:
	case v.Kind == value.Text && len(v.S) > c.Size && utf8.RuneCountInString(v.S) > c.Size:
		return fmt.Errorf("must have at most %d characters", c.Size)
	case v.Kind == value.Bytes && len(v.S) > c.Size:
		return fmt.Errorf("must have at most %d bytes", c.Size)
	case v.Kind == value.Decimal:
		whole, fraction, _ := strings.Cut(strings.TrimLeft(v.S, "-0"), ".")
		if len(whole) > c.Size-c.Scale || len(fraction) > c.Scale {
			return fmt.Errorf("must have at most %d digits before the point and %d after it", c.Size-c.Scale, c.Scale)
		}
	}
	return CheckValue(v)
}

// sameFloat treats NaN as equal to itself, or an entity that holds one would never be clean.
func sameFloat(a, b float64) bool { return a == b || math.IsNaN(a) && math.IsNaN(b) }

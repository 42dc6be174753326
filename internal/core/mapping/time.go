package mapping

import (
	"errors"
	"math/big"
	"reflect"
	"regexp"
	"strings"
	"time"

	"github.com/steward/steward/internal/core/value"
)

// wrapsTime reports whether a struct is an embedded time.Time and nothing else, and so is laid out as one.
func wrapsTime(goType reflect.Type) bool {
	return goType.NumField() == 1 && goType.Field(0).Anonymous && goType.Field(0).Type == timeType
}

// instant returns what the column stores for t. A date or a time of day is the one that t shows in its own zone.
func (c *Codec) instant(t time.Time) value.Value {
	switch {
	case c.stored == value.Clock:
		year, month, day := value.ClockDay.Date()
		t = time.Date(year, month, day, t.Hour(), t.Minute(), t.Second(), t.Nanosecond(), time.UTC)
	case c.traits != nil && c.traits.date, c.options.declared.date && t.Equal(midnight(t, t.Location())):
		t = midnight(t, time.UTC)
	}
	return c.Cut(value.OfTime(t))
}

// keepsInstant reports whether the column stores any time as the instant it is, to the microsecond.
func (c *Codec) keepsInstant() bool {
	return c.tick == 1 && !c.options.declared.date && !c.options.declared.clock
}

// midnight returns the start, in some zone, of the day that t shows.
func midnight(t time.Time, zone *time.Location) time.Time {
	year, month, day := t.Date()
	return time.Date(year, month, day, 0, 0, 0, 0, zone)
}

// Cut rounds a time down to the column's precision, and gives it the column's form.
func (c *Codec) Cut(v value.Value) value.Value {
	v.N -= (v.N%c.tick + c.tick) % c.tick
	v.Form = c.Base().stored
	return v
}

// fromUnix reads a count of seconds or milliseconds.
func fromUnix(n int64, form value.Form) (value.Value, error) {
	if unit := form.Unit(); n >= earliest/unit && n <= latest/unit {
		return value.Value{Kind: value.Time, N: n * unit}, nil
	}
	return value.Value{}, errors.New("holds a Unix time outside the years 1 to 9999; if it counts milliseconds, tag it unix=ms")
}

// parseClock reads a time of day.
func parseClock(text string) (value.Value, bool) {
	for _, layout := range []string{time.DateTime, "2006-01-02 15:04"} {
		if t, err := time.Parse(layout, value.ClockDay.Format("2006-01-02 ")+text); err == nil {
			return value.OfTime(t), true
		}
	}
	return value.Value{}, false
}

// These match days, hours, minutes and seconds as MySQL writes a TIME, and PostgreSQL an interval in the styles postgres
// and iso_8601. In the first, the sign before the hours is that of the minutes and seconds too.
var (
	clockSpan = regexp.MustCompile(`^(?:([+-]?\d+) days? ?)?(?:([+-]?\d+):(\d\d):(\d\d(?:\.\d+)?))?$`)
	isoSpan   = regexp.MustCompile(`^P(?:(-?\d+)D)?(?:T(?:(-?\d+)H)?(?:(-?\d+)M)?(?:(-?\d+(?:\.\d+)?)S)?)?$`)
)

// parseDuration reads an interval. A day is 24 hours, as it is when PostgreSQL compares intervals.
func parseDuration(text string) (value.Value, error) {
	parts := clockSpan.FindStringSubmatch(text)
	if parts == nil {
		parts = isoSpan.FindStringSubmatch(text)
	} else if strings.HasPrefix(parts[2], "-") {
		parts[3], parts[4] = "-"+parts[3], "-"+parts[4]
	}
	if parts == nil || text == "" {
		return value.Value{}, errors.New("cannot be read as a duration, which has no months or years; on PostgreSQL, IntervalStyle must be postgres or iso_8601")
	}
	var total big.Rat
	for i, unit := range []time.Duration{24 * time.Hour, time.Hour, time.Minute, time.Second} {
		// Decimal, because a Rat would take a leading zero for octal.
		if number, ok := value.CanonicalDecimal(parts[i+1]); ok {
			count, _ := new(big.Rat).SetString(number)
			total.Add(&total, count.Mul(count, big.NewRat(int64(unit), 1)))
		}
	}
	if !total.IsInt() || !total.Num().IsInt64() {
		return value.Value{}, errors.New("holds an interval beyond the 292 years of a time.Duration")
	}
	return value.OfInt(total.Num().Int64()), nil
}

package value

import (
	"fmt"
	"net"
	"time"
)

// Form says what a value means, where its kind alone does not tell a driver how a column takes it. Every value that a
// codec gives has that codec's form, so values of one column still compare with ==. A driver returns only Plain ones.
type Form uint8

// The forms. PostgreSQL tells the type of each parameter; for MySQL it takes a tag, and so a form, to know it.
const (
	Plain       Form = iota
	Unsigned         // a Decimal that is an integer above the largest Int
	Duration         // an Int of nanoseconds
	Interval         // a Duration whose column is declared as an interval or a time
	Address          // the Bytes of an IP address
	AddressText      // an Address whose column is declared as one for text or addresses
	Packed           // a UUID whose column is declared as 16 bytes
	Clock            // a Time on ClockDay, of which only the time of day counts
	UnixSeconds      // a Time that is stored as an integer
	UnixMillis       // likewise
)

// ClockDay is the day on which a time of day falls. SQLite's date functions use the same.
var ClockDay = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

// Unit returns the microseconds in each step of a Unix time, and zero for any other form.
func (f Form) Unit() int64 {
	switch f {
	case UnixSeconds:
		return 1e6
	case UnixMillis:
		return 1e3
	default:
		return 0
	}
}

// Stored returns the kind that every database stores for a value of this kind and form.
func (f Form) Stored(kind Kind) Kind {
	if f.Unit() != 0 {
		return Int
	}
	return kind
}

// Stored returns a Unix time as its integer, and any other value as it is.
func (v Value) Stored() Value {
	if unit := v.Form.Unit(); unit != 0 {
		return OfInt(v.N / unit)
	}
	return v
}

// ClockText writes a Clock, a Duration or an Interval as hours, minutes and seconds. It reports false if that would lose
// nanoseconds.
func (v Value) ClockText() (string, bool) {
	sign, micros, exact := "", v.N/1000, v.N%1000 == 0
	if v.Form == Clock {
		micros, exact = v.N-ClockDay.UnixMicro(), true
	}
	if micros < 0 {
		sign, micros = "-", -micros
	}
	seconds := micros / 1e6
	return fmt.Sprintf("%s%02d:%02d:%02d.%06d", sign, seconds/3600, seconds/60%60, seconds%60, micros%1e6), exact
}

// AddressText writes an Address as text. Bytes that are no address are returned as they are.
func (v Value) AddressText() string {
	if len(v.S) != net.IPv4len && len(v.S) != net.IPv6len {
		return v.S
	}
	text := net.IP(v.S).String()
	if len(text) == net.IPv4len { // as ::12 is, which would be read back as the four bytes of another address
		return "0" + text
	}
	return text
}

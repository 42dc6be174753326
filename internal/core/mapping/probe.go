package mapping

import (
	"database/sql"
	sqldriver "database/sql/driver"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/steward/steward/internal/core/value"
)

// valuerTraits is what a Scanner/Valuer type has shown of itself when tried on sample values.
type valuerTraits struct {
	gives    value.Kind // what Value returns; Null if that varies or cannot be told
	nullable bool
	date     bool // it is a calendar day, which Value gives as a time in any zone

	decimal bool // it may be stored and compared as a number
	places  int  // the fewest digits that it writes after the point
	rigid   bool // it writes exactly that many, and may misread any other spelling
}

var probed sync.Map // reflect.Type to *valuerTraits

func traitsOf(goType reflect.Type) *valuerTraits {
	if h, ok := probed.Load(goType); ok {
		return h.(*valuerTraits)
	}
	p, h := probe{goType}, &valuerTraits{}
	sample, ok := p.value(func(reflect.Value) error { return nil })
	if h.nullable = !ok || sample.IsNull(); h.nullable {
		if sample, _ = p.value(fill); sample.IsNull() {
			sample = p.scanned()
		}
	}
	h.gives = sample.Kind
	h.date = sample.Kind == value.Time && p.isDate()
	p.studyNumbers(h, sample)
	probed.Store(goType, h)
	return h
}

// probe tries a type on values that its author may never have meant it to see, so an error or a panic is an answer.
type probe struct{ goType reflect.Type }

// value returns what a new variable stores once prepare has had it.
func (p probe) value(prepare func(variable reflect.Value) error) (v value.Value, ok bool) {
	defer func() { ok = recover() == nil && ok }()
	variable := reflect.New(p.goType)
	if prepare(variable) != nil {
		return v, false
	}
	x, err := variable.Interface().(sqldriver.Valuer).Value()
	if err != nil {
		return v, false
	}
	return fromDriver(x)
}

// echo returns what the type stores after it has scanned x. It is NULL if the type will not have x.
func (p probe) echo(x any) value.Value {
	v, ok := p.value(func(variable reflect.Value) error { return variable.Interface().(sql.Scanner).Scan(x) })
	if text, isText := x.(string); !ok && isText {
		return p.echo([]byte(text))
	}
	return v
}

// fill makes a variable other than zero, where its layout shows how.
func fill(variable reflect.Value) error {
	switch v := variable.Elem(); v.Kind() {
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
	case reflect.Map:
		v.Set(reflect.MakeMap(v.Type()))
	case reflect.String:
		v.SetString("a")
	case reflect.Struct:
		if valid, ok := v.Type().FieldByName("Valid"); ok && valid.Type.Kind() == reflect.Bool {
			if flag, err := v.FieldByIndexErr(valid.Index); err == nil && flag.CanSet() {
				flag.SetBool(true)
			}
		}
	default:
		if v.CanInt() {
			v.SetInt(1)
		}
	}
	return nil
}

// scanned has Scan make a value that is not NULL. It finds none for a type that stores whatever kind it is given.
func (p probe) scanned() (sample value.Value) {
	for _, x := range []any{
		"1", "12.50", int64(1), 1.5, true, time.Date(2001, 2, 3, 4, 5, 6, 0, time.UTC), []byte("0123456789abcdef"),
		"a", `{"a":1}`, "[1]", "2001-02-03", "018f2f3a-7b1c-7def-8123-456789abcdef",
	} {
		switch v := p.echo(x); {
		case v.IsNull():
		case sample.IsNull():
			sample = v
		case v.Kind != sample.Kind:
			return value.Value{}
		}
	}
	return sample
}

// isDate reports whether the type drops the time of day. pgx's Date keeps it, and leaves that to pgx.
func (p probe) isDate() bool {
	if p.goType.Name() == "Date" && strings.HasSuffix(p.goType.PkgPath(), "/pgtype") {
		return true
	}
	return !slices.ContainsFunc([]time.Time{time.Date(2001, 2, 3, 0, 0, 1, 0, time.UTC), time.Date(2001, 7, 4, 23, 59, 0, 0, time.UTC)},
		func(t time.Time) bool { return p.echo(t) != value.OfTime(midnight(t, time.UTC)) })
}

// numerals are canonical. Between them they catch a type that takes the digits after the point for an integer, as a
// version does, and one that groups or pads those before it.
var numerals = []string{"7", "100", "12.5", "1.05", "0.5", "1234567.5"}

// studyNumbers decides whether the type is a decimal. A decimal's spelling is not stored, so text that merely looks like
// a number is not enough: the type must read any spelling, or have only one, which can be restored.
func (p probe) studyNumbers(h *valuerTraits, sample value.Value) {
	calledDecimal := strings.Contains(strings.ToLower(p.goType.Name()), "decimal")
	_, ordered := reflect.PointerTo(p.goType).MethodByName("Cmp")
	if sample.Kind == value.Float {
		h.decimal = calledDecimal // a float64 has no spelling to lose
	}
	if sample.Kind != value.Text && sample.Kind != value.Bytes || !calledDecimal && !isNumeral(sample.S) {
		return
	}
	written := []string{sample.S}
	for _, text := range append([]string{"1.10", "1.125", "007", "007.50", "a", `"a"`, "1.2.3"}, numerals...) {
		if v := p.echo(text); !v.IsNull() {
			written = append(written, textOf(v))
		}
	}
	h.places = placesIn(sample.S)
	for _, text := range written {
		if isNumeral(text) {
			h.places = min(h.places, placesIn(text))
		}
	}
	onlyNumbers, keepsZeros, oneSpelling := true, false, true
	for _, text := range written {
		number, ok := value.CanonicalDecimal(text)
		onlyNumbers, keepsZeros = onlyNumbers && ok, keepsZeros || strings.HasPrefix(text, "00")
		oneSpelling = oneSpelling && ok && placesIn(text) == h.places && withPlaces(number, h.places) == text
	}
	hinted := calledDecimal || ordered || strings.Contains(sample.S, ".")
	switch {
	case p.readsAnySpelling():
		// A type that keeps text as it is given keeps numbers too, so it needs more in its favour: no version is negative.
		h.decimal = calledDecimal || onlyNumbers && (!keepsZeros || hinted && p.echo("-1.5").S == "-1.5")
	case oneSpelling && hinted && p.readsItsOwnSpelling(h.places):
		h.decimal, h.rigid = true, true
	}
}

// readsAnySpelling lets the type refuse a number, which may be out of its range, but not one spelling of it.
func (p probe) readsAnySpelling() bool {
	tried := false
	for _, number := range numerals {
		short, long := p.echo(number), p.echo(withPlaces(number, 2))
		if short.IsNull() && long.IsNull() {
			continue
		}
		for _, v := range []value.Value{short, long} {
			if got, _ := value.CanonicalDecimal(textOf(v)); got != number {
				return false
			}
		}
		tried = tried || placesIn(number) == 1
	}
	return tried
}

func (p probe) readsItsOwnSpelling(places int) bool {
	for _, number := range numerals {
		if text := withPlaces(number, places); placesIn(number) <= places && p.echo(text).S != text {
			return false
		}
	}
	return true
}

func isNumeral(text string) bool {
	_, ok := value.CanonicalDecimal(text)
	return ok
}

func placesIn(numeral string) int {
	_, fraction, _ := strings.Cut(numeral, ".")
	return len(fraction)
}

// withPlaces pads a canonical decimal to at least so many digits after the point.
func withPlaces(number string, places int) string {
	has := placesIn(number)
	switch {
	case has >= places:
		return number
	case has == 0:
		number += "."
	}
	return number + strings.Repeat("0", places-has)
}

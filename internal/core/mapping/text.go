package mapping

import (
	"encoding"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"reflect"
	"time"
	"unsafe"

	"github.com/steward/steward/internal/core/value"
)

// textual is a type that is stored as the text it writes.
type textual interface {
	encoding.TextMarshaler
	encoding.TextUnmarshaler
}

func isTextual(goType reflect.Type) bool {
	return reflect.PointerTo(withoutPointer(goType)).Implements(reflect.TypeFor[textual]())
}

func isAddress(goType reflect.Type) bool {
	return goType == reflect.TypeFor[netip.Addr]() || goType == reflect.TypeFor[netip.Prefix]()
}

func (c *Codec) initText() bool {
	if c.GoType.Kind() == reflect.Pointer || !isTextual(c.GoType) {
		return false
	}
	if c.GoType.Kind() == reflect.Struct && c.GoType.NumField() > 1 {
		for f := range c.GoType.Fields() {
			if f.Anonymous && isTextual(f.Type) {
				return false // the methods may be that field's, which would store none of the others
			}
		}
	}
	c.form, c.Kind, c.Nullable = formText, value.Text, !zeroHasText(c.GoType)
	return true
}

// zeroHasText takes an error or a panic for a no.
func zeroHasText(goType reflect.Type) (has bool) {
	defer func() { has = recover() == nil && has }()
	text, err := reflect.New(goType).Interface().(textual).MarshalText()
	return err == nil && len(text) > 0
}

// writesText reports whether the codec, or that of its elements, is a TextMarshaler's.
func (c *Codec) writesText() bool {
	base := c.Base()
	return base.form == formText || base.form == formList && base.element.writesText()
}

func (c *Codec) getText(p unsafe.Pointer) (value.Value, error) {
	variable := reflect.NewAt(c.GoType, p)
	if c.Nullable && variable.Elem().IsZero() {
		return value.Value{}, nil
	}
	text, err := variable.Interface().(textual).MarshalText()
	switch {
	case err != nil:
		return value.Value{}, fmt.Errorf("has no text to store: %w", err)
	case c.Kind == value.Decimal:
		return toDecimal(value.OfText(string(text)))
	}
	return value.OfText(string(text)), nil
}

func (c *Codec) setText(p unsafe.Pointer, v value.Value) error {
	var first error
	for _, text := range c.spellings(v) {
		// A new variable, because reading into the old one could write to memory that a copy shares.
		read := reflect.New(c.GoType)
		err := read.Interface().(textual).UnmarshalText([]byte(text))
		if err == nil {
			reflect.NewAt(c.GoType, p).Elem().Set(read.Elem())
			return nil
		}
		if first == nil {
			first = err
		}
	}
	return fmt.Errorf("cannot be read from its text: %w", first)
}

// spellings returns the texts that a column may have made v from, the likeliest first.
func (c *Codec) spellings(v value.Value) []string {
	text := textOf(v)
	switch {
	case v.Kind == value.Time:
		return timeSpellings(v.Time())
	case c.Kind == value.Decimal:
		if number, ok := value.CanonicalDecimal(text); ok {
			return []string{number}
		}
	case isAddress(c.GoType): // inet leaves out a full mask, and cidr adds one
		if addr, ok := parseAddress(text); ok {
			return []string{text, addr.String(), netip.PrefixFrom(addr, addr.BitLen()).String()}
		}
	}
	return []string{text}
}

func timeSpellings(t time.Time) []string {
	texts := []string{t.Format(time.RFC3339Nano), t.Format("2006-01-02T15:04:05.999999"), t.Format("2006-01-02 15:04:05.999999")}
	if t.Equal(midnight(t, time.UTC)) {
		texts = append(texts, t.Format(time.DateOnly))
	}
	return texts
}

// parseAddress reads one address, with or without a full mask.
func parseAddress(text string) (netip.Addr, bool) {
	if prefix, err := netip.ParsePrefix(text); err == nil {
		return prefix.Addr(), prefix.IsSingleIP()
	}
	addr, err := netip.ParseAddr(text)
	return addr, err == nil
}

// toIP reads the bytes of a net.IP, or its text, which MySQL returns as bytes too. Four bytes are never text, and no
// address in use has sixteen that spell another.
func toIP(v value.Value) (value.Value, error) {
	if v.Kind == value.Text || len(v.S) != net.IPv4len {
		if addr, ok := parseAddress(v.S); ok {
			return value.OfBytes(new(addr.As16())[:]), nil
		} else if addr.IsValid() {
			return v, errors.New("holds a network, and a net.IP has no mask; use netip.Prefix")
		}
	}
	return convert(v, value.Bytes)
}

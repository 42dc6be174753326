package mapping

import (
	"strings"

	"github.com/steward/steward/internal/core/value"
)

// Lossy reports whether the field may hold less than the column does, so that writing it back could alter the row.
// Some types always may: a struct drops the keys of a document that it has no field for, and a time drops its spelling.
// The others are lossy from the first time that a row shows it, which is before that row can be updated.
func (c *Column) Lossy() bool { return c.lossy.Load() }

// HasLossy reports whether any column that an update could write back is lossy.
func (t *Type) HasLossy() bool { return t.lossy.Load() }

func (t *Type) markLossy(c *Column) {
	if !c.IsKey && !c.Generated && c != t.Updated && c != t.Version {
		c.lossy.Store(true)
		t.lossy.Store(true)
	}
}

// alwaysLossy reports whether a codec's type is one whose readings cannot be trusted to be whole.
func (c *Codec) alwaysLossy() bool {
	base := c.Base()
	return c.opaque() || c.Kind == value.Time || c.Kind == value.Decimal || base.GoType == ipType || base.form == formFloat && base.size == 4
}

// noteConversion must hear of each value that a field is given from a column of another kind.
func (t *Type) noteConversion(c *Column, v *value.Value) {
	if !v.IsNull() && !c.Lossy() && !survives(v, c.Kind, c.Form) {
		t.markLossy(c)
	}
}

// survives reports whether a stored value is sure to be the same after it has been read as another kind and written back.
func survives(v *value.Value, as value.Kind, form value.Form) bool {
	const exactDigits, exactInteger, uuidText = 15, 1 << 53, 36
	switch as {
	case value.Bool:
		return v.Kind == value.Int && (v.N == 0 || v.N == 1) || v.S == "\x00" || v.S == "\x01"
	case value.Int:
		if v.S == "" {
			return true
		}
		number, _ := value.CanonicalDecimal(v.S)
		return number == v.S
	case value.Float:
		return len(v.S) <= exactDigits && (v.Kind != value.Int || v.N >= -exactInteger && v.N <= exactInteger)
	case value.Text:
		return v.Kind != value.Time && v.Kind != value.Float
	case value.UUID:
		return form == value.Packed || len(v.S) == uuidText && v.S == strings.ToLower(v.S)
	default:
		return true
	}
}

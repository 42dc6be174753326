package schema

import (
	"fmt"
	"slices"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// values reports a column that would refuse or alter the field's values.
func (c *comparison) values(want driver.Column, live *driver.LiveColumn) {
	switch {
	case want.Element != nil && live.Element != nil:
		element, before := *want.Element, len(c.findings)
		element.Name = want.Name
		c.values(element, live.Element)
		for _, f := range c.findings[before:] { // the cures are for the element's type
			if f.Tag = ""; f.Change != nil && want.Type == "" {
				f.Change.Column = want
			} else {
				f.Change = nil
			}
		}
	case holds(live, want):
		c.contents(want, live)
		if !want.Generated && !c.want.View { // what is never written is never altered
			c.fidelity(want, live)
		}
	default:
		c.mistyped(want, live)
	}
}

func holds(live *driver.LiveColumn, want driver.Column) bool {
	return want.Custom || want.Kind == value.Null || slices.Contains(live.Holds, want.Form.Stored(want.Kind)) || slices.Contains(live.Forms, want.Form) ||
		want.Kind == value.List && slices.Contains(live.Holds, value.JSON)
}

func (c *comparison) mistyped(want driver.Column, live *driver.LiveColumn) {
	has := func(form value.Form) bool { return slices.Contains(live.Forms, form) }
	kind, tag, cure := want.Form.Stored(want.Kind), "", ""
	switch {
	case want.Kind == value.Time && has(value.Clock), want.Form == value.Duration && has(value.Interval),
		want.Kind == value.UUID && has(value.Packed), want.Form == value.Address && has(value.AddressText):
		tag = "type=" + live.Type
		cure = "tag it " + tag + ", or "
	case want.Kind == value.Time && slices.Contains(live.Holds, value.Int):
		tag, cure = unixTag(live), "tag it unix or unix=ms, or "
	}
	f := c.reportColumn(Error, Type, want.Name, "is %s, which does not hold %s values; %schange the column's type or the field's", live.Type, kind, cure).invalid().tag(tag)
	// By way of text, or to a wider number, a value is either kept or refused. Other conversions could misread it.
	widens := live.Number == driver.Whole && (kind == value.Float || kind == value.Decimal)
	if tag == "" && want.Form == value.Plain && kind != value.List && kind != value.Bytes && (kind == value.Text || widens || isText(live)) {
		f.change(driver.Change{Action: driver.SetType, Column: want})
	}
}

func isText(live *driver.LiveColumn) bool { return len(live.Holds) > 1 && live.Holds[0] == value.Text }

func unixTag(live *driver.LiveColumn) string {
	if live.Millis {
		return "unix=ms"
	}
	return "unix"
}

// contents reports a column in which another program has stored what conditions on the field would pass over.
func (c *comparison) contents(want driver.Column, live *driver.LiveColumn) {
	stores := func(kinds ...value.Kind) bool {
		return slices.ContainsFunc(live.Stores, func(kind value.Kind) bool { return slices.Contains(kinds, kind) })
	}
	report := func(severity Severity, format string) *Finding {
		return c.reportColumn(severity, ForeignForm, want.Name, format).change(driver.Change{Action: driver.ConvertValues, Column: want})
	}
	switch {
	case want.Custom:
	case want.Form.Unit() != 0:
		if stores(value.Text) {
			report(Warning, "has times as text, which do not compare with Unix times; convert them with unixepoch(), or drop unix from the tag").invalid()
		}
	case want.Kind == value.Time && stores(value.Int, value.Float):
		f := report(Error, "has times as numbers, which cannot be read or compared; tag it unix or unix=ms, or convert them with datetime()").invalid()
		if !stores(value.Float, value.Text) {
			f.tag(unixTag(live))
		}
	case want.Kind == value.Bool && stores(value.Text):
		report(Warning, "has booleans as text, which no condition on the field matches; convert them to 0 and 1, or map it as a string").invalid()
	case want.Kind == value.UUID && stores(value.Bytes, value.UUID):
		report(Warning, "has UUIDs as bytes or in upper case, which no condition on the field matches; convert them to lower-case text, or map it as a string or bytes")
	case want.Kind == value.Text && stores(value.Bytes):
		report(Warning, "has text as blobs, which no condition on the field matches; cast them to text, or map it as bytes")
	case (want.Kind == value.Int || want.Kind == value.Float) && stores(value.Text, value.UUID, value.Bytes):
		c.reportColumn(Warning, ForeignForm, want.Name, "has text or blobs among its numbers, which conditions on the field misplace; correct those rows, or map it as a string")
	}
}

// altered reports a column that alters values, with the mapping's own type as a cure unless a tag has chosen the live one.
func (c *comparison) altered(severity Severity, want driver.Column, live *driver.LiveColumn, format string, args ...any) *Finding {
	f := c.reportColumn(severity, AlteredValues, want.Name, format, append([]any{live.Type}, args...)...)
	if want.Type == "" && want.Form == value.Plain && !c.has(c.want.Key, want.Name) {
		f.change(driver.Change{Action: driver.SetType, Column: want})
	}
	return f
}

// fidelity reports a column that would alter values. ValidateSchema passes those that plain schemas are full of, and whose
// authors mean what they do: numeric(10,2) and date for a field whose tag claims nothing else, and char(n) for a short code.
func (c *comparison) fidelity(want driver.Column, live *driver.LiveColumn) {
	switch {
	case want.Form.Unit() != 0:
	case want.Form == value.Duration || want.Form == value.Interval:
		if slices.Contains(live.Forms, want.Form) && live.Scale >= 0 && live.Scale < want.Scale {
			name := "interval"
			if slices.Contains(live.Forms, value.Clock) {
				name = "time"
			}
			c.altered(Warning, want, live, "is %s, which keeps %d digits after the second where the mapping keeps %d; widen the column, "+
				"or tag it type=time(%[2]d) or type=interval(%[2]d), which refuses more", live.Scale, want.Scale).invalid().tag(fmt.Sprintf("type=%s(%d)", name, live.Scale))
		}
	case want.Kind == value.Time:
		c.times(want, live)
	case want.Kind == value.Decimal && want.Size > 0 && live.Scale >= 0 && live.Scale < want.Scale:
		c.altered(Warning, want, live, "is %s, which keeps %d digits after the point where the mapping keeps %d; widen the column or tag it scale=%[2]d",
			live.Scale, want.Scale).tag(fmt.Sprint("scale=", live.Scale)).Invalid = live.Number != driver.Floating
	case c.live.View: // what follows harms only writes
	case want.Kind == value.Decimal:
		c.decimals(want, live)
	case want.Kind == value.Float:
		c.floats(want, live)
	case want.Kind == value.Text:
		c.texts(want, live)
	case want.Kind == value.Int && live.Number == driver.Year:
		c.altered(Warning, want, live, "is %s, which adds a century to a number from 1 to 99; make it an integer, or have a validate tag refuse those")
	case want.Kind == value.Bytes && live.Zeroed > 0 && want.Width != live.Zeroed:
		f := c.altered(Warning, want, live, "is %s, which pads fewer bytes with zeros; make it varbinary(%d), or tag it type=binary(%[2]d), which refuses any other length",
			live.Zeroed).tag(fmt.Sprintf("type=binary(%d)", live.Zeroed))
		if f.Change != nil {
			f.Change.Column.Type = fmt.Sprintf("varbinary(%d)", live.Zeroed)
		}
	}
}

func (c *comparison) times(want driver.Column, live *driver.LiveColumn) {
	const seconds = 6
	switch {
	case want.Date:
	case live.Date && want.Scale != seconds:
		c.altered(Warning, want, live, "is %s, which drops the time of day that its precision keeps; make it a timestamp, "+
			"or tag it type=date, which refuses all but midnight").invalid().tag("type=date")
	case live.Date:
		if !want.Custom && !c.live.View {
			c.altered(Warning, want, live, "is %s, which keeps only the day in UTC, and for a local midnight that can be the day before; make it a timestamp, "+
				"or tag it type=date, which keeps the day and refuses all but midnight").tag("type=date")
		}
	case live.Scale >= 0 && live.Scale < want.Scale:
		c.altered(Warning, want, live, "is %s, which keeps %d digits after the point where the mapping keeps %d; widen the column or tag it precision=%[2]d",
			live.Scale, want.Scale).invalid().tag(fmt.Sprint("precision=", live.Scale))
	}
}

func (c *comparison) decimals(want driver.Column, live *driver.LiveColumn) {
	const widest = 30 // MySQL's scale, more than which its driver refuses
	digits := 15
	if live.Single {
		digits = 6
	}
	switch {
	case live.Number == driver.Floating:
		if want.Size == 0 || want.Size > digits {
			c.altered(Warning, want, live, "is %s, which keeps a decimal as a float, to %d digits; give it a type for decimals, "+
				"or tag the field with a size of at most %[2]d and its scale, which refuses more", digits)
		}
	case live.Number == driver.Whole && (want.Size == 0 || want.Scale > 0):
		c.altered(Error, want, live, "is %s, which keeps only whole numbers; give it a type for decimals, or tag its digits as size=n, which refuses fractions").tag("size=19")
	case want.Size > 0:
	case live.Scale == 0:
		c.altered(Error, want, live, "is %s, which rounds to whole numbers; give the column a scale, or tag its digits as size=n, which refuses fractions").
			invalid().tag(fmt.Sprint("size=", live.Digits))
	case live.Scale > 0 && live.Scale < widest && live.Scale <= live.Digits:
		tag := fmt.Sprintf("size=%d,scale=%d", live.Digits, live.Scale)
		c.altered(Warning, want, live, "is %s, which rounds to %d digits after the point; tag it %s, which refuses more", live.Scale, tag).tag(tag).Change = nil
	}
}

func (c *comparison) floats(want driver.Column, live *driver.LiveColumn) {
	switch {
	case live.Scale == 0 || live.Number == driver.Whole:
		c.altered(Error, want, live, "is %s, which rounds to whole numbers; give the column a scale, or make the field an integer").
			Invalid = !want.Custom && live.Number != driver.Floating
	case want.Bits == 64 && live.Single:
		c.altered(Warning, want, live, "is %s, which rounds a float64 to about 7 digits; make the column double precision, or the field a float32").Invalid = !want.Custom
	case live.Scale > 0:
		c.altered(Warning, want, live, "is %s, which rounds to %d digits after the point; make the field a decimal with a size and a scale, or the column a plain float", live.Scale)
	}
}

func (c *comparison) texts(want driver.Column, live *driver.LiveColumn) {
	const shortCode = 3
	switch {
	case live.Padded > 0 && live.Padded != want.Width:
		severity := Warning
		if live.Padded == 1 { // it alters only the empty string
			severity = Advice
		}
		f := c.altered(severity, want, live, "is %s, which pads shorter text with spaces; make it varchar(%d), or tag it type=char(%[2]d), which refuses any other length",
			live.Padded).tag(fmt.Sprintf("type=char(%d)", live.Padded))
		if f.Invalid = !want.Custom && live.Padded > 1 && (live.Padded > shortCode || c.has(c.want.Key, want.Name)); f.Change != nil {
			f.Change.Column.Size = live.Padded
		}
	case live.Number != driver.NotNumber && !want.Composite:
		f := c.altered(Warning, want, live, "is %s, which keeps text as a number, so that 007 comes back as 7; tag it decimal, or use a text column")
		if live.Number == driver.Exact {
			f.tag("decimal")
		}
	case want.Custom: // its Scan may well take any spelling
	case live.Trimmed && want.Width == 0:
		c.altered(Advice, want, live, "is %s, which drops the spaces at the end of text; make it a varchar, or trim the text first")
	case live.Respells && want.Type == "":
		c.altered(Advice, want, live, "is %s, which may give text back in another spelling; use a Go type for such values, or tag it type=%[1]s to accept that").
			tag("type=" + live.Type).Change = nil
	}
}

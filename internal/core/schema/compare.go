// Package schema compares a table as the mapping wants it with the table that the database has.
package schema

import (
	"fmt"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Compare returns one line for each mismatch, with the table's name and a cure. A nil live is a missing table.
func Compare(want driver.Table, live *driver.LiveTable) []string {
	if live == nil {
		return []string{fmt.Sprintf("table %s is missing; create it with a migration or CreateSchema, or set the entity's Table", want.Name)}
	}
	c := comparison{want: want, live: live}
	for _, column := range want.Columns {
		c.column(column)
	}
	if !live.View {
		c.unmapped()
		c.key()
		c.constraints()
	}
	return c.lines
}

type comparison struct {
	want  driver.Table
	live  *driver.LiveTable
	lines []string
}

func (c *comparison) reportColumn(name, format string, args ...any) {
	c.lines = append(c.lines, "column "+c.want.Name+"."+name+" "+fmt.Sprintf(format, args...))
}

func (c *comparison) reportTable(format string, args ...any) {
	c.lines = append(c.lines, "table "+c.want.Name+" "+fmt.Sprintf(format, args...))
}

func (c *comparison) column(want driver.Column) {
	live := c.find(want.Name)
	if live == nil {
		c.missing(want.Name)
		return
	}
	c.values(want, live)
	if c.live.View {
		return
	}
	c.nullability(want, live)
	switch {
	case live.Filled, want.Auto && want.Kind == value.UUID && c.live.MakesUUIDs:
	case want.Auto:
		c.reportColumn(want.Name, "is mapped as auto, but the database does not fill it; make it an identity column or give it a default, or drop auto and assign the key")
	case want.Generated && !live.Nullable: // a nullable one may be a trigger's, and no insert fails for want of it
		c.reportColumn(want.Name, "is mapped as generated, but the database does not fill it; give it a default, or map it as an ordinary column")
	case want.HasDefault && (!live.Nullable || !want.Default.IsNull() || want.DefaultsToNow):
		c.reportColumn(want.Name, "is tagged default, but has none; give it a default, or drop default from the tag")
	}
}

// values reports a column that would refuse or alter the field's values.
func (c *comparison) values(want driver.Column, live *driver.LiveColumn) {
	switch {
	case want.Element != nil && live.Element != nil:
		element := *want.Element
		element.Name = want.Name
		c.values(element, live.Element)
	case holds(live, want):
		c.contents(want, live)
		if !want.Generated { // what is never written is never altered
			c.fidelity(want, live)
		}
	default:
		c.reportColumn(want.Name, "is %s, which does not hold %s values; %schange the column's type or the field's", live.Type, want.Form.Stored(want.Kind), tagFor(want, live))
	}
}

// contents reports a column in which another program has stored what conditions on the field would pass over.
func (c *comparison) contents(want driver.Column, live *driver.LiveColumn) {
	switch stores := func(kind value.Kind) bool { return slices.Contains(live.Stores, kind) }; {
	case want.Custom:
	case want.Form.Unit() != 0:
		if stores(value.Text) {
			c.reportColumn(want.Name, "has times as text, which do not compare with Unix times; convert them with unixepoch(), or drop unix from the tag")
		}
	case want.Kind == value.Time && (stores(value.Int) || stores(value.Float)):
		c.reportColumn(want.Name, "has times as numbers, which cannot be read or compared; tag it unix or unix=ms, or convert them with datetime()")
	case want.Kind == value.Bool && stores(value.Text):
		c.reportColumn(want.Name, "has booleans as text, which no condition on the field matches; convert them to 0 and 1, or map it as a string")
	}
}

func holds(live *driver.LiveColumn, want driver.Column) bool {
	return want.Custom || want.Kind == value.Null || slices.Contains(live.Holds, want.Form.Stored(want.Kind)) || slices.Contains(live.Forms, want.Form) ||
		want.Kind == value.List && slices.Contains(live.Holds, value.JSON)
}

// tagFor returns the start of a cure, if a tag would make the field suit the column.
func tagFor(want driver.Column, live *driver.LiveColumn) string {
	has := func(form value.Form) bool { return slices.Contains(live.Forms, form) }
	switch {
	case want.Kind == value.Time && has(value.Clock), want.Form == value.Duration && has(value.Interval),
		want.Kind == value.UUID && has(value.Packed), want.Form == value.Address && has(value.AddressText):
		return "tag it type=" + live.Type + ", or "
	case want.Kind == value.Time && slices.Contains(live.Holds, value.Int):
		return "tag it unix or unix=ms, or "
	}
	return ""
}

// fidelity reports a column that would alter values. It passes those that plain schemas are full of, and whose authors
// mean what they do: numeric(10,2) and date for a field whose tag claims nothing else, and char(n) for a short code.
func (c *comparison) fidelity(want driver.Column, live *driver.LiveColumn) {
	const seconds, shortCode = 6, 3
	switch {
	case want.Form.Unit() != 0:
	case want.Form == value.Duration || want.Form == value.Interval:
		if slices.Contains(live.Forms, want.Form) && live.Scale >= 0 && live.Scale < want.Scale {
			c.reportColumn(want.Name, "is %s, which keeps %d digits after the second where the mapping keeps %d; widen the column, "+
				"or tag it type=time(%[2]d) or type=interval(%[2]d), which refuses more", live.Type, live.Scale, want.Scale)
		}
	case want.Kind == value.Time && live.Date:
		if !want.Date && want.Scale != seconds {
			c.reportColumn(want.Name, "is %s, which drops the time of day that its precision keeps; make it a timestamp, "+
				"or tag it type=date, which refuses all but midnight", live.Type)
		}
	case want.Kind == value.Time && !want.Date || want.Kind == value.Decimal && want.Size > 0:
		option := "scale"
		if want.Kind == value.Time {
			option = "precision"
		}
		if live.Scale >= 0 && live.Scale < want.Scale {
			c.reportColumn(want.Name, "is %s, which keeps %d digits after the point where the mapping keeps %d; widen the column or tag it %s=%[2]d",
				live.Type, live.Scale, want.Scale, option)
		}
	case c.live.View: // what follows harms only writes
	case want.Kind == value.Decimal && live.Scale == 0:
		c.reportColumn(want.Name, "is %s, which rounds to whole numbers; give the column a scale, or tag its digits as size=n, which refuses fractions", live.Type)
	case want.Custom:
	case want.Kind == value.Float && live.Scale == 0:
		c.reportColumn(want.Name, "is %s, which rounds to whole numbers; give the column a scale, or make the field an integer", live.Type)
	case want.Kind == value.Float && want.Bits == 64 && live.Single:
		c.reportColumn(want.Name, "is %s, which rounds a float64 to about 7 digits; make the column double precision, or the field a float32", live.Type)
	case want.Kind == value.Text && live.Padded > 1 && live.Padded != want.Width && (live.Padded > shortCode || c.has(c.want.Key, want.Name)):
		c.reportColumn(want.Name, "is %s, which pads shorter text with spaces; make it varchar(%d), or tag it type=char(%[2]d), which refuses any other length",
			live.Type, live.Padded)
	}
}

func (c *comparison) missing(name string) {
	for _, live := range c.live.Columns {
		if strings.EqualFold(live.Name, name) {
			c.reportColumn(name, "is missing, though %s exists and case matters; use that name in the db tag", live.Name)
			return
		}
	}
	c.reportColumn(name, `is missing; add it, or correct the field's db tag (db:"-" leaves a field out)`)
}

func (c *comparison) nullability(want driver.Column, live *driver.LiveColumn) {
	// What a Scanner or Valuer makes of NULL cannot be told, and SQLite calls many a key column nullable.
	if want.Custom || c.has(c.want.Key, want.Name) {
		return
	}
	switch {
	case live.Nullable && !want.Nullable && (!want.Generated || !live.Filled):
		c.reportColumn(want.Name, "allows NULL, which its field cannot hold; make the column NOT NULL, or the field a pointer or sql.Null")
	case !live.Nullable && want.Nullable && !want.Generated && !live.Filled:
		c.reportColumn(want.Name, "is NOT NULL, but its field can be NULL; allow NULL in the column, or use a field that cannot be (for a Ref or a slice, add required)")
	}
}

func (c *comparison) unmapped() {
	for _, live := range c.live.Columns {
		mapped := slices.ContainsFunc(c.want.Columns, func(w driver.Column) bool { return c.same(w.Name, live.Name) })
		if !mapped && !live.Nullable && !live.Filled {
			c.reportColumn(live.Name, "is NOT NULL with no default and is not mapped, so every insert would fail; map it, give it a default or allow NULL")
		}
	}
}

func (c *comparison) key() {
	switch key := c.want.Key; {
	case len(key) == 0 || !c.allExist(key) || c.unique(key):
	case c.live.Partitioned && c.has(c.live.Key, key[0]) && slices.ContainsFunc(c.want.Columns, func(w driver.Column) bool { return w.Auto }):
		// No constraint can be on the key alone, but the database makes each one only once.
	case len(c.live.Key) == 0:
		c.reportTable("has no primary key; add PRIMARY KEY %s", list(key))
	default:
		c.reportTable("has the primary key %s, but the mapping's key is %s; tag the key's fields with pk, or change the table's key", list(c.live.Key), list(key))
	}
}

// constraints passes over any on a missing column, which has been reported already.
func (c *comparison) constraints() {
	for _, columns := range c.want.Uniques {
		folded := slices.ContainsFunc(c.live.FoldedUniques, func(live []string) bool { return c.sameSet(columns, live) })
		if c.allExist(columns) && !c.unique(columns) && !folded {
			c.reportTable("has no unique constraint on %s; add UNIQUE %[1]s, or drop unique from the mapping", list(columns))
		}
	}
	for _, fk := range c.want.ForeignKeys {
		if !c.allExist(fk.Columns) {
			continue
		}
		if !slices.ContainsFunc(c.live.ForeignKeys, func(live driver.ForeignKey) bool { return c.sameForeignKey(fk, live) }) {
			c.reportTable("has no foreign key from %s to %s; add FOREIGN KEY %[1]s REFERENCES %[2]s %s", list(fk.Columns), fk.Table, list(fk.References))
		}
		if !c.indexed(fk.Columns) {
			c.reportTable("has no index that starts with the foreign key %s, so loading children or deleting a parent reads the whole table; create an index on %[1]s", list(fk.Columns))
		}
	}
}

func (c *comparison) unique(columns []string) bool {
	matches := func(live []string) bool { return c.sameSet(columns, live) }
	return matches(c.live.Key) || slices.ContainsFunc(c.live.Uniques, matches)
}

func (c *comparison) indexed(columns []string) bool {
	leads := func(index []string) bool {
		return len(index) >= len(columns) && c.sameSet(columns, index[:len(columns)])
	}
	return leads(c.live.Key) || slices.ContainsFunc(c.live.Indexes, leads)
}

func (c *comparison) sameForeignKey(want, live driver.ForeignKey) bool {
	if !c.sameTable(want.Table, live.Table) || !c.sameSet(want.Columns, live.Columns) {
		return false
	}
	if len(live.References) != len(live.Columns) || len(want.References) != len(want.Columns) {
		return true // a reference that names no columns is to the key
	}
	for i, name := range want.Columns {
		at := slices.IndexFunc(live.Columns, func(other string) bool { return c.same(name, other) })
		if !c.same(want.References[i], live.References[at]) {
			return false
		}
	}
	return true
}

// sameTable compares schemas only if both names have one.
func (c *comparison) sameTable(a, b string) bool {
	_, aName, aQualified := strings.Cut(a, ".")
	_, bName, bQualified := strings.Cut(b, ".")
	switch {
	case aQualified && !bQualified:
		a = aName
	case bQualified && !aQualified:
		b = bName
	}
	return c.same(a, b)
}

func (c *comparison) find(name string) *driver.LiveColumn {
	for i := range c.live.Columns {
		if c.same(c.live.Columns[i].Name, name) {
			return &c.live.Columns[i]
		}
	}
	return nil
}

func (c *comparison) allExist(names []string) bool {
	return !slices.ContainsFunc(names, func(name string) bool { return c.find(name) == nil })
}

func (c *comparison) same(a, b string) bool {
	return a == b || c.live.FoldsCase && strings.EqualFold(a, b)
}

func (c *comparison) has(names []string, name string) bool {
	return slices.ContainsFunc(names, func(other string) bool { return c.same(name, other) })
}

func (c *comparison) sameSet(a, b []string) bool {
	return len(a) == len(b) && !slices.ContainsFunc(a, func(name string) bool { return !c.has(b, name) })
}

func list(names []string) string { return "(" + strings.Join(names, ", ") + ")" }

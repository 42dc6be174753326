package schema

import (
	"fmt"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Pair is a table as the mapping wants it and as the database has it. Live is nil if it is missing.
type Pair struct {
	Want model.Table
	Live *driver.LiveTable
}

// Compare returns the differences in some tables, in their order. The function writes the SQL of their cures.
func Compare(pairs []Pair, alter func(driver.Table, *driver.LiveTable, driver.Change) []string) []Finding {
	var findings []Finding
	for i, pair := range pairs {
		c := comparison{want: pair.Want, live: pair.Live, earlier: pairs[:i+1], all: pairs}
		c.table()
		for _, f := range c.findings {
			if f.Change != nil {
				f.SQL = alter(c.want.Table, c.live, *f.Change)
			}
			findings = append(findings, *f)
		}
	}
	return findings
}

type comparison struct {
	want         model.Table
	live         *driver.LiveTable
	earlier, all []Pair
	findings     []*Finding
}

// report takes a format that has the message, a semicolon and the cure. Only the cure may hold another semicolon.
func (c *comparison) report(severity Severity, kind Kind, subject, format string, args ...any) *Finding {
	const mark = "\x00"
	message, cure, _ := strings.Cut(fmt.Sprintf(strings.Replace(format, "; ", mark, 1), args...), mark)
	f := &Finding{Severity: severity, Kind: kind, Table: c.want.Name, Entity: c.want.Entity, Message: subject + " " + message, Cure: cure}
	if links := c.want.Links; links != nil {
		f.Entity, f.Field = links.Entity, links.Field
	}
	c.findings = append(c.findings, f)
	return f
}

func (c *comparison) reportColumn(severity Severity, kind Kind, name, format string, args ...any) *Finding {
	return c.locate(c.report(severity, kind, "column "+c.want.Name+"."+name, format, args...), []string{name})
}

func (c *comparison) reportTable(severity Severity, kind Kind, format string, args ...any) *Finding {
	return c.report(severity, kind, "table "+c.want.Name, format, args...)
}

// locate gives a finding the first of the columns that it is about.
func (c *comparison) locate(f *Finding, columns []string) *Finding {
	if len(columns) > 0 {
		f.Column = columns[0]
		if want, mapped := c.mapped(f.Column); mapped && c.want.Links == nil {
			f.Column, f.Field = want.Name, c.want.Fields[want.Name]
		}
	}
	return f
}

func (c *comparison) table() {
	switch {
	case c.live == nil && c.want.View:
		c.report(Error, MissingTable, "view "+c.want.Name, "is missing; create it with a migration, or set the entity's Table").invalid()
		return
	case c.live == nil:
		c.reportTable(Error, MissingTable, "is missing; create it with a migration or CreateSchema, or correct its name in the mapping or Config").
			invalid().change(driver.Change{Action: driver.CreateTable})
		// A foreign key to a table that is made later is found, and cured, by the next comparison.
		c.want.ForeignKeys = slices.DeleteFunc(slices.Clone(c.want.ForeignKeys), func(fk driver.ForeignKey) bool {
			return !c.referable(fk) && !slices.ContainsFunc(c.earlier, func(p Pair) bool { return p.Want.Name == fk.Table && p.Live == nil })
		})
		return
	case c.live.View && !c.live.Foreign && !c.want.View && c.want.Links == nil:
		c.reportTable(Warning, View, "is a view, so its queries miss pending changes to the tables under it; set View: true on the entity")
	}
	for _, column := range c.want.Columns {
		c.column(column)
	}
	if c.live.View {
		for _, f := range c.findings {
			f.Change = nil
		}
	} else if !c.want.View {
		c.unmapped()
		c.key()
		c.uniques()
		c.foreignKeys()
		c.indexes()
		c.checks()
		c.triggers()
	}
}

func (c *comparison) column(want driver.Column) {
	live := c.live.Column(want.Name)
	if live == nil {
		c.missing(want)
		return
	}
	c.values(want, live)
	if !c.live.View && !c.want.View {
		c.nullability(want, live)
		c.filling(want, live)
	}
}

func (c *comparison) missing(want driver.Column) {
	for _, live := range c.live.Columns {
		if strings.EqualFold(live.Name, want.Name) {
			c.reportColumn(Error, MissingColumn, want.Name, "is missing, though %s exists and case matters; use that name in the db tag", live.Name).invalid()
			return
		}
	}
	c.reportColumn(Error, MissingColumn, want.Name, `is missing; add it, or correct the field's db tag (db:"-" leaves a field out)`).
		invalid().change(driver.Change{Action: driver.AddColumn, Column: want})
}

func (c *comparison) nullability(want driver.Column, live *driver.LiveColumn) {
	if c.has(c.want.Key, want.Name) { // SQLite calls many a key column nullable
		return
	}
	switch {
	case want.Custom: // what a Scanner or Valuer makes of NULL cannot be told
	case live.Nullable && !want.Nullable && (!want.Generated || !live.Filled):
		f := c.reportColumn(Error, Null, want.Name, "allows NULL, which its field cannot hold; make the column NOT NULL, or the field a pointer or sql.Null").invalid()
		if !want.Generated { // an insert leaves that out
			f.change(driver.Change{Action: driver.ForbidNull, Column: want})
		}
	case !live.Nullable && want.Nullable && !want.Generated && !live.Filled:
		f := c.reportColumn(Warning, Null, want.Name, "is NOT NULL, but its field can be NULL; allow NULL in the column, or use a field that cannot be (for a Ref or a slice, add required)").
			invalid().change(driver.Change{Action: driver.AllowNull, Column: want})
		if c.want.Links == nil {
			f.tag("required")
		}
	}
}

// filling reports a column whose value the mapping and the database each leave to the other, or each mean to give.
func (c *comparison) filling(want driver.Column, live *driver.LiveColumn) {
	fill := driver.Change{Action: driver.FillColumn, Column: want}
	switch {
	case live.Computed && c.has(c.want.Written, want.Name) && !want.HasDefault:
		c.reportColumn(Error, Default, want.Name, "is computed by the database, so every statement that gives it a value would fail; tag it generated").tag("generated")
	case live.Filled, want.Auto && want.Kind == value.UUID && c.live.MakesUUIDs:
	case want.Auto:
		c.reportColumn(Error, Default, want.Name, "is mapped as auto, but the database does not fill it; make it an identity column or give it a default, or drop auto and assign the key").
			invalid().change(fill)
	case want.Generated && !live.Nullable: // a nullable one may be a trigger's, and no insert fails for want of it
		c.reportColumn(Error, Default, want.Name, "is mapped as generated, but the database does not fill it; give it a default, or map it as an ordinary column").invalid()
	case want.HasDefault && (!live.Nullable || !want.Default.IsNull() || want.DefaultsToNow):
		c.reportColumn(Error, Default, want.Name, "is tagged default, but has none; give it a default, or drop default from the tag").invalid().change(fill)
	}
}

func (c *comparison) unmapped() {
	for _, live := range c.live.Columns {
		if _, mapped := c.mapped(live.Name); mapped || live.Nullable || live.Filled {
			continue
		}
		f := c.reportColumn(Error, UnmappedColumn, live.Name, "is NOT NULL with no default and is not mapped, so every insert would fail; map it, give it a default or allow NULL").invalid()
		if !c.has(c.live.Key, live.Name) {
			f.change(driver.Change{Action: driver.AllowNull, Column: driver.Column{Name: live.Name}})
		}
	}
}

func (c *comparison) mapped(name string) (driver.Column, bool) {
	for _, want := range c.want.Columns {
		if c.live.SameName(want.Name, name) {
			return want, true
		}
	}
	return driver.Column{}, false
}

func (c *comparison) allMapped(names []string) bool {
	return !slices.ContainsFunc(names, func(name string) bool { _, mapped := c.mapped(name); return !mapped })
}

func (c *comparison) allExist(names []string) bool {
	return !slices.ContainsFunc(names, func(name string) bool { return c.live.Column(name) == nil })
}

func (c *comparison) has(names []string, name string) bool {
	return slices.ContainsFunc(names, func(other string) bool { return c.live.SameName(name, other) })
}

func (c *comparison) sameSet(a, b []string) bool {
	return len(a) == len(b) && !slices.ContainsFunc(a, func(name string) bool { return !c.has(b, name) })
}

func list(names []string) string { return "(" + strings.Join(names, ", ") + ")" }

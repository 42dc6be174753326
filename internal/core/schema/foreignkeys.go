package schema

import (
	"slices"
	"strings"

	"github.com/steward/steward/internal/driver"
)

func (c *comparison) foreignKeys() {
	for _, fk := range c.want.ForeignKeys {
		if !c.allExist(fk.Columns) {
			continue
		}
		if live := c.liveForeignKey(fk); live == nil {
			c.missingForeignKey(fk)
		} else if c.want.Links != nil {
			c.linkRule(fk, *live)
		} else {
			c.deleteRule(fk, *live)
		}
		if !c.indexed(fk.Columns) {
			index := driver.IndexOn(fk.Columns...)
			index.ForKey = true
			f := c.reportTable(Advice, Index, "has no index that starts with the foreign key %s, so loading children or deleting a parent reads the whole table; "+
				"create an index on %[1]s", list(fk.Columns))
			c.locate(f, fk.Columns).invalid().change(driver.Change{Action: driver.PutIndex, Index: index})
		}
	}
	for _, live := range c.live.ForeignKeys {
		c.plainForeignKey(live)
	}
}

// relied reports whether the Manager counts on the database to apply a foreign key's rule.
func (c *comparison) relied(fk driver.ForeignKey) bool {
	if links := c.want.Links; links != nil {
		return links.Stated != [2]driver.DeleteRule{}
	}
	return fk.OnDelete != driver.NoRule
}

func (c *comparison) missingForeignKey(fk driver.ForeignKey) {
	severity, rule := Warning, ""
	if c.relied(fk) {
		severity, rule = Error, fk.OnDelete.Clause()
	}
	f := c.reportTable(severity, ForeignKey, "has no foreign key from %s to %s; add FOREIGN KEY %[1]s REFERENCES %[2]s %s%s", list(fk.Columns), fk.Table, list(fk.References), rule+fk.Deferral())
	if slices.Contains(c.want.Circular, fk.Columns[0]) && !fk.Deferred {
		f.Cure = "add it only if you never insert the first rows of two tables that require each other, since this database cannot defer it"
		c.locate(f, fk.Columns).invalid()
		return
	}
	if c.locate(f, fk.Columns).invalid(); c.referable(fk) {
		f.change(driver.Change{Action: driver.AddForeignKey, ForeignKey: fk})
	}
}

// referable reports whether a foreign key's target is a table that is unique in just those columns.
func (c *comparison) referable(fk driver.ForeignKey) bool {
	return slices.ContainsFunc(c.all, func(p Pair) bool {
		target := comparison{live: p.Live}
		return p.Want.Name == fk.Table && p.Live != nil && slices.ContainsFunc(p.Live.Indexes, func(index driver.Index) bool {
			return index.Unique && index.Where == "" && index.Plain() && target.sameSet(fk.References, index.Leading())
		})
	})
}

var ruleTags = map[driver.DeleteRule]string{driver.NoRule: "restrict", driver.Restrict: "restrict", driver.Cascade: "cascade", driver.SetNull: "setnull"}

// follows reports whether a live rule does what a stated one says. With no rule, a database refuses the delete too.
func follows(live, stated driver.DeleteRule) bool { return ruleTags[live] == ruleTags[stated] }

func (c *comparison) deleteRule(want driver.ForeignKey, live driver.LiveForeignKey) {
	tag, cure := "", "change the rule"
	if column, _ := c.mapped(want.Columns[0]); ruleTags[live.OnDelete] != "" && (live.OnDelete != driver.SetNull || column.Nullable) {
		tag = "ondelete=" + ruleTags[live.OnDelete]
		cure = "tag it " + tag + ", or change the rule"
	}
	var f *Finding
	switch {
	case follows(live.OnDelete, want.OnDelete):
		return
	case want.OnDelete != driver.NoRule:
		f = c.reportColumn(Error, DeleteRule, want.Columns[0], "is tagged ondelete=%s, but its foreign key has %s; %s", ruleTags[want.OnDelete], live.OnDelete.SQL(), cure).invalid()
	default:
		f = c.reportColumn(Warning, DeleteRule, want.Columns[0], "has %s, which the mapping does not state, so managed entities do not follow it; %s", live.OnDelete.SQL(), cure)
	}
	f.tag(tag).change(driver.Change{Action: driver.SetDeleteRule, ForeignKey: want, Live: live})
}

// plainForeignKey reports a rule that changes rows through columns which are not mapped as a reference to its target.
func (c *comparison) plainForeignKey(live driver.LiveForeignKey) {
	target := slices.IndexFunc(c.all, func(p Pair) bool { return c.sameTable(p.Want.Name, live.Table) && !p.Want.View && p.Want.Links == nil })
	if follows(live.OnDelete, driver.NoRule) || target < 0 || c.want.Links != nil || !c.allMapped(live.Columns) ||
		slices.ContainsFunc(c.want.ForeignKeys, func(want driver.ForeignKey) bool { return c.sameForeignKey(want, live.ForeignKey) }) {
		return
	}
	cure := "refresh or detach them after such a delete"
	if rule := ruleTags[live.OnDelete]; rule != "" && c.sameSet(c.all[target].Want.Key, live.References) {
		cure = "make the field a Ref to " + c.all[target].Want.Entity + ", tagged ondelete=" + rule
	}
	c.reportColumn(Warning, DeleteRule, live.Columns[0], "has %s, which the mapping does not state, so managed entities do not follow it; %s", live.OnDelete.SQL(), cure)
}

// linkRule judges one side of a join table. With no stated rule, a flush deletes an entity's links before the entity;
// with any, it leaves those of both sides to the database.
func (c *comparison) linkRule(want driver.ForeignKey, live driver.LiveForeignKey) {
	links, tag, cure := c.want.Links, c.linkTag(), "change the rule"
	if tag != "" {
		cure = "tag " + links.Entity + "." + links.Field + " " + tag + ", or change the rule"
	}
	cure += " to " + want.OnDelete.SQL()
	side := slices.IndexFunc(links.Columns[:], func(columns []string) bool { return slices.Equal(columns, want.Columns) })
	var f *Finding
	switch {
	case follows(live.OnDelete, want.OnDelete):
		return
	case links.Stated[side] != driver.NoRule:
		f = c.reportColumn(Error, DeleteRule, want.Columns[0], "is stated to %s, but its foreign key has %s; %s", ruleTags[want.OnDelete], live.OnDelete.SQL(), cure).invalid()
	case c.relied(want):
		f = c.reportColumn(Error, DeleteRule, want.Columns[0], "has %s, but with ondelete on one side its links are left to the database, "+
			"so deleting a row of %s that has any would fail; %s", live.OnDelete.SQL(), want.Table, cure).invalid()
	case live.OnDelete == driver.Restrict:
		f = c.reportColumn(Warning, DeleteRule, want.Columns[0], "has %s, but with no ondelete a flush deletes the links of a row of %s first, "+
			"which defeats it; %s", live.OnDelete.SQL(), want.Table, cure)
	default:
		return
	}
	f.tag(tag).change(driver.Change{Action: driver.SetDeleteRule, ForeignKey: want, Live: live})
}

// linkTag returns the option that states a join table's live rules, if one can.
func (c *comparison) linkTag() string {
	var rules [2]string
	for _, fk := range c.want.ForeignKeys {
		for side, columns := range c.want.Links.Columns {
			if live := c.liveForeignKey(fk); live != nil && slices.Equal(columns, fk.Columns) && live.OnDelete != driver.SetNull {
				rules[side] = ruleTags[live.OnDelete]
			}
		}
	}
	switch {
	case rules[0] == "" || rules[1] == "":
		return ""
	case rules[0] == "cascade":
		return "ondelete=" + rules[1]
	}
	return "ondelete=" + rules[0] + "+" + rules[1]
}

func (c *comparison) indexed(columns []string) bool {
	leads := func(index []string) bool {
		return len(index) >= len(columns) && c.sameSet(columns, index[:len(columns)])
	}
	return leads(c.live.Key) || slices.ContainsFunc(c.live.Indexes, func(index driver.Index) bool { return leads(index.Leading()) })
}

func (c *comparison) liveForeignKey(want driver.ForeignKey) *driver.LiveForeignKey {
	for i, live := range c.live.ForeignKeys {
		if c.sameForeignKey(want, live.ForeignKey) {
			return &c.live.ForeignKeys[i]
		}
	}
	return nil
}

func (c *comparison) sameForeignKey(want, live driver.ForeignKey) bool {
	if !c.sameTable(want.Table, live.Table) || !c.sameSet(want.Columns, live.Columns) {
		return false
	}
	if len(live.References) != len(live.Columns) || len(want.References) != len(want.Columns) {
		return true // a reference that names no columns is to the key
	}
	for i, name := range want.Columns {
		at := slices.IndexFunc(live.Columns, func(other string) bool { return c.live.SameName(name, other) })
		if !c.live.SameName(want.References[i], live.References[at]) {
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
	return c.live.SameName(a, b)
}

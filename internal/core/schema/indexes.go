package schema

import (
	"fmt"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/sqltext"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Each comparison here passes over what is on a missing column, which has been reported already.

func (c *comparison) key() {
	key := c.want.Key
	on := func(index driver.Index) bool { return index.Unique && index.Plain() && c.sameSet(key, index.Leading()) }
	whole := func(index driver.Index) bool { return on(index) && index.Where == "" }
	unique := driver.Change{Action: driver.PutIndex, Index: driver.Index{Terms: driver.IndexOn(key...).Terms, Unique: true}}
	var f *Finding
	switch {
	case len(key) == 0 || !c.allExist(key) || c.sameSet(key, c.live.Key) || slices.ContainsFunc(c.live.Indexes, whole):
		return
	case slices.ContainsFunc(c.live.Indexes, on):
		f = c.reportTable(Warning, Key, "has only a partial unique index on the key %s, so one key may have several rows; add UNIQUE %[1]s", list(key)).change(unique)
	case c.live.Partitioned && c.has(c.live.Key, key[0]) && slices.ContainsFunc(c.want.Columns, func(w driver.Column) bool { return w.Auto }):
		return // no constraint can be on the key alone, but the database makes each one only once
	case len(c.live.Key) == 0:
		f = c.reportTable(Error, Key, "has no primary key; add PRIMARY KEY %s", list(key)).invalid().change(driver.Change{Action: driver.AddKey})
	default:
		f = c.reportTable(Error, Key, "has the primary key %s, but the mapping's key is %s; tag the key's fields with pk, or change the table's key",
			list(c.live.Key), list(key)).invalid().change(unique)
	}
	if c.live.Partitioned { // it takes no unique key without the columns that it is partitioned by
		f.Change = nil
	}
}

// uniques compares the unique tags with the live indexes, both ways.
func (c *comparison) uniques() {
	for _, columns := range c.want.Uniques {
		if c.allExist(columns) && !slices.ContainsFunc(c.live.Indexes, func(live driver.Index) bool { return c.backs(live, columns) }) {
			f := c.reportTable(Error, Unique, "has no unique constraint on %s; add UNIQUE %[1]s, or drop unique from the mapping", list(columns))
			c.locate(f, columns).invalid().change(driver.Change{Action: driver.PutIndex, Index: driver.Index{Terms: driver.IndexOn(columns...).Terms, Unique: true}})
		}
	}
	for _, live := range c.live.Indexes {
		if live.Unique && !c.knows(live) {
			c.undeclared(live)
		}
	}
}

// backs reports whether a live index will do for a unique tag. It may be partial, or ignore case.
func (c *comparison) backs(live driver.Index, columns []string) bool {
	if !live.Unique {
		return false
	}
	return slices.ContainsFunc(readings(live), func(r reading) bool {
		var names []string
		for _, e := range r.terms {
			for e.Op == sqltext.Cast && e.Text == "text" || e.Op == sqltext.Call && slices.Contains([]string{"lower", "upper", "unhex", "sha2"}, e.Text) && e.Args != nil {
				e = e.Args[0]
			}
			if e.Op != sqltext.Column {
				return false
			}
			names = append(names, e.Text)
		}
		return c.sameSet(columns, names)
	})
}

// knows reports whether the flush can order its rows around a live unique index, or has no need to.
func (c *comparison) knows(live driver.Index) bool {
	columns := live.Leading()
	hasKey := !slices.ContainsFunc(c.want.Key, func(name string) bool { return !c.has(columns, name) })
	tagged := live.Plain() && live.Where == "" && slices.ContainsFunc(c.want.Uniques, func(tagged []string) bool { return c.sameSet(tagged, columns) })
	return hasKey || tagged || c.sameSet(columns, c.live.Key) || slices.ContainsFunc(c.want.Indexes, func(want driver.Index) bool {
		return want.Unique && (c.live.SameName(want.Name, live.Name) || c.likeness(want, live) == sqltext.Same)
	})
}

func (c *comparison) undeclared(live driver.Index) {
	terms, where := spelled(live)
	columns := c.columnsIn(append(terms, where)...)
	if len(columns) == 0 || !c.allMapped(columns) || c.want.Links != nil {
		return
	}
	const message = "has a unique index on %s that the mapping does not declare, so a flush may take one of its values before freeing it; "
	shown := list(terms) + whereClause(where)
	if where == "" && len(terms) == 1 && c.live.Column(terms[0]) != nil {
		c.locate(c.reportTable(Advice, Unique, message+"tag it unique", shown), columns).tag("unique")
		return
	}
	name := live.Name
	if live.Constraint && strings.HasPrefix(name, "sqlite_") { // no other index may be given such a name
		name = ""
	}
	declaration := fmt.Sprintf("{Name: %q, Columns: %#v, Unique: true", driver.Index{Name: name, Terms: live.Terms, Unique: true}.NameIn(c.want.Name), terms)
	if where != "" {
		declaration += fmt.Sprintf(", Where: %q", where)
	}
	c.locate(c.reportTable(Advice, Unique, message+"add %s} to the entity's Indexes", shown, declaration), columns)
}

// spelled returns the terms and the condition of an index as a mapping would declare them.
func spelled(index driver.Index) (terms []string, where string) {
	where = index.Where
	for _, term := range index.Terms {
		tokens := sqltext.Scan(term.Expression, sqltext.Standard)
		_, then, guarded := sqltext.Parse(term.Expression).Guarded()
		switch {
		case guarded && then.Op == sqltext.Constant && where == "" && tokens.At(0).Is("if"):
			where = tokens.Inside(1).Split()[0].In(term.Expression)
		case term.Expression != "":
			terms = append(terms, term.Expression)
		default:
			terms = append(terms, term.Column)
		}
	}
	return terms, where
}

func whereClause(where string) string {
	if where == "" {
		return ""
	}
	return " WHERE " + where
}

func describe(index driver.Index) string {
	terms, where := spelled(index)
	return map[bool]string{true: "UNIQUE "}[index.Unique] + list(terms) + whereClause(where)
}

// columnsIn returns the wanted or live columns that some expressions use. An expression may be just a column's name.
func (c *comparison) columnsIn(expressions ...string) (columns []string) {
	for _, text := range expressions {
		names := sqltext.Names(text)
		if _, mapped := c.mapped(text); mapped || c.live.Column(text) != nil {
			names = sqltext.Tokens{{Text: text}}
		}
		for _, name := range names {
			if want, mapped := c.want.Column(name.Text); mapped {
				columns = append(columns, want.Name)
			} else if c.live.Column(name.Text) != nil {
				columns = append(columns, name.Text)
			}
		}
	}
	return columns
}

// indexes looks for each wanted index by what it is, and failing that by its name.
func (c *comparison) indexes() {
	for _, want := range c.want.Indexes {
		terms, where := spelled(want)
		columns := c.columnsIn(append(terms, where)...)
		if want.ForKey || !c.allExist(columns) || slices.ContainsFunc(c.live.Indexes, func(live driver.Index) bool { return c.likeness(want, live) == sqltext.Same }) {
			continue
		}
		severity, kind := Advice, Index
		if want.Unique {
			severity, kind = Error, Unique
		}
		var f *Finding
		switch live := c.live.Index(want.Name); {
		case live != nil && c.likeness(want, *live) == sqltext.Unsure:
			continue
		case live != nil:
			f = c.reportTable(severity, kind, "has the index %s as %s, but the mapping declares %s; replace the index, or correct the declaration",
				want.Name, describe(*live), describe(want))
		case want.Name != "":
			f = c.reportTable(severity, kind, "has no index %s, %s; create it, or drop it from the entity's Indexes", want.Name, describe(want))
		case slices.ContainsFunc(c.findings, func(f *Finding) bool { return f.Kind == Index && slices.Equal(f.Change.Index.Terms, want.Terms) }):
			continue // its foreign key has reported it
		default:
			f = c.reportTable(severity, kind, "has no index that starts with %s; create one, or drop index from the tag", list(terms))
		}
		c.locate(f, columns).change(driver.Change{Action: driver.PutIndex, Index: want}).Invalid = want.Unique
	}
}

// reading is one way to understand an index.
type reading struct {
	terms []*sqltext.Expr
	where *sqltext.Expr
}

// readings returns an index by its columns, by what computes them, and as the partial index that it may stand for: a
// term that is NULL unless a condition holds keeps the other rows out of a unique index.
func readings(index driver.Index) []reading {
	var named, computed, guarded reading
	if index.Where != "" {
		named.where = sqltext.Parse(index.Where)
	}
	computed.where, guarded.where = named.where, named.where
	for _, term := range index.Terms {
		column := &sqltext.Expr{Op: sqltext.Column, Text: term.Column}
		e := column
		if term.Expression != "" {
			e = sqltext.Parse(term.Expression)
		}
		if term.Column == "" {
			column = e
		}
		named.terms, computed.terms = append(named.terms, column), append(computed.terms, e)
		if condition, then, ok := e.Guarded(); ok && guarded.where == nil {
			if guarded.where, e = condition, then; then.Op == sqltext.Constant {
				continue
			}
		}
		guarded.terms = append(guarded.terms, e)
	}
	return []reading{named, computed, guarded}
}

// likeness tells whether a live index does what a wanted one does. For one that is not unique, an index that has more
// terms or more rows will do, and neither minds the direction.
func (c *comparison) likeness(want, live driver.Index) sqltext.Likeness {
	if want.Unique && !live.Unique {
		return sqltext.Different
	}
	wanted, matcher, best := readings(want)[0], c.matcher(), sqltext.Different
	for _, r := range readings(live) {
		likeness := sqltext.Same
		switch {
		case len(r.terms) < len(wanted.terms), want.Unique && len(r.terms) > len(wanted.terms):
			continue
		case r.where != nil && wanted.where != nil:
			likeness = matcher.Conditions(wanted.where, r.where)
		case r.where != nil, want.Unique && wanted.where != nil:
			continue
		}
		for i, term := range wanted.terms {
			like := matcher.Values(term, r.terms[i])
			for _, other := range r.terms {
				if want.Unique { // the same values clash in any order
					like = max(like, matcher.Values(term, other))
				}
			}
			likeness = min(likeness, like)
		}
		best = max(best, likeness)
	}
	return best
}

func (c *comparison) matcher() sqltext.Matcher {
	return sqltext.Matcher{Column: func(name string) (exists, boolean bool) {
		want, mapped := c.want.Column(name)
		return mapped || c.live.Column(name) != nil, want.Kind == value.Bool
	}}
}

func (c *comparison) checks() {
	for _, want := range c.want.Checks {
		columns, condition := c.columnsIn(want.Condition), sqltext.Parse(want.Condition)
		likeness := func(live driver.Check) sqltext.Likeness {
			return c.matcher().Conditions(condition, sqltext.Parse(live.Condition))
		}
		if !c.allExist(columns) || slices.ContainsFunc(c.live.Checks, func(live driver.Check) bool { return likeness(live) == sqltext.Same }) {
			continue
		}
		var f *Finding
		switch live := c.live.Check(want.Name); {
		case live == nil:
			f = c.reportTable(Error, Check, "has no check %s, (%s); add it, or drop it from the entity's Checks", want.Name, want.Condition)
		case likeness(*live) == sqltext.Different:
			f = c.reportTable(Error, Check, "has the check %s as (%s), but the mapping declares (%s); replace the check, or correct the declaration",
				want.Name, live.Condition, want.Condition)
		default:
			continue
		}
		c.locate(f, columns).invalid().change(driver.Change{Action: driver.PutCheck, Check: want})
	}
}

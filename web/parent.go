package web

import (
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
)

// parent is a parameter of a resource's path that says whose rows are served, as {docId} does in /docs/{docId}/rows.
type parent struct {
	name   string
	nth    int             // among the path's parameters of that name
	child  int             // the index of the parent that belongs to this one, or -1 for the resource's entity
	column *mapping.Column // of the child, which holds this parent's key
	by     *mapping.Column // what the parameter holds: a column of the parent, or for a plain foreign key, column itself
}

// parentsIn returns the parents in a chi pattern, innermost first, and the names of its other parameters. If keysOnly is
// true, only a parameter that is named as a key is a parent.
func parentsIn(pattern string, entity *mapping.Type, keysOnly bool) (parents []parent, others []string) {
	path, names := splitPattern(pattern)
	before := placeholder.Split(path, -1)
	for i, name := range slices.Backward(names) {
		segments := strings.Split(strings.Trim(before[i], "/"), "/")
		p := parent{name: name, child: len(parents)}
		for _, earlier := range names[:i] {
			if earlier == name {
				p.nth++
			}
		}
		// In /users/{userId}/posts/{postId}/comments the user is the post's, although a comment has one too.
		for p.column == nil && p.child >= 0 {
			child := entity
			if p.child--; p.child >= 0 {
				if parents[p.child].column.Ref == nil {
					continue
				}
				child = parents[p.child].column.Ref.Target
			}
			if p.column, p.by = byKeyName(child, name); p.column == nil && !keysOnly {
				p.column, p.by = byLooseName(child, name, segments[len(segments)-1])
			}
		}
		if p.column == nil {
			others = append(others, name)
		} else {
			parents = append(parents, p)
		}
	}
	return parents, others
}

var withoutMarks = strings.NewReplacer("_", "", "-", "").Replace

func sameName(a, b string) bool { return strings.EqualFold(withoutMarks(a), withoutMarks(b)) }

func isSimpleRef(c *mapping.Column) bool { return c.Ref != nil && len(c.Ref.Columns) == 1 }

// byKeyName takes {docId} for a reference Doc or a field DocID.
func byKeyName(child *mapping.Type, name string) (column, by *mapping.Column) {
	for _, c := range child.Columns {
		switch ownKey := c.IsKey && len(child.Key) == 1; {
		case isSimpleRef(c) && (sameName(name, c.Field+"ID") || sameName(name, c.Name) && !sameName(name, c.Field)):
			return c, c.Ref.Target.Key[0]
		case c.Ref == nil && !ownKey && c.Field != "ID" && strings.HasSuffix(c.Field, "ID") && sameName(name, c.Field):
			return c, c
		}
	}
	return nil, nil
}

// byLooseName takes {doc}, or any parameter after the segment docs, for a reference Doc. The parameter holds the key,
// unless it is named after a unique column, as {slug} or {docSlug} may be.
func byLooseName(child *mapping.Type, name, segment string) (column, by *mapping.Column) {
	for _, fits := range []func(*mapping.Column) bool{
		func(c *mapping.Column) bool { return sameName(name, c.Field) },
		func(c *mapping.Column) bool { return isPlural(segment, c.Field) },
		func(c *mapping.Column) bool { return isPlural(segment, c.Ref.Target.Name) },
	} {
		found := slices.DeleteFunc(slices.Clone(child.Columns), func(c *mapping.Column) bool { return !isSimpleRef(c) || !fits(c) })
		if len(found) != 1 {
			continue
		}
		column, target := found[0], found[0].Ref.Target
		for _, unique := range target.Uniques {
			if c := unique[0]; len(unique) == 1 && (sameName(name, c.Field) || sameName(name, column.Field+c.Field)) {
				return column, c
			}
		}
		return column, target.Key[0]
	}
	return nil, nil
}

func isPlural(word, singular string) bool {
	return slices.ContainsFunc([]string{singular, singular + "s", singular + "es", strings.TrimSuffix(singular, "y") + "ies"},
		func(form string) bool { return sameName(word, form) })
}

package mapping

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/naming"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Assoc is a Ref or Many field. It is one of three things: a reference, which has Columns; a collection of the rows
// that refer to the owner, which has Back (a Ref on that side is a collection of at most one); or a collection through
// a join table, which has Through.
type Assoc struct {
	Field  string
	Tag    reflect.StructTag
	Owner  *Type
	Target *Type
	Many   bool // the field is a Many

	Cascade                  bool // Persist, Merge, Detach and Refresh follow it
	Nests                    bool // a DTO may write the fields of what it leads to
	Removes                  bool // Remove follows it
	Orphans, Eager, Required bool

	OnDelete driver.DeleteRule // of a reference

	Columns  []*Column
	Back     *Assoc
	Through  *Through
	Opposite *Assoc // the target's collection through the same join table, if it has one

	Order      *Column // of the target, by which a collection is sorted when it is loaded
	Descending bool
	Position   *Column // of the target, which the flush sets to each item's place

	joinRules [2]driver.DeleteRule
	goType    reflect.Type
	offset    uintptr
	rel       tag
}

// Through is a join table.
type Through struct {
	Table    string
	From, To []string // the columns that hold the owner's key, and the target's
	Position string   // the column that holds each item's place, if any
	// OnDelete has the rules of the foreign keys From and To, as far as this side states them.
	OnDelete [2]driver.DeleteRule
}

// IsRef reports whether the owner's row holds the foreign key.
func (a *Assoc) IsRef() bool { return a.Columns != nil }

// Owned reports whether a change in the collection's membership is a change to its owner.
func (a *Assoc) Owned() bool { return a.Through != nil || a.Back != nil && (a.Cascade || a.Orphans) }

// Positioned reports whether the order of the collection's items is stored.
func (a *Assoc) Positioned() bool {
	return a.Position != nil || a.Through != nil && a.Through.Position != ""
}

func (a *Assoc) String() string { return a.Owner.Name + "." + a.Field }

type assocKind int

const (
	notAssoc assocKind = iota
	toOne
	toMany
)

// assocKindOf knows pctx.Ref and pctx.Many by their layout: an empty array of pointers to the target, then the state.
func assocKindOf(goType reflect.Type) assocKind {
	if goType.Kind() == reflect.Struct && goType.NumField() == 2 {
		switch goType.Field(1).Type {
		case reflect.TypeFor[RefState]():
			return toOne
		case reflect.TypeFor[Collection]():
			return toMany
		}
	}
	return notAssoc
}

// IsAssoc reports whether goType is a Ref or a Many.
func IsAssoc(goType reflect.Type) bool { return assocKindOf(goType) != notAssoc }

func (t *Type) declareAssoc(f reflect.StructField, db tag, kind assocKind, at place) error {
	a := &Assoc{
		Field: at.field + f.Name, Tag: f.Tag, Owner: t, Many: kind == toMany, goType: f.Type, offset: at.offset + f.Offset,
		rel: parseTag(f.Tag.Get("rel")),
	}
	options := a.rel
	var err error
	switch {
	case a.rel.name == "" && (a.Many || db.name == "-"):
		return errors.New("does not say how its rows are found; tag it `db:\"-\" rel:\"their_foreign_key\"`")
	case a.rel.name != "" && (cmp.Or(db.name, "-") != "-" || len(db.options) > 0):
		return errors.New(`has a rel tag, so it has no column of its own; tag it db:"-" and put its options in rel`)
	case a.Many:
		err = a.rel.only("cascade", "cascade=", "orphans", "eager", "order=", "index=", "through=", "to=", "ondelete=")
	case a.rel.name != "":
		err = a.rel.only("cascade", "cascade=", "orphans", "eager")
	default:
		options, err = db, db.only("required", "eager", "cascade", "cascade=", "unique", "unique=", "pk", "ondelete=")
		for i, name := range strings.Split(cmp.Or(db.name, naming.Snake(f.Name)+"_id"), "+") {
			c := t.addColumn(f, db, name, at)
			c.Ref, c.Part, a.Required = a, i, c.Required
			a.Columns = append(a.Columns, c)
		}
	}
	a.Orphans, a.Eager = options.has("orphans"), options.has("eager")
	t.Assocs = append(t.Assocs, a)
	a.Target = declare(f.Type.Field(0).Type.Elem().Elem())
	return cmp.Or(err, a.declareCascade(options), a.declareDeleteRule(options))
}

// declareCascade never lets Remove through a join table, since the rows beyond it belong to others too.
func (a *Assoc) declareCascade(options tag) error {
	shared := options.has("through")
	a.Removes = a.Orphans
	for _, which := range options.options["cascade"] {
		switch {
		case which == "":
			a.Cascade, a.Nests, a.Removes = true, true, !shared
		case which == "save":
			a.Cascade = true
		case which != "remove":
			return fmt.Errorf("has cascade=%s; use cascade, cascade=save or cascade=remove", which)
		case shared:
			return errors.New("has cascade=remove, but its rows may belong to others too; remove the option, and only the links are deleted")
		default:
			a.Removes = true
		}
	}
	return nil
}

// linkRefs gives each foreign key column the form of the key it refers to.
func (t *Type) linkRefs() {
	for _, a := range t.Assocs {
		if !a.IsRef() || len(a.Target.Key) == 0 {
			continue
		}
		if len(a.Columns) != len(a.Target.Key) {
			t.complain(a.Field, fmt.Errorf("names %d columns, but the key of %s has %d; name one for each, as in db:\"a+b\"",
				len(a.Columns), a.Target.Name, len(a.Target.Key)))
			continue
		}
		for _, c := range a.Columns {
			root, seen := c, map[*Column]bool{}
			for root.Ref != nil && !seen[root] && root.Part < len(root.Ref.Target.Key) {
				seen[root] = true
				root = root.Ref.Target.Key[root.Part]
			}
			if seen[root] {
				t.complain(a.Field, errors.New("is a key that leads back to itself; give one of the types a key of its own"))
				break
			}
			c.Column, c.Codec = root.Referring(c.Name, !c.Required), root.Codec
		}
	}
}

// Referring returns a foreign key column that can hold this key column's values.
func (c *Column) Referring(name string, nullable bool) driver.Column {
	column := c.Column
	column.Name, column.Nullable, column.Auto = name, nullable, false
	if strings.Contains(strings.ToLower(column.Type), "serial") {
		column.Type = ""
	}
	return column
}

func (t *Type) linkCollections() {
	for _, a := range t.Assocs {
		if !a.IsRef() {
			t.complain(a.Field, cmp.Or(a.linkMembership(), a.linkOrder()))
		}
	}
}

func (a *Assoc) linkMembership() error {
	if a.rel.has("through") || a.rel.has("to") {
		a.Through = &Through{
			Table: a.rel.value("through"), From: strings.Split(a.rel.name, "+"), To: strings.Split(a.rel.value("to"), "+"),
			Position: a.rel.value("index"), OnDelete: a.joinRules,
		}
		switch {
		case !a.rel.has("through") || !a.rel.has("to"):
			return errors.New(`needs both through and to, as in rel:"playlist_id,through=playlist_tracks,to=track_id"`)
		case len(a.Through.From) != len(a.Owner.Key) || len(a.Through.To) != len(a.Target.Key):
			return errors.New(`must name one join column for each column of each key; join several with +`)
		case slices.ContainsFunc(a.Through.From, func(name string) bool { return slices.Contains(a.Through.To, name) }):
			return errors.New("uses one join column for both sides; name two")
		case a.Orphans:
			return errors.New("has orphans, but its rows may belong to others too; remove the option")
		}
		return nil
	}
	var choices []string
	for _, back := range a.Target.Assocs {
		if back.IsRef() && back.Target == a.Owner {
			name := strings.Join(Names(back.Columns), "+")
			if name == a.rel.name {
				a.Back = back
				return nil
			}
			choices = append(choices, name)
		}
	}
	if choices != nil {
		return fmt.Errorf("has rel:%q, but %s refers to %s by %s; name that column", a.rel.name, a.Target.Name, a.Owner.Name,
			strings.Join(choices, " or "))
	}
	return fmt.Errorf("has rel:%q, but %s has no such reference; give it a field of type pctx.Ref[%s] tagged db:%q",
		a.rel.name, a.Target.Name, a.Owner.Name, a.rel.name)
}

func (a *Assoc) linkOrder() error {
	switch {
	case a.rel.has("order") && a.rel.has("index"):
		return errors.New("has both order and index; keep order to sort by a column, or index to store each item's place")
	case a.rel.has("order"):
		var name string
		name, a.Descending = strings.CutPrefix(a.rel.value("order"), "-")
		if a.Order = a.Target.Column(name); a.Order == nil {
			return fmt.Errorf("is ordered by %q; name a column of %s", name, a.Target.Name)
		}
	case a.rel.has("index") && a.Through == nil:
		c := a.Target.Column(a.rel.value("index"))
		if c == nil || c.Kind != value.Int || c.IsKey || c.Ref != nil || a.Target.ServerManaged(c) {
			return fmt.Errorf("has index=%s; name a plain integer column of %s", a.rel.value("index"), a.Target.Name)
		}
		a.Order, a.Position = c, c
	}
	return nil
}

// Names returns the names of columns.
func Names(columns []*Column) []string {
	names := make([]string, len(columns))
	for i, c := range columns {
		names[i] = c.Name
	}
	return names
}

// State returns the state of a Ref field.
func (a *Assoc) State(entity Ptr) *RefState { return (*RefState)(entity.at(a.offset)) }

// Collection returns the state of an association that is not a reference.
func (a *Assoc) Collection(entity Ptr) *Collection {
	if a.Many {
		return (*Collection)(entity.at(a.offset)).Own()
	}
	return a.State(entity).AsCollection()
}

// Peek is Collection for a reader: it changes nothing, and may return nil for a Ref that has never been bound.
func (a *Assoc) Peek(entity Ptr) *Collection {
	if a.Many {
		return (*Collection)(entity.at(a.offset))
	}
	return a.State(entity).inverse
}

// linkOpposites pairs the collections that show one join table from its two sides.
func (t *Type) linkOpposites() {
	for _, a := range t.Assocs {
		for _, other := range a.Target.Assocs {
			if a.Through != nil && other.Through != nil && other.Through.Table == a.Through.Table && slices.Equal(other.Through.From, a.Through.To) {
				a.Opposite = other
			}
		}
	}
}

// Key returns the key that a reference holds, which is NULL if it is not set.
func (a *Assoc) Key(entity Ptr) value.Value { return a.State(entity).KeyOf(a.Target) }

// KeyIn returns the key that a reference has in a row of its owner, as the database gave it.
func (a *Assoc) KeyIn(row []value.Value) (value.Value, error) { return keyIn(a.Columns, row) }

// Refers reports whether a reference points to this entity, or to another instance of its row.
func (a *Assoc) Refers(entity, target Ptr) bool {
	if a.State(entity).Target == target {
		return true
	}
	key, ok := a.Target.KeyOf(target)
	return ok && key == a.Key(entity)
}

// CanNest reports whether JSON can show entities of this type inside a collection with no risk of a loop, because
// the collections that they show in turn never lead back to a type already passed.
func (t *Type) CanNest() bool {
	var walk func(*Type, []*Type) bool
	walk = func(at *Type, path []*Type) bool {
		return !slices.Contains(path, at) && !slices.ContainsFunc(at.Assocs, func(a *Assoc) bool {
			return a.Many && a.Tag.Get("json") != "-" && !walk(a.Target, append(path, at))
		})
	}
	return walk(t, nil)
}

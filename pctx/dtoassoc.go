package pctx

import (
	"fmt"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/validate"
	"github.com/steward/steward/internal/core/value"
)

// keyOf returns the key that one element of an association's field names, which is NULL for a new entity. A zero key
// names a row only if the association holds that row already.
func (s *staging) keyOf(d *draft, f *mapping.DTOField, elem mapping.Ptr, holds func(value.Value) bool) (value.Value, error) {
	if f.Elem == nil {
		return f.Key(elem, holds)
	}
	t, given := f.Assoc.Target, false
	probe := t.New()
	for i := range f.Elem.Fields {
		switch inner := &f.Elem.Fields[i]; {
		case inner.Column != nil && inner.Column.IsKey:
			if v, present, err := inner.Value(elem); err != nil {
				return v, err
			} else if present {
				given = true
				if err := inner.Column.Set(probe, v); err != nil {
					return v, err
				}
			}
		case inner.Assoc != nil && inner.Assoc.IsRef() && inner.Assoc.Columns[0].IsKey:
			if elems, _ := inner.Elems(elem); len(elems) > 0 {
				key, err := s.keyOf(d, inner, elems[0], func(value.Value) bool { return false })
				if err != nil {
					return key, err
				}
				inner.Assoc.State(probe).SetKey(key)
			}
		}
	}
	if back := f.Assoc.Back; back != nil {
		back.State(probe).SetTarget(d.state)
	}
	if key, set := t.KeyOf(probe); set || given && holds(key) {
		return key, nil
	}
	return value.Value{}, nil
}

func (s *staging) stageRef(d *draft, f *mapping.DTOField, dto mapping.Ptr) error {
	a := f.Assoc
	elems, present := f.Elems(dto)
	if !present {
		return nil
	}
	var key value.Value
	if len(elems) > 0 {
		var err error
		if key, err = s.keyOf(d, f, elems[0], func(key value.Value) bool { return key == a.Key(d.state) }); err == nil {
			err = mapping.CheckValue(key)
		}
		if err != nil {
			s.refuse(d, f, "value", err.Error())
			return nil
		}
		if f.Elem != nil && a.Nests {
			return s.stageOwnedRef(d, f, elems[0], key)
		}
	}
	switch fixed := d.via != nil && d.via.Back == a || d.entry != nil && a.Columns[0].IsKey; {
	case key == a.Key(d.state), fixed && key.IsNull():
	case fixed:
		s.refuse(d, f, "key", "must be left out, or stay as it is")
	default:
		a.State(d.state).SetKey(key)
		d.refs, d.differs = append(d.refs, a), true
	}
	return nil
}

// stageOwnedRef applies a nested DTO to the entity that a reference with the cascade option has, or to a new one.
func (s *staging) stageOwnedRef(d *draft, f *mapping.DTOField, elem mapping.Ptr, key value.Value) (err error) {
	a := f.Assoc
	child := &draft{kind: s.factory.model.TypeOf(a.Target), dto: f.Elem, parent: d, via: a, field: d.field + f.Name + ".", pointer: d.pointer + "/" + f.JSON}
	if d.entry != nil {
		if err := s.lazyLoad(s.ctx, d.entry, a); err != nil {
			return err
		}
		if current := d.entry.Parent(a); current.Managed() && (key.IsNull() || key == current.Key()) {
			child.entry = current
		}
	}
	if child.entry == nil && !key.IsNull() {
		if taken, err := s.exists(s.ctx, child.kind, key); err != nil {
			return err
		} else if taken {
			s.refuse(d, f, "foreign", "has the key of another "+a.Target.Name)
			return nil
		}
	}
	if err = s.stage(child, elem); child.entry == nil {
		a.State(d.state).SetTarget(child.state)
		d.refs, d.differs = append(d.refs, a), true
	}
	return err
}

func (s *staging) stageList(d *draft, f *mapping.DTOField, dto mapping.Ptr) error {
	a, k := f.Assoc, s.factory.model.TypeOf(f.Assoc.Target)
	elems, present := f.Elems(dto)
	if !present {
		return nil
	}
	var current []mapping.Ptr
	if d.entry != nil {
		if err := s.lazyLoad(s.ctx, d.entry, a); err != nil {
			return err
		}
		d.entry.NoticeChildren(a)
		current = track.Members(d.entry.Collection(a))
	}
	holds := func(key value.Value) bool {
		e := s.tracker.Table(k).Get(key)
		return e != nil && slices.Contains(current, e.Entity())
	}
	children, keys := make([]*draft, len(elems)), make([]value.Value, len(elems))
	refuse := func(i int, rule, message string) {
		s.faults = append(s.faults, validate.FieldError{Field: strings.TrimSuffix(children[i].field, "."), Pointer: children[i].pointer, Rule: rule, Message: message})
		children[i] = nil
	}
	for i, elem := range elems {
		children[i] = &draft{kind: k, dto: f.Elem, parent: d, via: a, field: d.field + f.Name + ".", pointer: d.pointer + "/" + f.JSON}
		if a.Many {
			children[i].field, children[i].pointer = fmt.Sprintf("%s%s[%d].", d.field, f.Name, i), fmt.Sprintf("%s/%s/%d", d.pointer, f.JSON, i)
		}
		var err error
		if elem.IsNil() {
			refuse(i, "required", "must not be null")
		} else if keys[i], err = s.keyOf(d, f, elem, holds); err != nil {
			refuse(i, "value", err.Error())
			keys[i] = value.Value{}
		} else if !a.Many && keys[i].IsNull() && len(current) > 0 && f.Elem != nil {
			keys[i] = model.KeyOrNull(a.Target, current[0])
		}
	}
	found, err := s.findAll(s.ctx, &loading{kind: k, cause: cause{verb: "merge", assoc: a}, moving: true}, keys)
	if err != nil {
		return err
	}
	list, held, seen := draftList{assoc: a}, map[mapping.Ptr]bool{}, map[value.Value]bool{}
	for _, item := range current {
		held[item] = true
	}
	for i, child := range children {
		if child == nil {
			continue
		}
		child.entry = found[i]
		if rule, message := child.admissible(keys[i], held, seen); rule != "" {
			refuse(i, rule, message)
			continue
		}
		if f.Elem != nil && (a.Back != nil || a.Nests) {
			if err := s.stage(child, elems[i]); err != nil {
				return err
			}
		}
		list.items = append(list.items, child.entity())
	}
	d.lists = append(d.lists, list)
	c := a.Collection(d.state)
	*c = mapping.Collection{}
	track.Add(c, list.items)
	return nil
}

// admissible returns the rule that an element of a list breaks, if any. Another parent's key gets the same answer as
// one that does not exist.
func (d *draft) admissible(key value.Value, held map[mapping.Ptr]bool, seen map[value.Value]bool) (rule, message string) {
	a, k := d.via, d.kind
	if seen[key] && !key.IsNull() {
		return "unique", "is in the list twice"
	}
	seen[key] = true
	ok := false
	if d.entry != nil {
		ok = held[d.entry.Entity()] || a.Through != nil || d.dto == nil && a.Back.State(d.entry.Entity()).IsNull()
	} else if d.dto != nil && (a.Back != nil || a.Nests) {
		ok = key.IsNull() || k.Auto == nil
	}
	if !ok && a.Through != nil {
		return "foreign", "must be an existing " + k.Name
	} else if !ok {
		return "foreign", "must be a new " + k.Name + ", or one of this " + a.Owner.Name + "'s"
	}
	return "", ""
}

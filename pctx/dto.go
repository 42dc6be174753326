package pctx

import (
	"context"
	"slices"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/validate"
	"github.com/steward/steward/internal/core/value"
)

// staging applies a DTO to drafts, so that managed entities change only once the whole result is known to be valid.
type staging struct {
	*Manager
	ctx    context.Context
	drafts []*draft
	faults []validate.FieldError
}

// draft is the next state of one entity.
type draft struct {
	kind   *model.Type
	dto    *mapping.DTO
	entry  *track.Entry // nil for a new entity
	state  mapping.Ptr  // a copy of the entry's entity, or the new entity itself
	parent *draft
	via    *mapping.Assoc // the parent's, which holds it

	field, pointer string // where its DTO is in the whole
	columns        []*mapping.Column
	refs           []*mapping.Assoc
	lists          []draftList
	differs        bool
}

type draftList struct {
	assoc *mapping.Assoc
	items []mapping.Ptr
}

func (d *draft) entity() mapping.Ptr {
	if d.entry != nil {
		return d.entry.Entity()
	}
	return d.state
}

// applyDTO copies a DTO onto the entity with this key, or if that is NULL, persists a new one.
func (m *Manager) applyDTO(ctx context.Context, k *model.Type, key value.Value, given any) (mapping.Ptr, error) {
	if err := m.tx.writable(); err != nil {
		return mapping.Ptr{}, err
	}
	dto, p, err := mapping.InspectDTO(k.Type, given)
	if err != nil {
		return mapping.Ptr{}, misuse(err)
	}
	if dto.GoType == k.GoType && slices.ContainsFunc(k.Collections, func(a *mapping.Assoc) bool { return track.Adds(a, p) }) {
		return mapping.Ptr{}, fault.New(ErrUsage, "a %s used as a DTO stands for its columns only, but has items in a collection; use Merge", k.Name)
	}
	root := &draft{kind: k, dto: dto}
	if !key.IsNull() {
		if root.entry, err = m.findWith(ctx, &loading{kind: k, cause: cause{verb: "find", kind: k}, moving: true}, key); err != nil {
			return mapping.Ptr{}, err
		}
	}
	s := staging{Manager: m, ctx: ctx}
	if err := s.stage(root, p); err != nil {
		return mapping.Ptr{}, err
	}
	_ = m.validating(ctx, func(ctx context.Context) error { // the Manager's state is checked below
		s.validate(ctx, dto.Interface(p))
		return nil
	})
	if s.faults != nil {
		return mapping.Ptr{}, invalid(k.Name, s.faults)
	}
	if err := m.tx.writable(); err != nil {
		return mapping.Ptr{}, err
	}
	if err := s.apply(); err != nil {
		return mapping.Ptr{}, err
	}
	return root.entity(), nil
}

func (s *staging) refuse(d *draft, f *mapping.DTOField, rule, message string) {
	s.faults = append(s.faults, validate.FieldError{Field: d.field + f.Name, Pointer: d.pointer + "/" + f.JSON, Rule: rule, Message: message})
}

func (s *staging) stage(d *draft, dto mapping.Ptr) error {
	if d.entry != nil {
		for _, ref := range d.kind.Refs {
			d.entry.CatchUp(ref)
		}
		d.state = d.kind.Copy(d.entry.Entity())
	} else {
		d.state = d.kind.New()
		if err := d.kind.AdoptTenant(s.ctx, d.state); err != nil {
			return err
		}
	}
	if d.via != nil && d.via.Back != nil {
		d.via.Back.State(d.state).SetTarget(d.parent.entity())
	}
	s.drafts = append(s.drafts, d)
	// A child's key may be made of its parent's, so the parent's columns and references come before any collection.
	for _, collections := range []bool{false, true} {
		for i := range d.dto.Fields {
			var err error
			switch f := &d.dto.Fields[i]; {
			case collections != (f.Assoc != nil && !f.Assoc.IsRef()):
			case f.Column != nil:
				err = s.stageColumn(d, f, dto)
			case f.Assoc.IsRef():
				err = s.stageRef(d, f, dto)
			default:
				err = s.stageList(d, f, dto)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *staging) stageColumn(d *draft, f *mapping.DTOField, dto mapping.Ptr) error {
	k, c := d.kind, f.Column
	v, present, err := f.Value(dto)
	current, _ := c.Get(d.state) // one that cannot be stored differs from any that can
	switch {
	case err != nil:
	case !present, (c.IsKey || k.IsTenant(c)) && (v == c.Zero() || v == current):
		return nil
	case c == k.Version:
		return checkVersion(d.entry, v)
	case c == k.Auto && d.entry == nil:
		s.refuse(d, f, "generated", "is made by the database and must be left out")
	case c.IsKey && d.entry != nil:
		s.refuse(d, f, "key", "must be left out, or be the key of the "+k.Name+" that is changed")
	case k.IsTenant(c) && (d.entry != nil || !c.IsZero(d.state)):
		return k.Foreign(c)
	case !k.ServerManaged(c):
		changed := !c.Codec.Equal(v, current)
		if changed {
			err = c.Check(v)
		}
		if err == nil {
			err = c.Set(d.state, v)
		}
		d.columns, d.differs = append(d.columns, c), d.differs || changed
	}
	if err != nil {
		s.refuse(d, f, "value", err.Error())
	}
	return nil
}

// validate runs the DTO's own tags, and then those of each entity as it would be.
func (s *staging) validate(ctx context.Context, dto any) {
	more := s.factory.validator.Struct(ctx, dto)
	for _, d := range s.drafts {
		found := s.factory.validate(ctx, d.kind, d.state)
		for _, a := range d.kind.Refs {
			if a.Required && a.State(d.state).IsNull() {
				found = append(found, validate.FieldError(invalidField(d.kind.Type, a.Field, "required", "is required").Fields[0]))
			}
		}
		for _, failure := range found {
			more = append(more, d.locate(failure))
		}
	}
	seen := map[string]bool{}
	s.faults = slices.DeleteFunc(append(s.faults, more...), func(f validate.FieldError) bool {
		defer func() { seen[f.Pointer] = true }()
		return seen[f.Pointer]
	})
	if len(s.faults) == 0 {
		s.faults = nil
	}
}

// locate names an entity's field as the DTO does.
func (d *draft) locate(failure validate.FieldError) validate.FieldError {
	name := d.kind.FieldOfPath(failure.Field)
	for _, f := range d.dto.Fields {
		if f.Column != nil && f.Column.Field == name || f.Assoc != nil && f.Assoc.Field == name {
			failure.Field, failure.Pointer = f.Name, "/"+f.JSON
		}
	}
	failure.Field, failure.Pointer = d.field+failure.Field, d.pointer+failure.Pointer
	return failure
}

func (s *staging) apply() error {
	// Persist is all that can still refuse, so it goes first.
	for _, d := range s.drafts {
		if d.entry != nil {
			continue
		}
		if err := s.persist(s.ctx, d.kind, d.state, d.parent == nil); err != nil {
			for _, made := range s.drafts {
				if e := s.tracker.Table(made.kind).EntryOf(made.state); made.entry == nil && e != nil {
					e.Withdraw()
				}
			}
			return err
		}
	}
	for _, d := range s.drafts {
		if d.entry == nil {
			continue
		}
		for _, c := range d.columns {
			v, _ := c.Get(d.state) // it has just been set from this
			if err := c.Set(d.entry.Entity(), v); err != nil {
				s.tx.doom(err)
				return misuse(err)
			}
		}
		for _, a := range d.refs {
			d.entry.MergeRef(a, a.State(d.state).Target, a.State(d.state).Key)
		}
		for _, list := range d.lists {
			if !slices.Equal(track.Members(d.entry.Collection(list.assoc)), list.items) {
				d.entry.Replace(list.assoc, list.items)
			}
		}
		// The client saw the children as part of their parent, so its version is the one that must show their change.
		for child := d; d.differs && child.parent != nil && child.via.Back != nil; child = child.parent {
			if parent := child.parent.entry; parent != nil {
				parent.ForceUpdate(child.via)
			}
		}
		s.notifyOf(s.ctx, EventMerge, d.entry)
	}
	return nil
}

package web

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/http/jsonin"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func (s *server[T, ID, In, Out]) create(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	if err := checkEchoed(ownPath(r)); err != nil {
		return err
	}
	body, err := readBody(r, s.limits, false)
	if err != nil {
		return err
	}
	within, err := s.nestOf(r, Create)
	if err != nil {
		return err
	}
	within.supply(body, s.input)
	var in In
	faults := append(s.input.keyFaults(body, mapping.Ptr{}), jsonin.Bind(body, &in, s.input.shape, s.limits.entitiesOf(r))...)
	if err := refuseBody(faults, invalidInput(ctx, s.input, Create, &in)); err != nil {
		return err
	}
	var entity *T
	if s.Create == nil {
		entity, err = s.Repo.PersistDTO(ctx, within.extend(s.input.creation.dto(Create, &in, body, mapping.Ptr{})))
	} else {
		entity, err = s.Create(ctx, in)
	}
	if err == nil && entity != nil {
		err = within.adopt(mapping.PtrOf(entity))
	}
	if err == nil && s.Create != nil {
		err = s.adopt(ctx, entity)
	}
	if err == nil {
		err = s.settle(ctx, Create, within, entity)
	}
	if err != nil {
		return s.locate(err)
	}
	path, err := s.key.path(s.Repo.ID(entity))
	if err != nil {
		return err
	}
	shown, err := s.render(ctx, entity)
	if err != nil {
		return err
	}
	w.Header().Add("Location", strings.TrimSuffix(ownPath(r), "/")+path)
	shown.send(w, http.StatusCreated)
	return nil
}

// adopt makes sure that what the Create function returned will be stored, since the reply is about to say so.
func (s *server[T, ID, In, Out]) adopt(ctx context.Context, entity *T) error {
	if entity == nil {
		return fmt.Errorf("%w: the Create function for %s returned neither an entity nor an error", pctx.ErrUsage, s.entity.Name)
	}
	m, err := s.Repo.Factory().From(ctx)
	if err != nil {
		return err
	}
	switch state := m.State(entity); state {
	case pctx.Managed:
		return nil
	case pctx.Transient:
		return m.Persist(ctx, entity)
	default:
		return fmt.Errorf("%w: the Create function returned a %s %s, which would not be stored; "+
			"return a new one with no version or generated key, or the result of Merge", pctx.ErrUsage, state, s.entity.Name)
	}
}

func (s *server[T, ID, In, Out]) replace(w http.ResponseWriter, r *http.Request) error {
	return s.update(w, r, Replace)
}

func (s *server[T, ID, In, Out]) patch(w http.ResponseWriter, r *http.Request) error {
	w.Header().Set("Accept-Patch", mergePatch)
	return s.update(w, r, Patch)
}

func (s *server[T, ID, In, Out]) update(w http.ResponseWriter, r *http.Request, op Op) error {
	ctx := r.Context()
	at, err := s.target(r, op)
	if err != nil {
		return err
	}
	// The body comes first, so that no row is locked while a slow client sends it.
	body, err := readBody(r, s.limits, false)
	if err != nil {
		return err
	}
	version, faults := s.input.version(body)
	if faults != nil {
		return refuseBody(faults, nil)
	}
	entity, err := s.claim(ctx, op, at, version)
	if err != nil {
		return err
	}
	at.within.supply(body, s.input)
	in, err := s.bind(r, op, body, entity)
	if err != nil {
		return err
	}
	if s.Update != nil {
		err = s.Update(ctx, entity, *in)
	} else {
		_, err = s.Repo.MergeDTO(ctx, s.Repo.ID(entity), s.input.update.dto(op, in, body, mapping.PtrOf(entity)))
	}
	if err == nil {
		err = s.settle(ctx, op, at.within, entity)
	}
	if err != nil {
		return at.explain(s.locate(err))
	}
	shown, err := s.render(ctx, entity)
	if err == nil {
		shown.send(w, http.StatusOK)
	}
	return err
}

func (s *server[T, ID, In, Out]) delete(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	at, err := s.target(r, Delete)
	if err != nil {
		return err
	}
	entity, err := s.claim(ctx, Delete, at, nil)
	if err != nil {
		return err
	}
	remove := s.Delete
	if remove == nil {
		remove = s.Repo.Delete
	}
	if err = remove(ctx, entity); err == nil {
		err = flush(ctx)
	}
	if err != nil {
		return at.explain(err)
	}
	return encode(w, http.StatusNoContent, nil, nil)
}

// claim loads the entity that a write is about, and checks that the write may go ahead.
func (s *server[T, ID, In, Out]) claim(ctx context.Context, op Op, at target[ID], version *int64) (*T, error) {
	// A client that names no version has asked for no conflict, so such writers take turns instead.
	takesTurns := version == nil && !at.namesVersion() && (at.match.Star || !s.RequireVersion)
	guardsChildren := s.tags.covers && at.match.CoversRows() && slices.ContainsFunc(s.tags.fields(), showsChildren)
	entity, err := s.load(ctx, at.id, takesTurns || guardsChildren)
	if err != nil {
		return nil, err
	}
	if err := s.admit(ctx, op, at, entity); err != nil {
		return nil, err
	}
	p := mapping.PtrOf(entity)
	if guardsChildren {
		if err := (childLocker{s.Repo.Factory(), map[mapping.Ptr]bool{}}).lock(ctx, s.tags.fields(), []mapping.Ptr{p}); err != nil {
			return nil, err
		}
	}
	current := rendering{tag: s.tags.bare(p)}
	if s.tags.covers && at.coverRows() {
		if current, err = s.render(ctx, entity); err != nil {
			return nil, err
		}
	}
	if err := at.checkWrite(current.tag, s.AcceptWeakETags); err != nil {
		return nil, err
	}
	switch {
	case version == nil && !at.match.Sent && s.RequireVersion:
		return nil, Errorf(http.StatusPreconditionRequired, "say which version you mean to change: send its ETag in If-Match")
	case version != nil && *version != s.tags.version(p):
		return nil, fmt.Errorf("%w: %w: %s %v is at version %d, not %d",
			pctx.ErrStale, pctx.ErrVersionMismatch, s.entity.Name, at.id, s.tags.version(p), *version)
	}
	return entity, nil
}

func (s *server[T, ID, In, Out]) load(ctx context.Context, id ID, lock bool) (*T, error) {
	if lock && s.Find == nil {
		return s.Repo.LockByID(ctx, id, pctx.ForUpdate)
	}
	entity, err := s.find(ctx, id)
	switch {
	case err != nil:
		return nil, err
	case lock:
		return s.Repo.LockByID(ctx, s.Repo.ID(entity), pctx.ForUpdate)
	}
	// The Find function may have returned a copy, as from a cache, and changes to that would not be written.
	if m, err := s.Repo.Factory().From(ctx); err == nil && m.Contains(entity) {
		return entity, nil
	}
	return s.Repo.FindByID(ctx, s.Repo.ID(entity))
}

// bind returns the validated input of a Replace or a Patch. The entity is not touched.
func (s *server[T, ID, In, Out]) bind(r *http.Request, op Op, body *jsonin.Node, entity *T) (*In, error) {
	ctx, maxEntities := r.Context(), s.limits.entitiesOf(r)
	var in In
	faults := s.input.keyFaults(body, mapping.PtrOf(entity))
	if op == Patch {
		var err error
		if in, err = repo.ToDTO[In](ctx, entity); err != nil {
			return nil, err
		}
		faults = append(faults, jsonin.Patch(body, &in, s.input.shape, maxEntities)...)
		emptyRemovedLists(s.input.members, mapping.PtrOf(&in), body)
	} else {
		faults = append(faults, jsonin.Bind(body, &in, s.input.shape, maxEntities)...)
	}
	if err := refuseBody(faults, invalidInput(ctx, s.input, op, &in)); err != nil {
		return nil, err
	}
	// The version has been checked. An Update function that calls MergeDTO must not find it missing.
	for _, m := range s.input.members {
		if m.Column != nil && m.Column == s.entity.Version {
			return &in, m.SetValue(mapping.PtrOf(&in), value.OfInt(s.tags.version(mapping.PtrOf(entity))))
		}
	}
	return &in, nil
}

// settle checks that the changed entity can be reached where it should be, has it authorised, and flushes.
func (s *server[T, ID, In, Out]) settle(ctx context.Context, op Op, within nest, entity *T) error {
	m, err := s.Repo.Factory().From(ctx)
	if err != nil {
		return err
	}
	err = within.checkStays(mapping.PtrOf(entity), s.input)
	if err == nil && op == Create {
		err = s.key.checkLength(mapping.PtrOf(entity), s.input)
	}
	if err == nil {
		err = s.authorize(ctx, op, entity)
	}
	if err != nil {
		// The route may commit on a 403, to keep a record of the attempt.
		m.Detach(entity)
		return err
	}
	return m.Flush(ctx)
}

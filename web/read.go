package web

import (
	"context"
	"net/http"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/pctx"
)

func (s *server[T, ID, In, Out]) list(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	if err := s.authorize(ctx, List, nil); err != nil {
		return err
	}
	asked, err := s.listing.parse(r)
	if err != nil {
		return err
	}
	within, err := s.nestOf(r, List)
	if err != nil {
		return err
	}
	nested, err := conditionsOf[T](within)
	if err != nil {
		return err
	}
	conditions, err := s.listing.conditions(ctx, asked)
	if err != nil {
		return err
	}
	query, err := s.listQuery(ctx, asked.order)
	if err != nil {
		return err
	}
	return sendPage(w, r, asked.paging, query.Where(nested...).Where(conditions...), s.View)
}

func (s *server[T, ID, In, Out]) get(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	at, err := s.target(r, Get)
	if err != nil {
		return err
	}
	entity, err := s.find(ctx, at.id)
	if err != nil {
		return err
	}
	if err := s.admit(ctx, Get, at, entity); err != nil {
		return err
	}
	// A tag that is only the version can be judged before the output is made.
	shown := rendering{tag: s.tags.bare(mapping.PtrOf(entity))}
	if s.tags.covers || !at.noneMatch.MatchesWeakly(shown.tag) {
		if shown, err = s.render(ctx, entity); err != nil {
			return err
		}
	}
	if err := at.checkMatch(shown.tag, s.AcceptWeakETags); err != nil {
		return err
	}
	if at.noneMatch.MatchesWeakly(shown.tag) {
		shown.send(w, http.StatusNotModified)
	} else {
		shown.send(w, http.StatusOK)
	}
	return nil
}

// target is the entity that a request is about, and the conditions on which it is.
type target[ID any] struct {
	id     ID
	within nest
	preconditions
}

func (s *server[T, ID, In, Out]) target(r *http.Request, op Op) (at target[ID], err error) {
	if err = s.key.read(r, &at.id); err != nil {
		return at, err
	}
	if at.preconditions, err = preconditionsOf(r); err == nil {
		at.within, err = s.nestOf(r, op)
	}
	return at, err
}

// admit checks that the request may reach the entity that it has named.
func (s *server[T, ID, In, Out]) admit(ctx context.Context, op Op, at target[ID], entity *T) error {
	if !at.within.holds(mapping.PtrOf(entity)) {
		return errNoResource
	}
	return s.authorize(ctx, op, entity)
}

func (s *server[T, ID, In, Out]) find(ctx context.Context, id ID) (*T, error) {
	if s.Find == nil {
		return s.Repo.FindByID(ctx, id)
	}
	entity, err := s.Find(ctx, id)
	if entity == nil && err == nil {
		err = pctx.ErrNotFound
	}
	return entity, err
}

// rendering is an entity as clients see it.
type rendering struct {
	body []byte
	tag  string // empty for an entity without a version
}

func (s *server[T, ID, In, Out]) render(ctx context.Context, entity *T) (rendering, error) {
	out, err := s.View(ctx, []*T{entity})
	if err != nil {
		return rendering{}, err
	}
	body, err := marshal(&out[0])
	if err != nil {
		return rendering{}, err
	}
	return rendering{body, s.tags.of(mapping.PtrOf(entity), body)}, nil
}

func (shown rendering) send(w http.ResponseWriter, status int) {
	if shown.tag != "" {
		w.Header().Add("ETag", shown.tag)
	}
	if status == http.StatusNotModified {
		w.WriteHeader(status)
	} else {
		send(w, status, shown.body)
	}
}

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
	asked, err := s.listing.parse(r, s.limits)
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
	return sendPage(w, r, asked.paging, query.Where(conditions...), s.View)
}

func (s *server[T, ID, In, Out]) get(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	id, conditions, err := s.target(r)
	if err != nil {
		return err
	}
	entity, err := s.find(ctx, id)
	if err != nil {
		return err
	}
	if err := s.authorize(ctx, Get, entity); err != nil {
		return err
	}
	if err := conditions.checkMatch(s.tag(entity), s.AcceptWeakETags); err != nil {
		return err
	}
	if conditions.noneMatch.MatchesWeakly(s.tag(entity)) {
		return encode(w, http.StatusNotModified, s.headers(entity), nil)
	}
	return s.show(ctx, w, http.StatusOK, s.headers(entity), entity)
}

// target reads which entity a request is about, and on what conditions.
func (s *server[T, ID, In, Out]) target(r *http.Request) (id ID, conditions preconditions, err error) {
	if err = s.key.read(r, &id); err == nil {
		conditions, err = preconditionsOf(r)
	}
	return id, conditions, err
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

func (s *server[T, ID, In, Out]) show(ctx context.Context, w http.ResponseWriter, status int, header http.Header, entity *T) error {
	out, err := s.View(ctx, []*T{entity})
	if err != nil {
		return err
	}
	return encode(w, status, header, &out[0])
}

// version must not be called for an entity that has none.
func (s *server[T, ID, In, Out]) version(entity *T) int64 {
	v, _ := s.entity.Version.Get(mapping.PtrOf(entity)) // an integer column always has a value
	return v.N
}

// tag returns the entity tag, which is empty for an entity without a version.
func (s *server[T, ID, In, Out]) tag(entity *T) string {
	if s.entity.Version == nil {
		return ""
	}
	return versionTag(s.version(entity))
}

func (s *server[T, ID, In, Out]) headers(entity *T) http.Header {
	header := http.Header{}
	if tag := s.tag(entity); tag != "" {
		header.Set("ETag", tag)
	}
	return header
}

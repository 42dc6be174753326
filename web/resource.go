package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"strings"
	"sync"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/repo"
)

// Op is one of the operations of a [Resource], or several joined with |.
type Op uint8

// The operations, for a resource at /members.
const (
	List    Op = 1 << iota // GET /members
	Get                    // GET /members/{id}
	Create                 // POST /members
	Replace                // PUT /members/{id}
	Patch                  // PATCH /members/{id}
	Delete                 // DELETE /members/{id}

	allOps = List | Get | Create | Replace | Patch | Delete
)

// String returns the names of the operations in op, as in "list|get".
func (op Op) String() string {
	var names []string
	for i, name := range []string{"list", "get", "create", "replace", "patch", "delete"} {
		if op&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, "|")
}

// Resource describes a REST resource for the entity T, whose key is an ID. Only Repo is needed.
//
// In lists what a client may write, and Out what it may read. Their fields match the entity's by Go name, as in
// [repo.Repository.MergeDTO]. What Out has and In lacks is accepted in a body and never written, so a reply can be
// sent back as it is. Of those, the key must be that of the URL, and the version is checked.
type Resource[T any, ID comparable, In, Out any] struct {
	Repo *repo.Repository[T, ID]

	// Ops are the operations to serve; zero means all. To take one over whole, leave it out and [Handle] its route.
	Ops Op

	// Filters and Sorts are the JSON names by which a list may be filtered and sorted. The key always sorts.
	Filters, Sorts []string

	// DefaultSort is the sort of a request that names none, such as "-createdAt". Its names must be among Sorts.
	DefaultSort string

	// OffsetPages pages the list by limit and offset, and adds the total, for clients that show page numbers. The default
	// is cursors, which cost no count and which inserts and deletes do not shift.
	OffsetPages bool

	// FilterFuncs are further filters by parameter name, for what is no column, such as a field of an association.
	// Each gets the values of its parameter, at least one, and runs only if the whole query string is acceptable.
	FilterFuncs map[string]func(ctx context.Context, values []string) (repo.Cond[T], error)

	// RequireVersion answers 428 to a Replace, Patch or Delete that has neither If-Match nor a version in its body.
	RequireVersion bool

	// AcceptWeakETags lets a weak tag satisfy If-Match, for use behind a proxy that weakens tags when it compresses.
	AcceptWeakETags bool

	// Authorize refuses an operation by returning an error. It sees the new entity for Create, and for Replace and
	// Patch it sees the entity before the change and again after. For List, entity is nil: narrow a list with ListQuery.
	Authorize func(ctx context.Context, op Op, entity *T) error

	// Each function below replaces one step, and keeps the binding, preconditions, errors and documentation around it.

	Find   func(ctx context.Context, id ID) (*T, error)      // by default, FindByID
	Create func(ctx context.Context, in In) (*T, error)      // returns an entity, persisted or not; by default, PersistDTO
	Update func(ctx context.Context, entity *T, in In) error // for Replace and Patch; by default, MergeDTO
	Delete func(ctx context.Context, entity *T) error        // by default, the repository's Delete

	// ListQuery narrows List, and no other operation. q already has the client's sort or DefaultSort,
	// so an order added to it only breaks their ties.
	ListQuery func(ctx context.Context, q repo.Query[T]) (repo.Query[T], error)

	// View returns an Out for each entity, in order. It gets a whole page at once, so that one query can serve all of
	// it, and for the other operations one entity. By default it is repo.ToDTO of each.
	View func(ctx context.Context, entities []*T) ([]Out, error)
}

// Mount serves res at path and at path/{id}, and documents it. A composite key takes one segment for each of its
// fields. Mount panics on bad wiring, such as a field of In or a filter that matches nothing, a path that ends in a
// parameter, or an Out that shows a field tagged secret.
//
// Under a path such as /docs/{docId}/rows, where the parameter is named after T's reference Doc or its field DocID, every
// operation keeps to the rows of that parent, and a new entity is given it.
func Mount[T any, ID comparable, In, Out any](api *API, path string, res Resource[T, ID, In, Out]) {
	s, err := newServer(api, path, res)
	if err != nil {
		panic(fmt.Sprintf("web: Mount %q: %v", path, err))
	}
	collection := strings.TrimSuffix(path, "/")
	item := collection + s.key.pattern()
	for _, route := range []struct {
		op           Op
		method, path string
		serve        handler
	}{
		{List, http.MethodGet, collection, s.list},
		{Create, http.MethodPost, collection, s.create},
		{Get, http.MethodGet, item, s.get},
		{Replace, http.MethodPut, item, s.replace},
		{Patch, http.MethodPatch, item, s.patch},
		{Delete, http.MethodDelete, item, s.delete},
	} {
		if s.Ops&route.op == 0 {
			continue
		}
		op := s.describe(route.op, route.method, route.path)
		switch route.path {
		case "":
			op.Path = "/"
			api.add(op, route.serve)
		case collection:
			api.add(op, route.serve, collection+"/")
		default:
			api.add(op, route.serve)
		}
	}
}

// server is a Resource that has been checked, with what was learned of its types.
type server[T any, ID comparable, In, Out any] struct {
	Resource[T, ID, In, Out]
	limits  Limits
	entity  *mapping.Type
	key     resourceKey
	input   *input
	listing *listing[T]
	tags    tagger
	parents sync.Map // a route's pattern to its []parent
}

func newServer[T any, ID comparable, In, Out any](api *API, path string, res Resource[T, ID, In, Out]) (*server[T, ID, In, Out], error) {
	switch {
	case api == nil || res.Repo == nil:
		return nil, errors.New("the API and the Resource's Repo must not be nil")
	case !strings.HasPrefix(path, "/"):
		return nil, errors.New("the path must begin with a slash")
	case res.Ops&allOps == 0:
		res.Ops = allOps
	}
	entity, err := mapping.Of[T]()
	if err != nil {
		return nil, err
	}
	if res.RequireVersion && entity.Version == nil {
		return nil, fmt.Errorf(`RequireVersion is set, but %s has no version; add a field tagged db:"version,version"`, entity.Name)
	}
	in, out := reflect.TypeFor[In](), reflect.TypeFor[Out]()
	tags := taggerOf(entity, out, res.View != nil)
	if res.View, err = viewOf(entity, res.View); err != nil {
		return nil, err
	}
	s := &server[T, ID, In, Out]{Resource: res, limits: api.limits, entity: entity, tags: tags}
	names := namesOf(entity, out, in)
	if s.key, err = keyOf(entity, reflect.TypeFor[ID]()); err != nil {
		return nil, err
	}
	if err := s.key.checkCollection(path); err != nil {
		return nil, err
	}
	if res.Ops&(Create|Replace|Patch) != 0 {
		mapped := res.Ops&Patch != 0 || res.Ops&Create != 0 && res.Create == nil || res.Ops&Replace != 0 && res.Update == nil
		if s.input, err = inputOf(names, in, out, mapped); err != nil {
			return nil, err
		}
		if err := bridge.FactoryOf(res.Repo.Factory()).Validator().Check(in); err != nil {
			return nil, err
		}
	}
	if s.listing, err = listingOf[T](names, pager{api.limits, res.OffsetPages}, res.Filters, res.Sorts); err != nil {
		return nil, err
	}
	return s, cmp.Or(s.listing.addFuncs(res.FilterFuncs), s.listing.setDefault(res.DefaultSort))
}

func (s *server[T, ID, In, Out]) authorize(ctx context.Context, op Op, entity *T) error {
	if s.Authorize == nil {
		return nil
	}
	return s.Authorize(ctx, op, entity)
}

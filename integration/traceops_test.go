package integration

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

type (
	traceMember struct {
		ID   string `db:"id,pk"`
		Name string `db:"name"`
		Age  int    `db:"age"`
	}
	traceVersioned struct {
		ID      string `db:"id,pk"`
		Name    string `db:"name"`
		Age     int    `db:"age"`
		Version int    `db:"version,version"`
	}
	traceTeam struct {
		ID      string                 `db:"id,pk"`
		Name    string                 `db:"name"`
		Members pctx.Many[tracePlayer] `db:"-" rel:"team,cascade,orphans"`
	}
	tracePlayer struct {
		ID   string              `db:"id,pk"`
		Name string              `db:"name"`
		Team pctx.Ref[traceTeam] `db:"team,eager"`
	}
)

// traceEntity is a pointer to one of the types above.
type traceEntity interface {
	view() traceRow
	merge(ctx context.Context, m *pctx.Manager) (traceEntity, error)
}

func (e *traceMember) view() traceRow    { return traceRow{"id": e.ID, "name": e.Name, "age": e.Age} }
func (e *traceVersioned) view() traceRow { return traceRow{"id": e.ID, "name": e.Name, "age": e.Age} }
func (e *traceTeam) view() traceRow      { return traceRow{"id": e.ID, "name": e.Name} }
func (e *tracePlayer) view() traceRow {
	return traceRow{"id": e.ID, "name": e.Name, "team": e.Team.Key()}
}

func (e *traceMember) merge(ctx context.Context, m *pctx.Manager) (traceEntity, error) {
	return pctx.Merge(ctx, m, e)
}

func (e *traceVersioned) merge(ctx context.Context, m *pctx.Manager) (traceEntity, error) {
	return pctx.Merge(ctx, m, e)
}

func (e *traceTeam) merge(ctx context.Context, m *pctx.Manager) (traceEntity, error) {
	return pctx.Merge(ctx, m, e)
}

func (e *tracePlayer) merge(ctx context.Context, m *pctx.Manager) (traceEntity, error) {
	return pctx.Merge(ctx, m, e)
}

// traceType holds the generic calls for one entity type.
type traceType struct {
	name    string
	columns []string
	mapping pctx.Mapping
	create  func() traceEntity
	find    func(ctx context.Context, m *pctx.Manager, id string) (traceEntity, error)
	all     func(ctx context.Context, f *pctx.Factory) ([]traceEntity, error)
	count   func(ctx context.Context, f *pctx.Factory) (int64, error)
}

func traceTypeOf[T any, P interface {
	*T
	traceEntity
}](name string, columns ...string) traceType {
	return traceType{
		name:    name,
		columns: append([]string{"id", "name"}, columns...),
		mapping: pctx.Entity[T]{Table: name},
		create:  func() traceEntity { return P(new(T)) },
		find: func(ctx context.Context, m *pctx.Manager, id string) (traceEntity, error) {
			e, err := pctx.Find[T](ctx, m, id)
			if errors.Is(err, pctx.ErrNotFound) {
				return nil, nil
			}
			return P(e), err
		},
		all: func(ctx context.Context, f *pctx.Factory) ([]traceEntity, error) {
			found, err := repo.MustNew[T, string](f).FindAll(ctx)
			var all []traceEntity
			for _, e := range found {
				all = append(all, P(e))
			}
			return all, err
		},
		count: func(ctx context.Context, f *pctx.Factory) (int64, error) {
			return repo.MustNew[T, string](f).Count(ctx)
		},
	}
}

func (r *replay) typeNamed(name string) traceType {
	return r.types[slices.IndexFunc(r.types, func(typ traceType) bool { return typ.name == name })]
}

func traceField(e traceEntity, name string) reflect.Value {
	return reflect.ValueOf(e).Elem().FieldByNameFunc(func(field string) bool { return strings.EqualFold(field, name) })
}

// bind gives e to the op's variable and returns its view.
func (r *replay) bind(op traceOp, e traceEntity, err error) (any, error) {
	if err != nil || e == nil {
		return nil, err
	}
	r.vars[op.To] = e
	return e.view(), nil
}

func (r *replay) apply(ctx context.Context, m *pctx.Manager, op traceOp) (any, error) {
	v, w := r.vars[op.V], r.vars[op.W]
	switch op.Op {
	case "new":
		e := r.typeNamed(op.Type).create()
		traceField(e, "id").SetString(op.ID)
		traceField(e, "name").SetString(op.Name)
		if age := traceField(e, "age"); age.IsValid() {
			age.SetInt(int64(op.Age))
		}
		return r.bind(op, e, nil)
	case "persist":
		return nil, m.Persist(ctx, v)
	case "remove":
		return nil, m.Remove(ctx, v)
	case "refresh":
		return nil, m.Refresh(ctx, v)
	case "flush":
		return nil, m.Flush(ctx)
	case "detach":
		m.Detach(v)
		return nil, nil
	case "clear":
		m.Clear()
		return nil, nil
	case "find":
		e, err := r.typeNamed(op.Type).find(ctx, m, op.ID)
		return r.bind(op, e, err)
	case "merge":
		e, err := v.merge(ctx, m)
		return r.bind(op, e, err)
	case "contains":
		return m.Contains(v), nil
	case "same":
		return v == w, nil
	case "set":
		field := traceField(v, op.Field)
		field.Set(reflect.ValueOf(op.Value).Convert(field.Type()))
		return nil, nil
	case "get":
		if op.Field == "version" {
			return traceField(v, op.Field).Int() - 1, nil
		}
		return traceField(v, op.Field).Interface(), nil
	case "mode":
		r.mode = map[any]pctx.FlushMode{"AUTO": pctx.FlushAuto, "COMMIT": pctx.FlushCommit}[op.Value]
		m.SetFlushMode(r.mode)
		return nil, nil
	case "query":
		return r.query(ctx, op)
	case "count":
		return r.typeNamed(op.Type).count(ctx, r.f)
	case "peek":
		m.SetFlushMode(pctx.FlushCommit)
		defer m.SetFlushMode(r.mode)
		q, err := m.SQL(ctx)
		if err != nil {
			return nil, err
		}
		return r.tables(ctx, q)
	case "link", "unlink", "players":
		return editMembers(ctx, op.Op, v.(*traceTeam), w)
	case "team":
		team, err := v.(*tracePlayer).Team.Get(ctx)
		if team == nil {
			return nil, err
		}
		return r.bind(op, team, err)
	}
	return nil, fmt.Errorf("unknown op %q", op.Op)
}

func (r *replay) query(ctx context.Context, op traceOp) ([]traceRow, error) {
	all, err := r.typeNamed(op.Type).all(ctx, r.f)
	views := []traceRow{}
	for _, e := range all {
		views = append(views, e.view())
		if op.To != "" && e.view()["id"] == op.ID {
			r.vars[op.To] = e
		}
	}
	return views, err
}

func editMembers(ctx context.Context, op string, team *traceTeam, other traceEntity) ([]string, error) {
	members, err := team.Members.All(ctx)
	if err != nil {
		return nil, err
	}
	ids := []string{}
	for _, p := range members {
		ids = append(ids, p.ID)
	}
	slices.Sort(ids)
	switch player, _ := other.(*tracePlayer); op {
	case "link":
		team.Members.Add(player)
		player.Team.Set(team)
	case "unlink":
		team.Members.Remove(player)
		player.Team.Set(nil)
	}
	return ids, nil
}

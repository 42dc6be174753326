package model_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/testing/testunit"
)

type doc struct {
	keyed
	Org     int64
	Deleted *time.Time
}

type orgKey struct{}

func currentOrg(ctx context.Context) (value.Value, bool) {
	org, ok := ctx.Value(orgKey{}).(int64)
	return value.OfInt(org), ok
}

func asOrg(org int64) context.Context { return context.WithValue(context.Background(), orgKey{}, org) }

// scopedDoc returns a type that has tenants and is deleted softly.
func scopedDoc(t *testing.T) *model.Type {
	k := of[doc]()
	testunit.Must(t, errors.Join(k.AddScope(k.Field("Org"), currentOrg), k.AddScope(k.Field("Deleted"), nil)))
	return k
}

func fieldsOf(d *doc) func(*mapping.Column) value.Value {
	return func(c *mapping.Column) value.Value {
		v, _ := c.Get(mapping.PtrOf(d))
		return v
	}
}

func TestScopesAgreeInSQLAndInMemory(t *testing.T) {
	k := scopedDoc(t)
	m := testunit.Model(t, k)
	rows := []doc{{keyed{1}, 7, nil}, {keyed{2}, 7, &testunit.Now}, {keyed{3}, 8, nil}, {keyed{4}, 8, &testunit.Now}}
	for _, c := range []struct {
		name                  string
		ctx                   context.Context
		filter, admitted, key string
	}{
		{"one tenant", asOrg(7), " WHERE doc.deleted IS NULL AND doc.org = 7", "[1]", "(true, 7)"},
		{"another tenant", asOrg(8), " WHERE doc.deleted IS NULL AND doc.org = 8", "[3]", "(true, 8)"},
		{"with deleted", model.WithDeleted.Set(asOrg(7), true), " WHERE doc.org = 7", "[1 2]", "(false, 7)"},
		{"all tenants", model.AllTenants.Set(asOrg(7), true), " WHERE doc.deleted IS NULL", "[1 3]", "(true)"},
		{"both lifted, with no tenant", model.WithDeleted.Set(model.AllTenants.Set(t.Context(), true), true), "", "[1 2 3 4]", "(false)"},
		{"lifted and put back", model.AllTenants.Set(model.AllTenants.Set(asOrg(7), true), false), " WHERE doc.deleted IS NULL AND doc.org = 7", "[1]", "(true, 7)"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, err := (&query.Select{From: k.Type}).Write(model.Env{Model: m, Context: c.ctx})
			testunit.Must(t, err)
			testunit.Want(t, strings.TrimPrefix(s.SQL, "SELECT 1 FROM doc"), c.filter)

			var admitted []int64
			for _, row := range rows {
				ok, err := k.Admits(c.ctx, fieldsOf(&row))
				testunit.Must(t, err)
				if ok {
					admitted = append(admitted, row.ID)
				}
			}
			testunit.Want(t, fmt.Sprint(admitted), c.admitted)

			key, err := k.ScopeKey(c.ctx)
			testunit.Must(t, err)
			testunit.Want(t, key.String(), c.key)
		})
	}
}

func TestNoTenantIsAnError(t *testing.T) {
	k, ctx, row := scopedDoc(t), t.Context(), &doc{}
	_, filterErr := k.Filter(ctx)
	_, keyErr := k.ScopeKey(ctx)
	admitted, admitsErr := k.Admits(ctx, fieldsOf(row))
	testunit.Want(t, admitted, false)
	for name, err := range map[string]error{
		"Filter": filterErr, "ScopeKey": keyErr, "Admits": admitsErr,
		"CheckTenant": k.CheckTenant(ctx, fieldsOf(row)), "AdoptTenant": k.AdoptTenant(ctx, mapping.PtrOf(row)),
	} {
		t.Run(name, func(t *testing.T) {
			testunit.Want(t, errors.Is(err, fault.ErrScope), true)
			testunit.Want(t, fmt.Sprint(err), "pctx: out of scope: the context has no tenant for doc.Org; add one, or use AllTenants")
		})
	}
}

func TestTenantOfANewEntity(t *testing.T) {
	for _, c := range []struct {
		name        string
		ctx         context.Context
		given, want int64
		refused     bool
	}{
		{"zero takes the context's", asOrg(7), 0, 7, false},
		{"its own", asOrg(7), 7, 7, false},
		{"another's", asOrg(7), 8, 8, true},
		{"another's with all tenants", model.AllTenants.Set(asOrg(7), true), 8, 8, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			k, row := scopedDoc(t), &doc{Org: c.given}
			testunit.Want(t, errors.Is(k.AdoptTenant(c.ctx, mapping.PtrOf(row)), fault.ErrScope), c.refused)
			testunit.Want(t, row.Org, c.want)
			testunit.Want(t, errors.Is(k.CheckTenant(c.ctx, fieldsOf(row)), fault.ErrScope), c.refused)
		})
	}
}

func TestScopeErrors(t *testing.T) {
	docs, notes := scopedDoc(t), of[note]()
	testunit.Want(t, fmt.Sprint(docs.AddScope(docs.Deleted, nil)), "doc has two SoftDelete scopes; keep one")
	testunit.Want(t, fmt.Sprint(notes.AddScope(notes.Version, currentOrg)), "Note.Version has a scope, but the flush or the database sets it; use a plain field")
}

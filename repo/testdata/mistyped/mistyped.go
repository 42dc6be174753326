// Package mistyped must fail to compile on exactly the lines marked "wrong".
package mistyped

import (
	"context"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

type team struct{ Name string }

type member struct {
	Age  int
	Team pctx.Ref[team]
}

func queries(ctx context.Context, members *repo.Repository[member, int64]) {
	age := repo.Field(func(m *member) *int { return &m.Age })
	name := repo.Field(func(t *team) *string { return &t.Name })
	own := repo.Ref(func(m *member) *pctx.Ref[team] { return &m.Team })
	q := members.Where(age.Eq(3), own.Has(name.Eq("red"))).OrderBy(repo.Via(own, name).Asc())

	repo.Field(func(m *member) *int { return &m.Height })    // wrong
	repo.Field(func(m *member) *string { return &m.Age })    // wrong
	age.Eq("three")                                          // wrong
	age.In(1, 2.5)                                           // wrong
	age.Set("three")                                         // wrong
	repo.Contains(age, "3")                                  // wrong
	own.Is(&member{})                                        // wrong
	own.Has(age.Eq(3))                                       // wrong
	q.Where(name.Eq("red"))                                  // wrong
	q.OrderBy(name.Asc())                                    // wrong
	q.GroupBy(name)                                          // wrong
	q.Preload(own.With(own))                                 // wrong
	q.Update(ctx, name.Set("red"))                           // wrong
	repo.Into(age, func(t *team) *string { return &t.Name }) // wrong
	members.FindByID(ctx, "1")                               // wrong
}

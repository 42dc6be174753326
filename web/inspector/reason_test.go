package inspector_test

import (
	"context"
	"testing"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

func TestAFlushIsPutDownToWhatTheApplicationCalled(t *testing.T) {
	b := sqliteBlog(t)
	type name struct{ Name string }
	for want, flush := range map[string]func(context.Context, *User) error{
		"caused by Manager.Flush": func(ctx context.Context, _ *User) error { return b.manager(ctx).Flush(ctx) },
		"caused by web.View": func(ctx context.Context, u *User) error {
			_, err := web.View[name](ctx, u)
			return err
		},
		"caused by Repository.SaveAll": func(ctx context.Context, _ *User) error {
			_, err := repo.MustNew[Post, int64](b.f).SaveAll(ctx, []*Post{{Title: "new"}})
			return err
		},
		"before the reply is made": func(context.Context, *User) error { return nil },
	} {
		r := chi.NewRouter().With(b.inspect.Record, middleware.Transaction(b.f))
		web.Handle(web.New(r, web.Config{}), "POST /", web.Operation{}, func(ctx context.Context, _ struct{}) (struct{}, error) {
			u := b.user(ctx, 1)
			u.Name += "!"
			return struct{}{}, flush(ctx, u)
		})
		post(r, "/")
		wantInOrder(t, b.text(), "Timeline", ", "+want, "At the flush "+want)
	}
}

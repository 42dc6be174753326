package web_test

import (
	"context"
	"log"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

type Post struct {
	ID     int64            `db:"id,pk,auto"`
	Title  string           `db:"title"`
	Author pctx.Ref[Member] `db:"author_id"`
}

type Like struct {
	ID   int64          `db:"id,pk,auto"`
	Post pctx.Ref[Post] `db:"post_id,required"`
}

type PostView struct {
	ID    int64  `json:"id"`
	Title string `json:"title"`
	Likes int64  `json:"likes" merge:"-"`
}

var (
	memberName = repo.Field(func(m *Member) *string { return &m.Name })
	postID     = repo.Field(func(p *Post) *int64 { return &p.ID })
	postAuthor = repo.Ref(func(p *Post) *pctx.Ref[Member] { return &p.Author })
	likePost   = repo.Ref(func(l *Like) *pctx.Ref[Post] { return &l.Post })
)

// A list that is filtered through an association, with a count on each item for one more query in all.
func ExampleResource_list() {
	f, closeDatabase := openBlog()
	defer closeDatabase()
	r := chi.NewRouter().With(middleware.Transaction(f))
	api, posts, likes := web.New(r, web.Config{}), repo.MustNew[Post, int64](f), repo.MustNew[Like, int64](f)

	withLikes := func(ctx context.Context, page []*Post) ([]PostView, error) {
		views, place := make([]PostView, len(page)), map[int64]int{}
		for i, p := range page {
			view, err := web.View[PostView](ctx, p)
			if err != nil {
				return nil, err
			}
			views[i], place[p.ID] = view, i
		}
		liked := repo.Via(likePost, postID)
		counts, err := repo.Project(ctx, likes.Where(likePost.In(page...)).GroupBy(liked),
			repo.Into(liked, func(v *PostView) *int64 { return &v.ID }),
			repo.Into(repo.Count[Like](), func(v *PostView) *int64 { return &v.Likes }))
		for _, count := range counts {
			views[place[count.ID]].Likes = count.Likes
		}
		return views, err
	}

	web.Mount(api, "/posts", web.Resource[Post, int64, struct{}, PostView]{
		Repo:        posts,
		Ops:         web.List | web.Get,
		DefaultSort: "-id",
		FilterFuncs: map[string]func(context.Context, []string) (repo.Cond[Post], error){
			"author": func(_ context.Context, names []string) (repo.Cond[Post], error) {
				return postAuthor.Has(memberName.In(names...)), nil
			},
		},
		View: withLikes,
	})

	call(r, "GET /posts?author=Grace", "")
	call(r, "GET /posts?author=Ada", "")
	call(r, "GET /posts/1", "")
	// Output:
	// 200 {"items":[{"id":2,"title":"Compilers","likes":0},{"id":1,"title":"Bugs","likes":2}],"next":null}
	// 200 {"items":[],"next":null}
	// 200 {"id":1,"title":"Bugs","likes":2}
}

func ExampleHandleList() {
	f, closeDatabase := openBlog()
	defer closeDatabase()
	r := chi.NewRouter().With(middleware.Transaction(f))
	api, posts := web.New(r, web.Config{}), repo.MustNew[Post, int64](f)
	type Headline struct {
		Title string `json:"title"`
	}

	type Feed struct {
		Name string `path:"name"`
	}
	web.HandleList[Headline](api, "GET /feeds/{name}", web.Operation{Summary: "A member's posts"},
		func(_ context.Context, in Feed) (repo.Query[Post], error) {
			return posts.Where(postAuthor.Has(memberName.Eq(in.Name))).OrderBy(postID.Desc()), nil
		}, nil)

	call(r, "GET /feeds/Grace?limit=5", "")
	// Output: 200 {"items":[{"title":"Compilers"},{"title":"Bugs"}],"next":null}
}

// openBlog adds Grace and her two posts, of which the first has two likes.
func openBlog() (f *pctx.Factory, closeDatabase func()) {
	f, closeDatabase = openFactory(pctx.Entity[Post]{}, pctx.Entity[Like]{})
	err := f.Run(context.Background(), func(ctx context.Context) error {
		m, err := f.From(ctx)
		grace := &Member{Name: "Grace"}
		bugs, compilers := &Post{Title: "Bugs", Author: pctx.RefTo(grace)}, &Post{Title: "Compilers", Author: pctx.RefTo(grace)}
		for _, entity := range []any{grace, bugs, compilers, &Like{Post: pctx.RefTo(bugs)}, &Like{Post: pctx.RefTo(bugs)}} {
			if err == nil {
				err = m.Persist(ctx, entity)
			}
		}
		return err
	})
	if err != nil {
		log.Fatal(err)
	}
	return f, closeDatabase
}

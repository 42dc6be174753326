package inspector_test

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

var userName = repo.Field(func(u *User) *string { return &u.Name })

func TestThePageTellsWhatARequestDidInOrder(t *testing.T) {
	eachBlog(t, func(t *testing.T, b *blog) {
		var sent pctxtest.Recorder
		var queried string
		h := b.handler(func(w http.ResponseWriter, r *http.Request) {
			ctx := r.Context()
			b.user(ctx, 1).Name = "ada"
			b.user(ctx, 2)
			queried = nextLine()
			_, err := b.users.Where(userName.Eq("ada")).All(ctx)
			b.check(err)
			b.check(b.posts.DeleteByID(ctx, 3))
			b.check(b.posts.Persist(ctx, &Post{Title: "fresh"}))
			w.WriteHeader(http.StatusCreated)
		})
		answer(h, local("/posts").WithContext(pctx.WithObserver(t.Context(), &sent)))

		text := b.text()
		wantInOrder(t, text, "GET /posts 201", fmt.Sprintf("Round trips %d Statements %d Flushes 2", sent.Trips(), len(sent.Statements())),
			"Timeline", "begin", "trip 1 find User", "SELECT", "load 1 × User",
			"flush 1 row, before query User "+queried, "connection held for the transaction", "UPDATE", "query User", `"ada"`,
			"remove Post 3", "persist Post", "flush 3 rows, caused by commit steward/middleware", "COMMIT", "commit", "close",
			"Identity map", "At the flush before query User 2 held, 1 with changes", `User 1 changed Name "user1" → "ada"`, "User 2 clean",
			"At the flush caused by commit 5 held", "Post 3 removed", `Post no key yet new Title "fresh"`,
			"At the end 4 held, 0 with changes", "Post 6 clean")
		wantNone(t, text, "warning", "steward/ ", fmt.Sprint("trip ", sent.Trips()+1), "Connection held 0.00")
		wantInOrder(t, text, fmt.Sprint("trip ", sent.Trips()))
		dir, err := os.Getwd()
		b.check(err)
		wantNone(t, b.source(), dir)
	})
}

func TestChangesToACollectionAreShown(t *testing.T) {
	b := sqliteBlog(t)
	b.do("/", func(ctx context.Context) {
		moved, err := b.posts.FindByID(ctx, 2)
		b.check(err)
		b.user(ctx, 1).Posts.Add(moved, &Post{Title: "a"}, &Post{Title: "b"})
	})
	wantInOrder(t, b.text(), "User 1 changed Version 1 → 2 Posts + 2 and 2 new", "Post 2 changed User 2 → 1")
}

func TestARollbackShowsItsReasonAndWhatWasDropped(t *testing.T) {
	eachBlog(t, func(t *testing.T, b *blog) {
		b.do("/", func(ctx context.Context) {
			post, err := b.posts.FindByID(ctx, 1)
			b.check(err)
			post.Title = ""
		})
		wantInOrder(t, b.text(), "POST / 422", "rollback invalid Post: Title (required)", "At the rollback", `Title "post1" → ""`)

		b.do("/", func(ctx context.Context) {
			post, err := b.posts.FindByID(ctx, 1)
			b.check(err)
			post.Title = "late"
			b.db.DB().MustExec("DELETE FROM posts WHERE id = 1")
		})
		wantInOrder(t, b.text(), "POST / 409", "rollback stale entity: Post 1 vanished")

		b.do("/", func(ctx context.Context) { _, _ = b.posts.Raw(ctx, "SELECT * FROM nowhere") })
		wantInOrder(t, b.text(), "SELECT * FROM nowhere", "SELECT * FROM nowhere", "nowhere")
	})
}

func TestRepeatedQueriesAreWarnedOfWithTheirLine(t *testing.T) {
	eachBlog(t, func(t *testing.T, b *blog) {
		var finds, loads, counts, raw, saves string
		b.do("/", func(ctx context.Context) {
			for id := int64(1); id <= 4; id++ {
				finds = nextLine()
				user, err := b.users.FindByID(ctx, id)
				b.check(err)
				loads = nextLine()
				_, err = user.Posts.All(ctx)
				b.check(err)
				counts = nextLine()
				_, err = b.users.Count(ctx)
				b.check(err)
				tx, err := b.manager(ctx).SQL(ctx)
				b.check(err)
				raw = nextLine()
				b.check(sqlx.GetContext(ctx, tx, new(int), tx.Rebind("SELECT count(*) FROM posts WHERE id = ?"), id))
				saves = nextLine()
				_, err = b.posts.Save(ctx, &Post{Title: "more"})
				b.check(err)
			}
		})
		wantInOrder(t, b.text(), "5 warnings",
			"The same query ran 4 times: find User "+finds+" in TestRepeatedQueries", "FindAllByID",
			"The same query ran 4 times: lazy load User.Posts "+loads, "Preload",
			"The same query ran 4 times: query User "+counts, "never changed",
			"The same query ran 4 times: raw SQL "+raw,
			"One line flushed 4 times: save Post "+saves, "Timeline")
	})
}

func TestBatchesAndReplaysAreNotWarnedOf(t *testing.T) {
	eachBlog(t, func(t *testing.T, b *blog) {
		b.do("/", func(ctx context.Context) {
			users, err := b.users.FindAll(ctx)
			b.check(err)
			for _, user := range users {
				_, err := user.Posts.All(ctx)
				b.check(err)
				user.Name += "!"
			}
		})
		attempts := 0
		replay := middleware.TransactionWith(b.f, middleware.Options{Retry: pctx.Retry{Attempts: 4}})
		post(b.inspect.Record(replay(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			b.user(r.Context(), 1)
			if attempts++; attempts < 4 {
				web.Error(w, r, pctx.ErrRetryable)
			}
		}))), "/replayed")
		wantInOrder(t, b.text(), "POST /replayed 200", "unit 1 find User", "rollback", "unit 4 find User", "commit")
		wantNone(t, b.text(), "warning")
	})
}

func TestAChangeAfterTheCommitIsWarnedOf(t *testing.T) {
	b := sqliteBlog(t)
	post(b.handler(func(w http.ResponseWriter, r *http.Request) {
		user := b.user(r.Context(), 1)
		b.check(http.NewResponseController(w).Flush())
		user.Name = "lost"
	}), "/")
	wantInOrder(t, b.text(), "never saved", "At the end 1 held, 1 with changes", `"lost"`)
}

func TestSecretsNeverReachThePage(t *testing.T) {
	token := repo.Field(func(u *User) *string { return &u.Token })
	eachBlog(t, func(t *testing.T, b *blog) {
		for name, c := range map[string]struct {
			target, want string
			work         func(ctx context.Context) error
		}{
			"AChange": {"/", "Token secret", func(ctx context.Context) error { b.user(ctx, 1).Token = "hush-new"; return nil }},
			"AnInsert": {"/", "Token secret", func(ctx context.Context) error {
				return b.users.Persist(ctx, &User{ID: 9, Token: "hush9"})
			}},
			"ADatabasesMessage": {"/", "duplicate: User", func(ctx context.Context) error { b.user(ctx, 2).Token = "hush3"; return nil }},
			"AQueryAndItsPath": {"/reset/hush4", "POST /reset/…", func(ctx context.Context) error {
				_, err := b.users.Where(token.Eq("hush4")).One(ctx)
				return err
			}},
			"AQueryString": {"/a/b?key=hush&hush-bare", "POST /a/b?key=…&…", func(context.Context) error { return nil }},
			"ABulkWrite": {"/", "UPDATE", func(ctx context.Context) error {
				_, err := b.users.Where(userName.Eq("user5")).Update(ctx, token.Set("hush-bulk"))
				return err
			}},
			"AKey": {"/", "stale entity", func(ctx context.Context) error {
				session, err := b.sessions.FindByID(ctx, "hush-session")
				b.db.DB().MustExec("UPDATE sessions SET version = version + 1")
				session.Hits++
				return err
			}},
			"RawSQL": {"/", "1 argument of hand-written SQL", func(ctx context.Context) error {
				_, err := b.users.Raw(ctx, "SELECT * FROM users WHERE token = ?", "hush4")
				return err
			}},
			"AFragment": {"/", "token = ", func(ctx context.Context) error {
				_, err := b.users.Where(repo.SQL[User]("token = ?", "hush4")).All(ctx)
				return err
			}},
			"TheApplicationsError": {"/", "rollback failed", func(ctx context.Context) error {
				_ = b.f.Run(ctx, func(context.Context) error { return fmt.Errorf("bad token %s", "hush4") })
				return nil
			}},
		} {
			t.Run(name, func(t *testing.T) {
				b := b.fresh(t)
				b.do(c.target, func(ctx context.Context) { b.check(c.work(ctx)) })
				wantInOrder(t, b.text(), c.want)
				wantNone(t, b.source(), "hush")
			})
		}
	})
}

func TestALargeRequestIsCutAndStillCounted(t *testing.T) {
	b := sqliteBlog(t)
	b.do("/"+strings.Repeat("p", 5000)+"?"+strings.Repeat("q=1&", 5000), func(ctx context.Context) {
		b.user(ctx, 1).Name = strings.Repeat("é", 1<<20)
		for id := range int64(1000) {
			_, err := b.posts.ExistsByID(ctx, 100+id)
			b.check(err)
			b.check(b.posts.Persist(ctx, &Post{Title: strings.Repeat("t", 5000)}))
		}
	})
	source := b.source()
	wantInOrder(t, textOf(source), "ran 1000 times", "commit", "more events", "1001 held, 1001 with changes", "éé…", "Showing 100 of 1001")
	wantNone(t, source, strings.Repeat("é", 100), strings.Repeat("t", 101), strings.Repeat("p", 301), "\uFFFD")
	if len(source) > 300<<10 {
		t.Errorf("the page has %d bytes", len(source))
	}
}

func TestChangesComeFirstInALargeMapAndALoopOfFlushesKeepsItsEnd(t *testing.T) {
	b := sqliteBlog(t)
	b.do("/", func(ctx context.Context) {
		var last *Post
		for range 300 {
			last = &Post{Title: "old"}
			b.check(b.posts.Persist(ctx, last))
		}
		for i := range 20 {
			b.check(b.manager(ctx).Flush(ctx))
			last.Title = fmt.Sprint("new", i)
		}
	})
	wantInOrder(t, b.text(), "300 held, 1 with changes", `changed Title "old" → "new0"`, "clean", "At the end", "the map at 13 more moments")
}

package inspector_test

import (
	"context"
	"fmt"
	"html"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web/inspector"
)

func TestMain(m *testing.M) { os.Exit(testserver.Main(m)) }

type User struct {
	ID      int64           `db:"id,pk"`
	Name    string          `db:"name"`
	Token   string          `db:"token,secret,unique,size=40"`
	Posts   pctx.Many[Post] `db:"-" rel:"user_id,cascade"`
	Version int64           `db:"version,version"`
}

type Post struct {
	ID    int64          `db:"id,pk,auto"`
	User  pctx.Ref[User] `db:"user_id"`
	Title string         `db:"title" validate:"required"`
}

type Session struct {
	ID      string `db:"id,pk,secret,size=40"`
	Hits    int    `db:"hits"`
	Version int64  `db:"version,version"`
}

// blog has the users 1 to 5, each with a post of the same number, and one session. Every secret has "hush" in it.
type blog struct {
	t        *testing.T
	db       *pctx.Database
	f        *pctx.Factory
	users    *repo.Repository[User, int64]
	posts    *repo.Repository[Post, int64]
	sessions *repo.Repository[Session, string]
	inspect  *inspector.Inspector
}

func eachBlog(t *testing.T, test func(t *testing.T, b *blog)) {
	testserver.Each(t, func(t *testing.T, kind testserver.Kind) { test(t, newBlog(t, kind)) })
}

// sqliteBlog is for what does not depend on the database.
func sqliteBlog(t *testing.T) *blog { return newBlog(t, testserver.SQLite) }

func newBlog(t *testing.T, kind testserver.Kind) *blog {
	b := &blog{t: t, db: kind.Open(t, kind.DSN(t)), inspect: inspector.New(inspector.Config{})}
	b.f = pctxtest.Factory(t, b.db, pctx.Config{Logger: slog.New(slog.DiscardHandler)},
		pctx.Entity[User]{Table: "users"}, pctx.Entity[Post]{Table: "posts"}, pctx.Entity[Session]{Table: "sessions"})
	b.users, b.posts, b.sessions = repo.MustNew[User, int64](b.f), repo.MustNew[Post, int64](b.f), repo.MustNew[Session, string](b.f)
	b.check(b.f.Run(t.Context(), func(ctx context.Context) error {
		for id := int64(1); id <= 5; id++ {
			user := &User{ID: id, Name: fmt.Sprint("user", id), Token: fmt.Sprint("hush", id)}
			user.Posts.Add(&Post{Title: fmt.Sprint("post", id)})
			b.check(b.users.Persist(ctx, user))
			b.check(b.manager(ctx).Flush(ctx))
		}
		return b.sessions.Persist(ctx, &Session{ID: "hush-session"})
	}))
	return b
}

// fresh returns the same blog for a subtest, with nothing recorded.
func (b blog) fresh(t *testing.T) *blog {
	b.t, b.inspect = t, inspector.New(inspector.Config{})
	return &b
}

func (b *blog) check(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Error(err)
	}
}

func (b *blog) manager(ctx context.Context) *pctx.Manager {
	m, err := b.f.From(ctx)
	b.check(err)
	return m
}

func (b *blog) user(ctx context.Context, id int64) *User {
	user, err := b.users.FindByID(ctx, id)
	b.check(err)
	return user
}

func (b *blog) handler(h http.HandlerFunc) http.Handler {
	return b.inspect.Record(middleware.Transaction(b.f)(h))
}

// do runs work as the handler of a request.
func (b *blog) do(target string, work func(ctx context.Context)) {
	post(b.handler(func(_ http.ResponseWriter, r *http.Request) { work(r.Context()) }), target)
}

func post(h http.Handler, target string) {
	h.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest("POST", target, nil))
}

// local returns a request as a browser on the same machine makes it.
func local(target string) *http.Request {
	r := httptest.NewRequest("GET", target, nil)
	r.RemoteAddr, r.Host = "127.0.0.1:50000", "localhost:8080"
	return r
}

func answer(h http.Handler, r *http.Request) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, r)
	return w
}

func (b *blog) source() string {
	b.t.Helper()
	w := answer(b.inspect, local("/"))
	if w.Code != http.StatusOK {
		b.t.Errorf("the page answered %d: %s", w.Code, w.Body)
	}
	return w.Body.String()
}

func (b *blog) text() string { return textOf(b.source()) }

var markup = regexp.MustCompile(`(?s)<head>.*</head>|<svg.*?</svg>|<[^>]*>`)

func textOf(source string) string {
	return strings.Join(strings.Fields(html.UnescapeString(markup.ReplaceAllString(source, " "))), " ")
}

// wantInOrder checks that each part comes after the one before.
func wantInOrder(t *testing.T, text string, parts ...string) {
	t.Helper()
	rest := text
	for _, part := range parts {
		var found bool
		if _, rest, found = strings.Cut(rest, part); !found {
			t.Errorf("the page lacks %q, or has it too early:\n%.6000s", part, text)
			return
		}
	}
}

func wantNone(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if i := strings.Index(text, part); i >= 0 {
			t.Errorf("the page has %q: …%.400s", part, text[max(0, i-200):])
		}
	}
}

// nextLine returns the line after its call, as the page names it.
func nextLine() string {
	_, file, line, _ := runtime.Caller(1)
	return fmt.Sprintf("web/inspector/%s:%d", file[strings.LastIndexByte(file, '/')+1:], line+1)
}

func fetch(t *testing.T, s *httptest.Server, path string) string {
	t.Helper()
	res, err := s.Client().Get(s.URL + path)
	if err != nil {
		t.Fatal(err)
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	if err != nil {
		t.Fatal(err)
	}
	return string(body)
}

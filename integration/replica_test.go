package integration

import (
	"context"
	"database/sql"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/internal/testing/wiretap"
	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/postgres"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

const positionName = "Steward-Position"

// ageServer serves the age of member 1.
type ageServer struct {
	t       *testing.T
	f       *pctx.Factory
	router  http.Handler
	members *repo.Repository[member, int64]
	log     strings.Builder
	replica atomic.Bool // the last connection taken was a replica's

	beforeCommit func()
}

func newAgeServer(db *testDB, cfg pctx.Config) *ageServer {
	s := &ageServer{t: db.t, beforeCommit: func() {}}
	cfg.Logger = slog.New(slog.NewTextHandler(&s.log, nil))
	cfg.Observers = []pctx.Observer{s}
	s.f = db.mapOnly(cfg, pctx.Entity[member]{})
	s.members = repo.MustNew[member, int64](s.f)

	birthday := func(ctx context.Context) error {
		m, err := s.members.FindByID(ctx, 1)
		if err == nil {
			m.Age++
		}
		return err
	}
	post := func(work func(ctx context.Context, w http.ResponseWriter, m *pctx.Manager)) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			m, err := s.f.From(r.Context())
			must(s.t, err)
			work(r.Context(), w, m)
			s.beforeCommit()
		}
	}
	readOnly := middleware.TransactionWith(s.f, middleware.Options{ReadOnly: true})
	r, inner := chi.NewRouter(), chi.NewRouter()
	r.With(readOnly).Get("/age", s.age)
	r.Mount("/", middleware.Transaction(s.f)(inner))
	inner.With(readOnly).Get("/nested", s.age)
	inner.Get("/writable", s.age)
	for path, work := range map[string]func(context.Context, http.ResponseWriter, *pctx.Manager){
		"/birthday": func(ctx context.Context, w http.ResponseWriter, _ *pctx.Manager) {
			must(s.t, birthday(ctx))
			w.WriteHeader(http.StatusAccepted)
		},
		"/silently": func(ctx context.Context, _ http.ResponseWriter, _ *pctx.Manager) { must(s.t, birthday(ctx)) },
		"/streaming": func(ctx context.Context, w http.ResponseWriter, _ *pctx.Manager) {
			must(s.t, birthday(ctx))
			must(s.t, http.NewResponseController(w).Flush())
		},
		"/committing-itself": func(ctx context.Context, _ http.ResponseWriter, m *pctx.Manager) {
			must(s.t, birthday(ctx))
			must(s.t, m.Commit(ctx))
		},
		"/independently": func(ctx context.Context, w http.ResponseWriter, _ *pctx.Manager) {
			must(s.t, s.f.RunWith(ctx, pctx.RunOptions{Independent: true}, birthday))
			w.WriteHeader(http.StatusUnauthorized)
		},
		"/refused": func(ctx context.Context, w http.ResponseWriter, m *pctx.Manager) {
			must(s.t, birthday(ctx))
			must(s.t, m.Flush(ctx))
			w.WriteHeader(http.StatusConflict)
		},
		"/idle": func(context.Context, http.ResponseWriter, *pctx.Manager) {},
	} {
		inner.Post(path, post(work))
	}
	s.router = r
	return s
}

func (s *ageServer) Observe(_ context.Context, e pctx.Event) {
	if e.Kind == pctx.EventAcquire {
		s.replica.Store(e.Replica)
	}
}

func (s *ageServer) age(w http.ResponseWriter, r *http.Request) {
	m, err := s.members.FindByID(r.Context(), 1)
	if err != nil {
		web.Error(w, r, err)
		return
	}
	fmt.Fprint(w, m.Age)
}

func (s *ageServer) post(path string) http.Header {
	w := httptest.NewRecorder()
	s.router.ServeHTTP(w, httptest.NewRequest(http.MethodPost, path, nil))
	return w.Result().Header
}

// get returns the age and where it was read, as in "3 from the replica". It must succeed, whatever the replica does.
func (s *ageServer) get(path string, header ...string) string {
	s.t.Helper()
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, path, nil)
	if header != nil {
		r.Header.Set(header[0], header[1])
	}
	s.router.ServeHTTP(w, r)
	if w.Code != http.StatusOK || w.Header().Get(positionName) != "" {
		s.t.Fatalf("GET %s: %d %v %s\n%s", path, w.Code, w.Header(), w.Body, &s.log)
	}
	return w.Body.String() + map[bool]string{true: " from the replica", false: " from the primary"}[s.replica.Load()]
}

func (s *ageServer) await(want string, header ...string) {
	s.t.Helper()
	awaitTrue(s.t, want, func() bool { return s.get("/age", header...) == want })
}

// replicated is a primary and its replica, each behind a relay, with member 1 at age 0 on both.
type replicated struct {
	*ageServer
	primary, standby     *testDB
	toPrimary, toStandby *wiretap.Relay
}

func (r *replicated) pause() {
	r.standby.exec(`SELECT pg_wal_replay_pause()`)
	awaitTrue(r.t, "replay to pause", func() bool { return scalar[string](r.standby, `SELECT pg_get_wal_replay_pause_state()`) == "paused" })
}

func (r *replicated) resume() { r.standby.exec(`SELECT pg_wal_replay_resume()`) }

func TestReadReplicas(t *testing.T) {
	onPostgres.Need(t)
	first := startPrimary(t)
	db := openTestDB(t, onPostgres, first.dsn)
	db.seed(db.factory(pctx.Entity[member]{}), &member{ID: 1})
	second := first.startReplica()

	test := func(name string, maxLag time.Duration, body func(t *testing.T, r *replicated)) {
		t.Run(name, func(t *testing.T) {
			r := &replicated{}
			r.primary, r.toPrimary = throughRelay(openTestDB(t, onPostgres, first.dsn))
			r.standby, r.toStandby = throughRelay(openTestDB(t, onPostgres, second.dsn))
			r.ageServer = newAgeServer(r.primary, pctx.Config{Replicas: []*pctx.Database{r.standby.Database}, MaxReplicaLag: maxLag})
			r.resume()
			r.primary.exec(`UPDATE "member" SET age = 0`)
			position, err := r.f.Position(t.Context())
			must(t, err)
			r.await("0 from the replica", positionName, position)
			body(t, r)
		})
	}

	test("OnlyReadOnlyUnitsGoThere", time.Hour, func(t *testing.T, r *replicated) {
		trips := r.toPrimary.Trips()
		equal(t, "a read-only route", r.get("/age"), "0 from the replica")
		equal(t, "one inside a writable group", r.get("/nested"), "0 from the replica")
		equal(t, "trips to the primary", r.toPrimary.Trips(), trips)
		equal(t, "a writable route", r.get("/writable"), "0 from the primary")
		for level, want := range map[sql.IsolationLevel]bool{sql.LevelRepeatableRead: true, sql.LevelSerializable: false} {
			ctx, m := r.primary.beginWith(r.f, pctx.TxOptions{ReadOnly: true, Isolation: level})
			find[member](ctx, t, m, 1)
			equal(t, level.String()+" on the replica", r.replica.Load(), want)
		}
	})

	test("AClientReadsItsOwnWritesWhileReplayIsPaused", time.Hour, func(t *testing.T, r *replicated) {
		r.pause()
		var position string
		for i, path := range []string{"/birthday", "/silently", "/streaming", "/committing-itself", "/independently"} {
			header, own := r.post(path), fmt.Sprint(i+1, " from the primary")
			cookie, err := http.ParseSetCookie(header.Get("Set-Cookie"))
			if position = header.Get(positionName); err != nil || cookie.Value != position || !cookie.HttpOnly || cookie.MaxAge <= 3600 {
				t.Fatalf("POST %s set %v", path, header)
			}
			equal(t, path+", then with the header", r.get("/age", positionName, position), own)
			equal(t, path+", then with the cookie", r.get("/nested", "Cookie", cookie.Name+"="+cookie.Value), own)
			equal(t, path+", then somebody else", r.get("/age"), "0 from the replica")
		}
		r.resume()
		r.await("5 from the replica", positionName, position)
	})

	test("ARequestThatSavedNothingGetsNoPosition", time.Hour, func(t *testing.T, r *replicated) {
		equal(t, "headers after a rollback", r.post("/refused"), http.Header{})
		equal(t, "headers after no change", r.post("/idle"), http.Header{})
	})

	test("AClientThatIsToldToCheckCanSeeWhatWasSaved", time.Hour, func(t *testing.T, r *replicated) {
		r.pause()
		r.beforeCommit = func() { r.toPrimary.CutAfter(wiretap.ToClient, 0) }
		header := r.post("/birthday")
		equal(t, "the answer", header.Get("Content-Type"), "application/problem+json")
		equal(t, "the check", r.get("/age", positionName, header.Get(positionName)), "1 from the primary")
	})

	test("AMadeUpPositionOnlySendsItsOwnReadToThePrimary", time.Hour, func(t *testing.T, r *replicated) {
		for _, position := range []string{"FFFFFFFF/FFFFFFFF", "primary", "0/0'", "/", "1/123456789", "\xff\x00", strings.Repeat("A", 1<<16)} {
			equal(t, "with a made-up position", r.get("/age", positionName, position), "0 from the primary")
			equal(t, "somebody else", r.get("/age"), "0 from the replica")
		}
		equal(t, "with an ancient position", r.get("/age", positionName, "0/0"), "0 from the replica")
		equal(t, "with a broken cookie", r.get("/age", "Cookie", positionName+`="`), "0 from the replica")
	})

	test("OneThatIsBehindIsPassedOverUntilItCatchesUp", 200*time.Millisecond, func(t *testing.T, r *replicated) {
		r.pause()
		r.post("/birthday")
		r.await("1 from the primary")
		r.resume()
		r.await("1 from the replica")
		wantText(t, r.log.String(), "replica is out of use", "MaxReplicaLag is 200ms", "replica is back in use")
	})

	test("OneThatFailsDuringAReadIsLeftForThePrimary", time.Hour, func(t *testing.T, r *replicated) {
		// The cut may hit the check of its lag instead, with the same result.
		r.toStandby.CutAfter(wiretap.ToClient, 0)
		equal(t, "the read", r.get("/age"), "0 from the primary")
		r.await("0 from the replica")
	})

	test("OneThatIsDownIsPassedOverUntilItReturns", time.Hour, func(t *testing.T, r *replicated) {
		must(t, second.Stop(t.Context(), new(time.Duration)))
		r.post("/birthday")
		equal(t, "a read", r.get("/age"), "1 from the primary")

		late, err := postgres.OpenReplica(r.standby.dsn)
		must(t, err)
		defer late.Close()
		startedMeanwhile := newAgeServer(r.primary, pctx.Config{Replicas: []*pctx.Database{late}})
		equal(t, "a read by a program that started meanwhile", startedMeanwhile.get("/age"), "1 from the primary")

		must(t, second.Start(t.Context()))
		r.await("1 from the replica")
		startedMeanwhile.await("1 from the replica")
	})

	t.Run("OneThatIsSilentIsPassedOver", func(t *testing.T) {
		silent, err := postgres.OpenReplica("postgres://shop@" + silentPort(t) + "/shop?connect_timeout=2")
		must(t, err)
		defer silent.Close()
		s := newAgeServer(openTestDB(t, onPostgres, first.dsn), pctx.Config{Replicas: []*pctx.Database{silent}})
		wantText(t, s.get("/age"), "from the primary")
	})

	t.Run("OneThatRefusesThePasswordIsAnError", func(t *testing.T) {
		address, err := url.Parse(second.dsn)
		must(t, err)
		address.User = url.UserPassword("postgres", passwordHead)
		_ = wantDiscreet(t, func() error { return errOf(postgres.OpenReplica(address.String())) }, "authentication failed")
	})
}

func TestWithoutReplicasNoPositionIsAskedForOrSet(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.seed(db.factory(pctx.Entity[member]{}), &member{ID: 1})
		s := newAgeServer(db, pctx.Config{})
		equal(t, "headers after a write", s.post("/birthday"), http.Header{})
		equal(t, "a read with a position", s.get("/age", positionName, "0/0"), "1 from the primary")

		// Whatever needed the database would fail now.
		must(t, db.DB().Close())
		position, err := s.f.Position(t.Context())
		must(t, err)
		equal(t, "the position", position, "")
	})
}

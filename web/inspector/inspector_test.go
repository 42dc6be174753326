package inspector_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"sync"
	"testing"
	"weak"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/web/inspector"
)

func TestOnlyABrowserOnThisMachineIsAnswered(t *testing.T) {
	header := func(name, value string) func(*http.Request) {
		return func(r *http.Request) { r.Header.Set(name, value) }
	}
	host := func(host string) func(*http.Request) { return func(r *http.Request) { r.Host = host } }
	peer := func(addr string) func(*http.Request) { return func(r *http.Request) { r.RemoteAddr = addr } }
	for name, c := range map[string]struct {
		change  func(*http.Request)
		refusal string
	}{
		"IPv4":            {host("127.0.0.1:8080"), ""},
		"IPv6":            {func(r *http.Request) { r.Host, r.RemoteAddr = "[::1]:8080", "[::1]:1" }, ""},
		"MappedIPv4":      {peer("[::ffff:127.0.0.1]:1"), ""},
		"Subdomain":       {host("Shop.Localhost"), ""},
		"OwnOrigin":       {header("Origin", "http://localhost:8080"), ""},
		"AnotherMachine":  {peer("192.0.2.1:1"), "loopback address"},
		"UnixSocket":      {peer("@"), "loopback address"},
		"Rebinding":       {host("example.com:8080"), "names a host"},
		"LookalikeHost":   {host("localhost.example.com"), "names a host"},
		"LookalikeNumber": {host("127.0.0.1.example.com"), "names a host"},
		"NoHost":          {host(""), "names a host"},
		"XForwardedFor":   {header("X-Forwarded-For", "127.0.0.1"), "proxy"},
		"Forwarded":       {header("Forwarded", "for=192.0.2.1"), "proxy"},
		"XRealIP":         {header("X-Real-IP", "127.0.0.1"), "proxy"},
		"Via":             {header("Via", "1.1 proxy"), "proxy"},
		"HTTP10":          {func(r *http.Request) { r.ProtoMinor = 0 }, "proxy"},
		"AnotherSite":     {header("Origin", "https://example.com"), "another site"},
	} {
		r := local("/")
		c.change(r)
		w := answer(inspector.New(inspector.Config{}), r)
		want := http.StatusOK
		if c.refusal != "" {
			want = http.StatusForbidden
		}
		if w.Code != want || !strings.Contains(w.Body.String(), c.refusal) {
			t.Errorf("%s: got %d %.100q, want %d %q", name, w.Code, w.Body, want, c.refusal)
		}
	}
}

func TestAllowReplacesTheDefaultRule(t *testing.T) {
	inspect := inspector.New(inspector.Config{Allow: func(r *http.Request) bool { return r.Host == "example.com" }})
	if got := answer(inspect, httptest.NewRequest("GET", "/", nil)).Code; got != http.StatusOK {
		t.Errorf("an allowed request got %d", got)
	}
	if got := answer(inspect, local("/")).Code; got != http.StatusForbidden {
		t.Errorf("a request that Allow refuses got %d", got)
	}
}

func TestThePageIsReadOnlyAndNeverCached(t *testing.T) {
	r := local("/")
	r.Method = "POST"
	w := answer(inspector.New(inspector.Config{}), r)
	if w.Code != http.StatusMethodNotAllowed || w.Header().Get("Cache-Control") != "no-store" {
		t.Errorf("got %d %v", w.Code, w.Header())
	}
}

func TestItWorksUnderChiAndServeMuxAndListsOnlyUnitsOfWork(t *testing.T) {
	shared := sqliteBlog(t)
	for _, router := range []string{"chi", "ServeMux"} {
		t.Run(router, func(t *testing.T) {
			b := shared.fresh(t)
			rename := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { b.user(r.Context(), 1).Token += "x" })
			var h http.Handler
			if transaction := middleware.Transaction(b.f); router == "chi" {
				r := chi.NewRouter()
				r.Use(b.inspect.Record)
				r.With(b.inspect.Record, transaction).Get("/users/{id}", rename)
				r.With(transaction).Mount("/tools/inspect", b.inspect)
				h = r
			} else {
				mux := http.NewServeMux()
				mux.Handle("GET /users/{id}", transaction(rename))
				mux.Handle("/tools/inspect", transaction(b.inspect))
				h = b.inspect.Record(mux)
			}
			s := httptest.NewServer(h)
			defer s.Close()
			wantInOrder(t, textOf(fetch(t, s, "/tools/inspect")), "No request has used")
			fetch(t, s, "/users/1")
			fetch(t, s, "/favicon.ico")
			text := textOf(fetch(t, s, "/tools/inspect?request=1"))
			wantInOrder(t, text, "GET /users/{id} 200", "Flushes 1")
			wantNone(t, text, "favicon", "/tools")
		})
	}
}

func TestRecordingInsideTheTransactionSaysHowToMendIt(t *testing.T) {
	b := sqliteBlog(t)
	post(middleware.Transaction(b.f)(b.inspect.Record(http.NotFoundHandler())), "/")
	wantInOrder(t, b.text(), "POST / 404", "Put Inspector.Record before middleware.Transaction")
}

func TestOnlyTheLatestRequestsAreKept(t *testing.T) {
	b := sqliteBlog(t)
	b.inspect = inspector.New(inspector.Config{Requests: 2})
	for _, target := range []string{"/first", "/second", "/third"} {
		b.do(target, func(context.Context) {})
	}
	wantInOrder(t, b.text(), "/third", "/second", "/third")
	wantNone(t, b.text(), "/first")
	for _, id := range []string{"1", "x"} {
		if w := answer(b.inspect, local("/?request="+id)); w.Code != http.StatusNotFound || !strings.Contains(w.Body.String(), "no longer kept") {
			t.Errorf("request %s: got %d", id, w.Code)
		}
	}
}

func TestARecordingKeepsNoEntityAlive(t *testing.T) {
	b := sqliteBlog(t)
	var user weak.Pointer[User]
	b.do("/", func(ctx context.Context) {
		found := b.user(ctx, 1)
		found.Name, user = "ada", weak.Make(found)
	})
	runtime.GC()
	runtime.GC() // pools take two
	if user.Value() != nil {
		t.Error("the entity is still reachable")
	}
	wantInOrder(t, b.text(), `"ada"`)
}

func TestAPanicPassesThroughAndIsShown(t *testing.T) {
	b := sqliteBlog(t)
	defer func() {
		if got := recover(); got != "boom" {
			t.Errorf("recovered %v", got)
		}
		wantInOrder(t, b.text(), "POST / panic", "rollback", "At the rollback", `"ada"`)
	}()
	b.do("/", func(ctx context.Context) {
		b.user(ctx, 1).Name = "ada"
		panic("boom")
	})
}

func TestAStreamIsFlushedAndShownWhileItRuns(t *testing.T) {
	b := sqliteBlog(t)
	s := httptest.NewServer(b.handler(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintln(w, b.user(r.Context(), 1).Name)
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	}))
	defer s.Close()
	res, err := s.Client().Get(s.URL + "/stream")
	if err != nil {
		t.Fatal(err)
	}
	defer res.Body.Close()
	if line, err := bufio.NewReader(res.Body).ReadString('\n'); line != "user1\n" {
		t.Errorf("read %q, %v", line, err)
	}
	wantInOrder(t, b.text(), "GET /stream running", "find User", "commit")
}

func TestAConnectionCanBeHijacked(t *testing.T) {
	b := sqliteBlog(t)
	done := make(chan struct{})
	h := b.handler(func(w http.ResponseWriter, _ *http.Request) {
		conn, _, err := w.(http.Hijacker).Hijack()
		if b.check(err); err == nil {
			defer conn.Close()
			_, err = io.WriteString(conn, "HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\nraw")
			b.check(err)
		}
	})
	s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer close(done)
		h.ServeHTTP(w, r)
	}))
	defer s.Close()
	if got := fetch(t, s, "/socket"); got != "raw" {
		t.Errorf("got %q", got)
	}
	<-done
	wantInOrder(t, b.text(), "GET /socket 101")
}

func TestThePageCanBeReadWhileRequestsAreRecorded(t *testing.T) {
	b := sqliteBlog(t)
	h := b.handler(func(_ http.ResponseWriter, r *http.Request) { b.user(r.Context(), 1) })
	var all sync.WaitGroup
	for range 4 {
		all.Go(func() {
			for range 15 {
				post(h, "/busy")
				b.source()
			}
		})
	}
	all.Wait()
	if got := strings.Count(b.source(), `class="request"`); got != 50 {
		t.Errorf("%d requests are listed, want 50", got)
	}
}

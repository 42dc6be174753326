// Package browser tests pages in Chromium. The tests are not beside the pages' code, because their imports would then
// reach the go.sum of every program that serves a page.
package browser

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	"github.com/steward/steward/internal/testing/testbrowser"
	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web/inspector"
)

type Post struct {
	ID    int64  `db:"id,pk"`
	Title string `db:"title"`
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// recordRetitling returns an inspector that has seen two requests. The first has the title as its path, and gives that
// title to three posts. The second does nothing.
func recordRetitling(t *testing.T, title string) *inspector.Inspector {
	f := pctxtest.Factory(t, pctxtest.SQLite(t), pctx.Config{}, pctx.Entity[Post]{})
	posts := repo.MustNew[Post, int64](f)
	ids := []int64{1, 2, 3}
	must(t, f.Run(t.Context(), func(ctx context.Context) error {
		for _, id := range ids {
			must(t, posts.Persist(ctx, &Post{ID: id, Title: fmt.Sprint("post", id)}))
		}
		return nil
	}))

	inspect := inspector.New(inspector.Config{})
	request := func(target string, work func(context.Context)) {
		handler := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { work(r.Context()) })
		inspect.Record(middleware.Transaction(f)(handler)).ServeHTTP(httptest.NewRecorder(), httptest.NewRequest("POST", target, nil))
	}
	request("/"+url.PathEscape(title), func(ctx context.Context) {
		for _, id := range ids {
			post, err := posts.FindByID(ctx, id)
			must(t, err)
			post.Title = title
		}
	})
	request("/later", func(context.Context) {})
	return inspect
}

// With -artifacts, the test leaves a screenshot.
func TestTheInspectorIsStyledFetchesNothingAndShowsMarkupAsText(t *testing.T) {
	const markup = `</ins></title><img src=/x><script>document.title='ran'</script>`
	s := httptest.NewServer(recordRetitling(t, markup))
	defer s.Close()

	var mu sync.Mutex
	var requested []string
	ctx := testbrowser.Start(t, 1280, 900, func(event any) {
		if e, ok := event.(*network.EventRequestWillBeSent); ok && !strings.HasPrefix(e.Request.URL, "data:") {
			mu.Lock()
			defer mu.Unlock()
			requested = append(requested, strings.TrimPrefix(e.Request.URL, s.URL))
		}
	})
	err := chromedp.Do(ctx,
		chromedp.Navigate(s.URL+"/_inspect"),
		chromedp.Click(chromedp.CSS(`nav a[href="?request=1"]`)),
		chromedp.WaitVisible(chromedp.CSS("#entities ins")),
		chromedp.Click(chromedp.CSS(".sent summary")),
		chromedp.WaitVisible(chromedp.CSS(".sent[open] p")),
	)
	if err != nil {
		t.Fatal(err)
	}
	picture, err := chromedp.Run(ctx, chromedp.FullScreenshot(100))
	must(t, err)
	must(t, os.WriteFile(filepath.Join(t.ArtifactDir(), "inspector.png"), picture, 0o644))

	const addScript = `document.body.append(Object.assign(document.createElement("script"), {text: "window.ran = true"}))`
	for _, c := range [][2]string{
		{`document.querySelector("#entities ins").textContent`, `"` + markup + `"`},
		{`document.title`, "POST /" + markup + " · Steward inspector"},
		{`document.querySelectorAll("img, script").length`, "0"},
		{`getComputedStyle(document.body).display`, "grid"},
		{`document.documentElement.scrollWidth <= innerWidth`, "true"},
		{`[...document.querySelectorAll("nav .target")].every(path => path.scrollWidth <= path.clientWidth)`, "true"},
		{`[...document.querySelectorAll(".row rect")].every(bar => bar.getBoundingClientRect().width > 0)`, "true"},
		{`document.querySelectorAll(".lane.release rect").length`, "4"},
		{addScript + `, window.ran`, "undefined"},
	} {
		if got, err := chromedp.Run(ctx, chromedp.Evaluate[string]("String(("+c[0]+"))")); got != c[1] {
			t.Errorf("%s is %q (%v), want %q", c[0], got, err, c[1])
		}
	}
	mu.Lock()
	defer mu.Unlock()
	if want := []string{"/_inspect", "/_inspect?request=1"}; !slices.Equal(requested, want) {
		t.Errorf("the browser asked for %q, want %q", requested, want)
	}
}

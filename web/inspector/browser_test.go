package inspector_test

import (
	"context"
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
)

// With -artifacts, the test leaves a screenshot.
func TestInABrowserThePageIsStyledFetchesNothingAndShowsMarkupAsText(t *testing.T) {
	const markup = `</ins></title><img src=/x><script>document.title='ran'</script>`
	b := sqliteBlog(t)
	b.do("/"+url.PathEscape(markup), func(ctx context.Context) {
		for id := int64(1); id <= 3; id++ {
			post, err := b.posts.FindByID(ctx, id)
			b.check(err)
			post.Title = markup
		}
	})
	b.do("/later", func(context.Context) {})
	s := httptest.NewServer(b.inspect)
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
	b.check(err)
	b.check(os.WriteFile(filepath.Join(t.ArtifactDir(), "inspector.png"), picture, 0o644))

	const addScript = `document.body.append(Object.assign(document.createElement("script"), {text: "window.ran = true"}))`
	for _, c := range [][2]string{
		{`document.querySelector("#entities ins").textContent`, `"` + markup + `"`},
		{`document.title`, "POST /" + markup + " · Steward inspector"},
		{`document.querySelectorAll("img, script").length`, "0"},
		{`getComputedStyle(document.body).display`, "grid"},
		{`document.documentElement.scrollWidth <= innerWidth`, "true"},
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

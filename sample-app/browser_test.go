package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	"github.com/steward/steward/internal/testing/testbrowser"
	"github.com/steward/steward/internal/testing/testserver"
)

// With -artifacts, the test leaves a screenshot.
func TestTheDocsPagePlacesAnOrderWithNoNetwork(t *testing.T) {
	s := startShop(t, testserver.SQLite.DSN(t))
	_, err := s.shop.addDemoData(t.Context())
	must(t, err)

	var mu sync.Mutex
	var requested []string
	ctx := testbrowser.Start(t, 1200, 1600, func(event any) {
		if e, ok := event.(*network.EventRequestWillBeSent); ok {
			mu.Lock()
			defer mu.Unlock()
			requested = append(requested, e.Request.URL)
		}
	})

	const operation = `.opblock-post:has([data-path="/api/orders"]) `
	must(t, chromedp.Do(ctx,
		chromedp.Navigate(s.url),
		chromedp.Click(chromedp.CSS(operation+".opblock-summary-control")),
		chromedp.Click(chromedp.CSS(operation+".try-out__btn")),
		chromedp.WaitVisible(chromedp.CSS(operation+"textarea")),
		chromedp.Click(chromedp.CSS(operation+".execute")),
	))
	status, err := chromedp.Run(ctx, chromedp.Text(chromedp.CSS(operation+".live-responses-table tbody .response-col_status")))
	must(t, err)
	picture, err := chromedp.Run(ctx, chromedp.FullScreenshot(100))
	must(t, err)
	must(t, os.WriteFile(filepath.Join(t.ArtifactDir(), "docs.png"), picture, 0o644))

	equal(t, "the status on the page", strings.TrimSpace(status), "201")
	equal(t, "orders", s.count("/api/orders"), 3)
	mu.Lock()
	defer mu.Unlock()
	if !slices.Contains(requested, s.url+"/api/orders") {
		t.Errorf("the page's requests were not seen: %v", requested)
	}
	for _, url := range requested {
		if !strings.HasPrefix(url, s.url) && !strings.HasPrefix(url, "data:") {
			t.Errorf("the page asked for %s", url)
		}
	}
}

package main

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	"github.com/steward/steward/internal/testserver"
)

// browser starts a headless Chromium that can reach nothing but 127.0.0.1.
func browser(t *testing.T, listen func(event any)) context.Context {
	t.Helper()
	var path string
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, _ = exec.LookPath(name); path != "" {
			break
		}
	}
	if path == "" {
		if os.Getenv("CI") != "" {
			t.Fatal("CI needs Chromium on the PATH")
		}
		t.Skip("needs Chromium on the PATH")
	}
	options := slices.Concat(chromedp.DefaultExecAllocatorOptions[:], []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(path), chromedp.NoSandbox, chromedp.DisableGPU, chromedp.WindowSize(1200, 1600),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-domain-reliability", true),
	})
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx, chromedp.WithListener(listen))
	t.Cleanup(cancel)
	return ctx
}

// With -artifacts, the test leaves a screenshot.
func TestTheDocsPagePlacesAnOrderWithNoNetwork(t *testing.T) {
	s := startShop(t, testserver.SQLite.DSN(t))
	_, err := s.shop.addDemoData(t.Context())
	must(t, err)

	var mu sync.Mutex
	var requested []string
	ctx := browser(t, func(event any) {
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

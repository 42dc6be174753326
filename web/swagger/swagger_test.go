package swagger_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/web/swagger"
)

func get(h http.Handler, path string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
	return w
}

func ExampleHandler() {
	r := chi.NewRouter()
	r.Mount("/docs", swagger.Handler("/docs", "/openapi.json"))

	page := get(r, "/docs")
	fmt.Println(page.Code, strings.Contains(page.Body.String(), "/openapi.json"))
	// Output: 200 true
}

func TestThePageLoadsOnlyWhatTheHandlerServes(t *testing.T) {
	r := chi.NewRouter()
	r.Mount("/docs", swagger.Handler("/docs", "/openapi.json"))
	assets := regexp.MustCompile(`(?:src|href)="([^"]+)"`).FindAllStringSubmatch(get(r, "/docs/").Body.String(), -1)
	if len(assets) == 0 {
		t.Fatal("the page names no assets")
	}
	for _, asset := range assets {
		if !strings.HasPrefix(asset[1], "/docs/") {
			t.Errorf("%s is elsewhere", asset[1])
		} else if w := get(r, asset[1]); w.Code != http.StatusOK || w.Body.Len() == 0 {
			t.Errorf("%s gave %d", asset[1], w.Code)
		}
	}
}

func TestPackageWebDoesNotLinkTheAssets(t *testing.T) {
	deps, err := exec.Command("go", "list", "-deps", "..").Output()
	if err != nil || !strings.Contains(string(deps), "go-chi/chi") {
		t.Fatalf("go list gave %v:\n%s", err, deps)
	}
	if strings.Contains(string(deps), "swgui") {
		t.Error("package web imports swgui")
	}
}

package web

import (
	"mime"
	"net/http"
	"slices"
	"strings"

	"github.com/steward/steward/internal/http/openapi"
)

var crossOrigin = http.NewCrossOriginProtection()

var errCrossOrigin = Errorf(http.StatusUnsupportedMediaType, "a request from another origin must have Content-Type application/json")

// checkOrigin is for a POST that has no body to read. A page on any site can have a browser send one, with the user's
// cookies. It is let through from another origin only if it has a header that the browser must ask the server about first.
func checkOrigin(r *http.Request, security []openapi.Security) error {
	if crossOrigin.Check(r) == nil {
		return nil
	}
	media, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	scheme, _, _ := strings.Cut(strings.ToLower(r.Header.Get("Authorization")), " ")
	hasKey := func(s openapi.Security) bool { return s.In == inHeader && r.Header.Get(s.Name) != "" }
	// A browser adds credentials of these schemes by itself.
	hasToken := !slices.Contains([]string{"", "basic", "digest", "negotiate", "ntlm"}, scheme)
	if isJSON(media) || hasToken || slices.ContainsFunc(security, hasKey) {
		return nil
	}
	return errCrossOrigin
}

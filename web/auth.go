package web

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/felixge/httpsnoop"

	"github.com/steward/steward/internal/http/openapi"
)

// Auth says how clients send their credentials. Set one field.
type Auth struct {
	Scheme string // of the Authorization header, such as "bearer" or "basic"
	Header string // the name of a header that holds a key
	Cookie string // the name of a cookie that does
}

// WithAuth is [API.With] for the middleware that checks credentials. The routes are documented as needing auth, and as
// answering 401 and 403; the checking is all left to check. A 401 from them that has no WWW-Authenticate header gets one
// for auth. It panics if auth is not valid or check is nil.
func (a *API) WithAuth(auth Auth, check func(http.Handler) http.Handler) *API {
	var security openapi.Security
	switch {
	case check == nil:
		panic("web: WithAuth needs the middleware that checks the credentials, since it checks none itself")
	case auth.Scheme != "" && auth == Auth{Scheme: auth.Scheme}:
		security.Scheme = strings.ToLower(auth.Scheme)
	case auth.Header != "" && auth == Auth{Header: auth.Header}:
		security.In, security.Name = inHeader, auth.Header
	case auth.Cookie != "" && auth == Auth{Cookie: auth.Cookie}:
		security.In, security.Name = "cookie", auth.Cookie
	default:
		panic("web: WithAuth needs exactly one of Scheme, Header and Cookie; to require two, call it twice")
	}
	derived := a.With(challenge(auth, a.catalog.document.Title), check)
	derived.security = append(slices.Clip(a.security), security)
	return derived
}

// challenge returns middleware that tells a client who gets a 401 how to authenticate, as RFC 9110 requires.
func challenge(auth Auth, realm string) func(http.Handler) http.Handler {
	var text string
	switch {
	case auth.Header != "":
		text = fmt.Sprintf("APIKey realm=%q, header=%q", realm, auth.Header)
	case auth.Cookie != "":
		text = fmt.Sprintf("Cookie realm=%q, cookie-name=%q", realm, auth.Cookie)
	default:
		text = fmt.Sprintf("%s realm=%q", strings.ToUpper(auth.Scheme[:1])+auth.Scheme[1:], realm)
	}
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			next.ServeHTTP(httpsnoop.Wrap(w, httpsnoop.Hooks{WriteHeader: func(write httpsnoop.WriteHeaderFunc) httpsnoop.WriteHeaderFunc {
				return func(status int) {
					if status == http.StatusUnauthorized && w.Header().Get("WWW-Authenticate") == "" {
						w.Header().Set("WWW-Authenticate", text)
					}
					write(status)
				}
			}}), r)
		})
	}
}

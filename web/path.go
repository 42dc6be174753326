package web

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"unicode"

	"github.com/go-chi/chi/v5"
)

var (
	// A chi placeholder is {name} or {name:regexp}, and the regexp may count with braces of its own.
	placeholder = regexp.MustCompile(`\{([^:{}]+)(?::(?:[^{}]|\{[^{}]*\})*)?\}`)
	apiPrefix   = regexp.MustCompile(`^/(api/)?(v\d+/)?`)
	nonWord     = regexp.MustCompile(`[^A-Za-z0-9]+`)
)

// splitPattern returns a chi pattern as OpenAPI writes it, and the names of its parameters.
func splitPattern(pattern string) (path string, names []string) {
	for _, match := range placeholder.FindAllStringSubmatch(pattern, -1) {
		names = append(names, match[1])
	}
	return placeholder.ReplaceAllString(pattern, "{$1}"), names
}

func anonymous(pattern string) string { return placeholder.ReplaceAllString(pattern, "{}") }

// subjectWords returns the words of a pattern that say what it serves: orders and cancel, of /api/v1/orders/{id}/cancel.
func subjectWords(pattern string) []string {
	return strings.Fields(nonWord.ReplaceAllString(apiPrefix.ReplaceAllString(anonymous(pattern), ""), " "))
}

// tagsOf groups an operation with the others under the same first word.
func tagsOf(pattern string) []string {
	first, _, _ := strings.Cut(strings.TrimLeft(apiPrefix.ReplaceAllString(anonymous(pattern), ""), "/{}"), "/")
	return strings.Fields(first)
}

func camel(words ...string) string {
	var name strings.Builder
	for i, word := range words {
		letters := []rune(word)
		if i == 0 {
			letters[0] = unicode.ToLower(letters[0])
		} else {
			letters[0] = unicode.ToUpper(letters[0])
		}
		name.WriteString(string(letters))
	}
	return name.String()
}

func pathValue(r *http.Request, name string) string { return unescaped(r, chi.URLParam(r, name)) }

// nthPathValue is pathValue for a name that routers inside one another may each use. It counts from zero.
func nthPathValue(r *http.Request, name string, nth int) string {
	parameters := chi.RouteContext(r.Context()).URLParams
	for i, text := range parameters.Values {
		if i < len(parameters.Keys) && parameters.Keys[i] == name {
			if nth--; nth < 0 {
				return unescaped(r, text)
			}
		}
	}
	return ""
}

// unescaped returns the text of a path parameter. chi matches on the escaped path only when the request has a RawPath.
func unescaped(r *http.Request, text string) string {
	if r.URL.RawPath != "" {
		if plain, err := url.PathUnescape(text); err == nil {
			return plain
		}
	}
	return text
}

// ownPath returns the escaped path as the client wrote it, before any http.StripPrefix.
func ownPath(r *http.Request) string {
	u, err := url.ParseRequestURI(r.RequestURI)
	if err != nil {
		u = r.URL
	}
	// A link that began with two slashes would name another host.
	return "/" + strings.Trim(u.EscapedPath(), "/")
}

// maxEchoedURL has room for the most filter values that the default Limits allow, with every byte escaped.
const maxEchoedURL = 64 << 10

// checkEchoed refuses a URL that is too long to be repeated in a Link or Location header.
func checkEchoed(url string) error {
	if len(url) > maxEchoedURL {
		return Errorf(http.StatusRequestURITooLong, "the URL is longer than %d bytes, and the reply's headers would repeat it", maxEchoedURL)
	}
	return nil
}

package web

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"net/http"
)

// Limits bounds what one request may ask. A zero field means its default.
type Limits struct {
	Body    int64 // bytes in a body; 1 MiB
	Depth   int   // levels of nested arrays and objects; 32
	Page    int   // items in a page when the client names no limit; 20
	MaxPage int   // the largest limit a client may name; 100
	Filters int   // filter values in one list request; 20

	// Entities is the most structs in the arrays and maps of a body. The keys in a collection count too, as do values
	// that a dive rule validates. The default is 20,000, or for a larger body limit, 20,000 for each MiB of it.
	Entities int
}

var defaultLimits = Limits{Body: 1 << 20, Depth: 32, Page: 20, MaxPage: 100, Filters: 20}

func (l Limits) withDefaults() (Limits, error) {
	if l.Body < 0 || min(l.Depth, l.Page, l.MaxPage, l.Filters, l.Entities) < 0 {
		return l, fmt.Errorf("the limits %+v must not be negative; zero means the default", l)
	}
	l.Body = cmp.Or(l.Body, defaultLimits.Body)
	l.Depth = cmp.Or(l.Depth, defaultLimits.Depth)
	l.Filters = cmp.Or(l.Filters, defaultLimits.Filters)
	l.MaxPage = cmp.Or(l.MaxPage, max(l.Page, defaultLimits.MaxPage))
	l.Page = cmp.Or(l.Page, min(l.MaxPage, defaultLimits.Page))
	if l.Page > l.MaxPage {
		return l, fmt.Errorf("the limit Page (%d) exceeds MaxPage (%d)", l.Page, l.MaxPage)
	}
	return l, nil
}

type maxBodyKey struct{}

// MaxBody returns middleware that sets the largest body, in bytes, for the routes behind it.
// It overrides [Limits], and applies to [Decode] too. It panics unless size is positive.
func MaxBody(size int64) func(http.Handler) http.Handler {
	if size <= 0 {
		panic(fmt.Sprintf("web: MaxBody(%d): the size must be positive", size))
	}
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), maxBodyKey{}, size)))
		})
	}
}

func (l Limits) entitiesOf(r *http.Request) int {
	const perMiB = 20_000
	return cmp.Or(l.Entities, int(min(max(1, float64(l.bodyOf(r))/(1<<20))*perMiB, math.MaxInt32)))
}

func (l Limits) bodyOf(r *http.Request) int64 {
	if size, ok := r.Context().Value(maxBodyKey{}).(int64); ok {
		return size
	}
	return l.Body
}

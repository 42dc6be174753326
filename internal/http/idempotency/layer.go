package idempotency

import (
	"net/http"
	"reflect"
	"time"
)

// Policy is what a client needs to know of a route that takes keys.
type Policy struct {
	Required bool
	Lifetime time.Duration
}

// Demands reports whether a request with this method must have a key. PUT and DELETE are safe to repeat without one.
func (p *Policy) Demands(method string) bool {
	return p.Required && (method == http.MethodPost || method == http.MethodPatch)
}

// Layer is a transaction middleware that can be recognised among others.
type Layer struct {
	Policy   *Policy // nil if it takes no keys
	ReadOnly bool
	Wrap     func(http.Handler) http.Handler
}

// Middleware is Wrap, in the form that [PolicyOf] recognises.
func (l *Layer) Middleware(next http.Handler) http.Handler {
	if p, ok := next.(*probe); ok {
		p.layer = l
		return p
	}
	return l.Wrap(next)
}

// probe is the handler by which a Layer is asked for itself.
type probe struct {
	http.Handler
	layer *Layer
}

// PolicyOf returns the policy of a route behind these middlewares, outermost first, or nil if it takes no keys.
func PolicyOf(middlewares []func(http.Handler) http.Handler) *Policy {
	// All values of one method share its code. No other middleware is called, since building one may have effects.
	code := reflect.ValueOf(new(Layer).Middleware).Pointer()
	var policy *Policy
	for _, middleware := range middlewares {
		if reflect.ValueOf(middleware).Pointer() != code {
			continue
		}
		var p probe
		middleware(&p)
		switch own := p.layer.Policy; {
		case p.layer.ReadOnly && policy != nil && policy.Required:
			return policy // a request with no key is refused before it gets this far
		case p.layer.ReadOnly:
			return nil
		case own != nil:
			policy = &Policy{Required: own.Required || policy != nil && policy.Required, Lifetime: own.Lifetime}
		}
	}
	return policy
}

package middleware

import (
	"net/http"
	"slices"
)

// headers is an [http.Header] at one moment. It costs less than a clone because it shares the values,
// which Set, Add and Del never change in place.
type headers []headerField

type headerField struct {
	name   string
	values []string
}

func snapshot(h http.Header) headers {
	if len(h) == 0 {
		return nil
	}
	s := make(headers, 0, len(h))
	for name, values := range h {
		s = append(s, headerField{name, slices.Clip(values)})
	}
	return s
}

func (s headers) restore(h http.Header) {
	clear(h)
	for _, f := range s {
		h[f.name] = f.values
	}
}

func (s headers) equal(h http.Header) bool {
	if len(s) != len(h) {
		return false
	}
	for _, f := range s {
		if values, ok := h[f.name]; !ok || !slices.Equal(values, f.values) {
			return false
		}
	}
	return true
}

// Package idempotency holds what the middleware and the OpenAPI document must agree on about the Idempotency-Key header.
package idempotency

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
)

const (
	// KeyHeader is the request header that holds the key.
	KeyHeader = "Idempotency-Key"
	// ReplayedHeader marks a response that was stored for an earlier request.
	ReplayedHeader = "Idempotent-Replayed"
	// MaxKeyLength is the most characters in a key, without its quotes and escapes.
	MaxKeyLength = 255
)

// Covers reports whether a key counts on a request with this method. On a safe one it does not.
func Covers(method string) bool {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace:
		return false
	}
	return true
}

// ParseKey returns the key in the header's values, of which there is at least one. It takes a string as in RFC 8941, or
// the same text with no quotes. The error continues a sentence about the header, and never quotes the value.
func ParseKey(values []string) (key string, err error) {
	if len(values) > 1 {
		return "", errors.New("was sent more than once")
	}
	key = strings.Trim(values[0], " \t")
	if strings.ContainsFunc(key, func(c rune) bool { return c < ' ' || c > '~' }) {
		return "", errors.New("has a character that is not printable ASCII")
	}
	if rest, quoted := strings.CutPrefix(key, `"`); quoted {
		key, err = unquote(rest)
	} else if strings.ContainsAny(key, ` ",;\`) {
		// A proxy joins two headers with a comma, so one that is not quoted may be two keys.
		err = errors.New("must be in double quotes to have a space, quote, comma, semicolon or backslash")
	}
	switch {
	case err != nil:
		return "", err
	case key == "":
		return "", errors.New("is empty")
	case len(key) > MaxKeyLength:
		return "", fmt.Errorf("is longer than %d characters", MaxKeyLength)
	}
	return key, nil
}

// unquote reads what follows an opening quote.
func unquote(text string) (string, error) {
	var key strings.Builder
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '"':
			if i != len(text)-1 {
				return "", errors.New("has more after its closing quote")
			}
			return key.String(), nil
		case '\\':
			if i++; i == len(text) || text[i] != '"' && text[i] != '\\' {
				return "", errors.New("has a backslash that escapes neither a quote nor a backslash")
			}
		}
		key.WriteByte(text[i])
	}
	return "", errors.New("has no closing quote")
}

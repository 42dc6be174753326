// Package etag reads the entity tags of If-Match and If-None-Match (RFC 9110, section 13.1).
package etag

import (
	"errors"
	"slices"
	"strings"
)

// ErrMalformed is the error for a header that is neither a star nor a list of tags.
var ErrMalformed = errors.New(`must be * or a list of entity tags in double quotes, such as "3"`)

// Condition is a parsed header. Its zero value is a header that was not sent.
type Condition struct {
	Sent   bool
	Star   bool
	Strong []string // with their quotes
	Weak   []string // with their quotes, without W/
}

// Parse reads the lines of one header. An empty header is malformed: a client whose tag came out
// empty meant to make its request conditional.
func Parse(lines []string) (Condition, error) {
	if len(lines) == 0 {
		return Condition{}, nil
	}
	rest := strings.Trim(strings.Join(lines, ","), " \t,")
	if rest == "*" {
		return Condition{Sent: true, Star: true}, nil
	}
	c := Condition{Sent: true}
	for {
		tag, weak := strings.CutPrefix(rest, "W/")
		n := quotedLength(tag)
		if n == 0 {
			return Condition{}, ErrMalformed
		}
		if weak {
			c.Weak = append(c.Weak, tag[:n])
		} else {
			c.Strong = append(c.Strong, tag[:n])
		}
		if rest = strings.TrimLeft(tag[n:], " \t"); rest == "" {
			return c, nil
		}
		if rest[0] != ',' {
			return Condition{}, ErrMalformed
		}
		rest = strings.TrimLeft(rest, " \t,")
	}
}

// IsTag reports whether s is one strong tag, with its quotes.
func IsTag(s string) bool { return s != "" && quotedLength(s) == len(s) }

// quotedLength returns the length of the tag that s starts with, or zero.
func quotedLength(s string) int {
	if !strings.HasPrefix(s, `"`) {
		return 0
	}
	for i := 1; i < len(s) && s[i] > ' ' && s[i] != 0x7F; i++ {
		if s[i] == '"' {
			return i + 1
		}
	}
	return 0
}

// MatchesStrongly reports whether c holds for an existing resource whose tag is current, byte for byte.
func (c Condition) MatchesStrongly(current string) bool {
	return c.Star || slices.Contains(c.Strong, current)
}

// MatchesWeakly is MatchesStrongly, with weak tags counted too.
func (c Condition) MatchesWeakly(current string) bool {
	return c.MatchesStrongly(current) || slices.Contains(c.Weak, current)
}

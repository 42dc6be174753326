package etag

import (
	"crypto/sha256"
	"fmt"
	"regexp"
	"slices"
	"strconv"
)

// OfVersion returns the tag of a reply that shows one row: its version, as in "4".
func OfVersion(version int64) string { return `"` + strconv.FormatInt(version, 10) + `"` }

// Covering returns the tag of a reply that shows other rows too. It has the version and two digests. That of the body
// changes with every byte, as a cache needs. That of the content is the same for every way of writing the same rows, so
// that the reply to a write, whose collections are in the order sent, guards the next write as the reply to a GET would.
func Covering(version int64, content, body []byte) string {
	ofContent, ofBody := sha256.Sum256(content), sha256.Sum256(body)
	return fmt.Sprintf(`"%d-%x-%x"`, version, ofContent[:8], ofBody[:8])
}

var covering = regexp.MustCompile(`^"(-?\d+)-([0-9a-f]{16})-[0-9a-f]{16}"$`)

// split returns a tag as it would be if it covered no other rows, and the digest of its content if it has one.
func split(tag string) (bare, content string) {
	if parts := covering.FindStringSubmatch(tag); parts != nil {
		return `"` + parts[1] + `"`, parts[2]
	}
	return tag, ""
}

// CoversRows reports whether any tag in c is from [Covering].
func (c Condition) CoversRows() bool {
	return slices.ContainsFunc(c.Strong, covering.MatchString) || slices.ContainsFunc(c.Weak, covering.MatchString)
}

// NamesState reports whether c is a star, or has a tag for the state that current stands for. Where only one of two
// tags covers other rows, their versions decide. Weak tags count if weak is true.
func (c Condition) NamesState(current string, weak bool) bool {
	bare, content := split(current)
	same := func(tag string) bool {
		sentBare, sentContent := split(tag)
		return sentBare == bare && (sentContent == content || sentContent == "" || content == "")
	}
	return c.Star || slices.ContainsFunc(c.Strong, same) || weak && slices.ContainsFunc(c.Weak, same)
}

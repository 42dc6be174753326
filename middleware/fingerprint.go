package middleware

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/steward/steward/internal/http/problem"
)

// digest hashes a line, which has no line feed, and what follows it. Its results are stored, so it must never change.
func digest(line string, rest []byte) string {
	h := sha256.New()
	h.Write([]byte(line + "\n"))
	h.Write(rest)
	return hex.EncodeToString(h.Sum(nil))
}

// fingerprint tells one request from another by its method, target and body. It goes by the request as it arrived,
// because earlier middleware may have rewritten the path, or used up the body to parse a form.
func (rec *recording) fingerprint(limit int) (string, error) {
	r := rec.request
	if r.ContentLength > int64(limit) {
		return "", &http.MaxBytesError{Limit: int64(limit)}
	}
	body, err := rec.body.whole(limit)
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge || errors.Is(err, errBodyLost) {
		return "", err
	} else if err != nil {
		return "", fmt.Errorf("%w: %w", &problem.Problem{Status: http.StatusBadRequest, Detail: "The body could not be read to its end."}, err)
	}
	target := r.RequestURI
	if !strings.HasPrefix(target, "/") {
		target = rec.url.RequestURI()
	}
	return digest(r.Method+" "+target, body), nil
}

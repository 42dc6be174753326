package middleware

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"strings"

	"github.com/steward/steward/internal/http/idempotency"
)

// storedResponse is what a repeat is answered with.
type storedResponse struct {
	status int
	header http.Header // those that the handler changed, and its trailers under http.TrailerPrefix
	body   []byte
}

// unstored are the headers that belong to one exchange. A cookie may be a credential, which must not lie in the table,
// and sending it again could undo a later login or logout.
var unstored = map[string]bool{
	"Set-Cookie": true, "Authentication-Info": true, "Proxy-Authentication-Info": true,
	"Date": true, "Server-Timing": true, "Content-Length": true,
	"Connection": true, "Keep-Alive": true, "Transfer-Encoding": true, "Upgrade": true,
}

// encode puts the response in row, unless it takes more than limit bytes.
func (s *storedResponse) encode(row *idempotencyKey, limit int) error {
	fields := make(map[string][]string, len(s.header))
	for name, values := range s.header {
		if !unstored[http.CanonicalHeaderKey(strings.TrimPrefix(name, http.TrailerPrefix))] {
			fields[name] = convert(values, fromLatin1)
		}
	}
	header, _ := json.Marshal(fields) // strings always encode
	if len(header)+len(s.body) > limit {
		return errResponseTooLarge
	}
	row.Status, row.Header, row.Body = int32(s.status), string(header), s.body
	if row.Body == nil {
		row.Body = []byte{}
	}
	return nil
}

func decodeResponse(row *idempotencyKey) (*storedResponse, error) {
	s := &storedResponse{status: int(row.Status), body: row.Body}
	if s.status < 200 || s.status > 999 {
		return nil, fmt.Errorf("middleware: the stored response of idempotency key %s has the status %d", row.ID, s.status)
	}
	if err := json.Unmarshal([]byte(row.Header), &s.header); err != nil {
		return nil, fmt.Errorf("middleware: the stored headers of idempotency key %s are damaged: %w", row.ID, err)
	}
	for name, values := range s.header {
		s.header[name] = convert(values, toLatin1)
	}
	return s, nil
}

func (s *storedResponse) send(w http.ResponseWriter) {
	maps.Copy(w.Header(), s.header)
	w.Header().Set(idempotency.ReplayedHeader, "true")
	// Some writers detect the content type only when a Write comes first.
	if s.status != http.StatusOK || len(s.body) == 0 {
		w.WriteHeader(s.status)
	}
	if len(s.body) > 0 {
		_, _ = w.Write(s.body) // it fails only when nobody is left to tell
	}
}

func convert(values []string, fn func(string) string) []string {
	converted := make([]string, len(values))
	for i, value := range values {
		converted[i] = fn(value)
	}
	return converted
}

// fromLatin1 makes a character of each byte. A header need not be UTF-8, and JSON would replace the bytes that are not.
func fromLatin1(octets string) string {
	var text strings.Builder
	for _, b := range []byte(octets) {
		text.WriteRune(rune(b))
	}
	return text.String()
}

func toLatin1(text string) string {
	octets := make([]byte, 0, len(text))
	for _, c := range text {
		octets = append(octets, byte(c))
	}
	return string(octets)
}

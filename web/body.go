package web

import (
	"errors"
	"io"
	"math"
	"mime"
	"net/http"
	"os"
	"strings"

	"github.com/steward/steward/internal/http/charset"
	"github.com/steward/steward/internal/http/jsonin"
)

// readBody parses the request's body. If it is optional and there is none, the node is nil.
func readBody(r *http.Request, limits Limits, optional bool) (*jsonin.Node, error) {
	media, declared, err := declaredType(r)
	if err != nil {
		return nil, err
	}
	raw, err := readAtMost(r, limits.bodyOf(r))
	if err != nil || optional && len(raw) == 0 {
		return nil, err
	}
	text, err := charset.Decode(raw, declared)
	if errors.Is(err, charset.ErrUnsupported) {
		return nil, Errorf(http.StatusUnsupportedMediaType, "%v", err)
	} else if err != nil {
		return nil, Errorf(http.StatusBadRequest, "%v", err)
	}
	node, fault := jsonin.Parse(text, limits.Depth)
	if fault != nil {
		if fault.Code == "syntax" && media == formType && !strings.ContainsAny(strings.TrimSpace(text + "=")[:1], `{["`) {
			fault.Detail = "the body is not valid JSON, and a form is not read here; send its fields as a JSON object, with Content-Type application/json"
		}
		return nil, refuseBody([]jsonin.Fault{*fault}, nil)
	}
	return node, nil
}

// declaredType checks that the headers announce something readable as JSON.
func declaredType(r *http.Request) (media, charset string, err error) {
	if coding := r.Header.Get("Content-Encoding"); coding != "" && !strings.EqualFold(coding, "identity") {
		return "", "", Errorf(http.StatusUnsupportedMediaType, "Content-Encoding %.40q is not supported; send the body uncompressed", coding)
	}
	header := r.Header.Get("Content-Type")
	media, parameters, malformed := mime.ParseMediaType(header)
	switch {
	case malformed != nil && header != "":
		err = Errorf(http.StatusUnsupportedMediaType, "Content-Type %.80q is malformed; send application/json", header)
	case media == "application/json-patch+json":
		err = Errorf(http.StatusUnsupportedMediaType, "JSON Patch is not supported; send a JSON Merge Patch, as %s", mergePatch)
	case isJSON(media):
	case media != "" && media != formType:
		err = Errorf(http.StatusUnsupportedMediaType, "Content-Type %.80q is not supported; send application/json", media)
	// A bare `curl -d` sends these. So can a page on any site, with the user's cookies and no preflight.
	case crossOrigin.Check(r) != nil:
		err = errCrossOrigin
	}
	return media, parameters["charset"], err
}

func isJSON(media string) bool {
	return media == "application/json" || media == "text/json" || strings.HasSuffix(media, "+json")
}

const (
	mergePatch = "application/merge-patch+json"
	formType   = "application/x-www-form-urlencoded"
)

func readAtMost(r *http.Request, limit int64) ([]byte, error) {
	tooLarge := func(limit int64) error {
		return Errorf(http.StatusRequestEntityTooLarge, "the body is larger than the limit of %d bytes", limit)
	}
	if r.ContentLength > limit {
		return nil, tooLarge(limit)
	}
	if r.Body == nil {
		return nil, nil
	}
	raw, err := io.ReadAll(io.LimitReader(r.Body, min(limit, math.MaxInt64-1)+1))
	var outer *http.MaxBytesError
	switch {
	case errors.As(err, &outer):
		return nil, tooLarge(outer.Limit)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, Errorf(http.StatusRequestTimeout, "the body took too long to arrive")
	case err != nil:
		return nil, Errorf(http.StatusBadRequest, "the body could not be read to its end")
	case int64(len(raw)) > limit:
		return nil, tooLarge(limit)
	}
	return raw, nil
}

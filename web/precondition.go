package web

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/steward/steward/internal/http/etag"
	"github.com/steward/steward/pctx"
)

// Preconditions are the If-Match and If-None-Match of a request to a typed handler. Make it a field of the input, or embed
// it there, and call Check before changing anything. [Handle] fills it in and documents it. The zero value sets no condition.
type Preconditions struct {
	sent       preconditions
	reads      bool // the method is GET or HEAD
	acceptWeak bool
}

// Check compares the headers with the resource's current entity tag, which usually comes from [ETag]. An empty tag
// stands for a resource that has none. Return the error as it is: it is a 412, or for a GET whose client has the
// current tag, a 304.
//
// If the entity changes between Check and the flush, the reply is a 412 too. To guard its children as well, lock them first.
func (p Preconditions) Check(current string) error {
	if current != "" && !etag.IsTag(current) {
		return fmt.Errorf("%w: %q is no entity tag; give Check a tag in double quotes, as web.ETag returns it", pctx.ErrUsage, current)
	}
	if !p.reads {
		return p.sent.checkWrite(current, p.acceptWeak)
	}
	if err := p.sent.checkMatch(current, p.acceptWeak); err != nil || !p.sent.noneMatch.MatchesWeakly(current) {
		return err
	}
	return &notModifiedError{current}
}

// notModifiedError ends a typed handler with a 304.
type notModifiedError struct{ tag string }

func (*notModifiedError) Error() string { return "web: not modified" }

// preconditions are a request's If-Match and If-None-Match.
type preconditions struct {
	match, noneMatch etag.Condition
}

func preconditionsOf(r *http.Request) (p preconditions, err error) {
	if p.match, err = etag.Parse(r.Header.Values("If-Match")); err != nil {
		return p, badParameter("If-Match", "syntax", "%v", err)
	}
	if p.noneMatch, err = etag.Parse(r.Header.Values("If-None-Match")); err != nil {
		return p, badParameter("If-None-Match", "syntax", "%v", err)
	}
	return p, nil
}

// coverRows reports whether the client has sent a tag that covers other rows.
func (p preconditions) coverRows() bool { return p.match.CoversRows() || p.noneMatch.CoversRows() }

// namesVersion reports whether the client said which version it means to change.
func (p preconditions) namesVersion() bool { return p.match.Sent && !p.match.Star }

var errChanged = Errorf(http.StatusPreconditionFailed, "the resource has changed since the version in If-Match; get it again and retry")

// checkMatch evaluates If-Match against the current tag, which is empty for an entity without a version.
func (p preconditions) checkMatch(current string, acceptWeak bool) error {
	switch {
	case !p.match.Sent, p.match.NamesState(current, acceptWeak):
		return nil
	case current == "":
		return Errorf(http.StatusPreconditionFailed, "this resource has no entity tag, so If-Match can only be *")
	case p.match.NamesState(current, true):
		return Errorf(http.StatusPreconditionFailed,
			"If-Match never matches a weak tag; a proxy may have added the W/ when it compressed the reply, so send %s", current)
	}
	return errChanged
}

// checkWrite evaluates both headers for a method other than GET.
func (p preconditions) checkWrite(current string, acceptWeak bool) error {
	if err := p.checkMatch(current, acceptWeak); err != nil {
		return err
	}
	if p.noneMatch.NamesState(current, true) {
		return Errorf(http.StatusPreconditionFailed, "the resource matches If-None-Match")
	}
	return nil
}

// explain makes a race that is lost at the flush look as it would have, had it been lost before the load.
func (p preconditions) explain(err error) error {
	if p.namesVersion() && errors.Is(err, pctx.ErrStale) && !errors.Is(err, pctx.ErrVersionMismatch) {
		return errChanged
	}
	return err
}

package middleware

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/pctx"
)

const (
	defaultPositionName = "Steward-Position"

	// positionTimeout bounds how long a response that is already committed waits to learn its position.
	positionTimeout = time.Second
	// unknownPosition is one that no replica ever reaches.
	unknownPosition = "primary"
	// positionGrace is how long a cookie outlasts the lag that is allowed. A replica whose stream has stalled reports no
	// lag until it notices, which by default takes PostgreSQL a minute.
	positionGrace = 2 * time.Minute
)

// position lets a client read its own writes although reads go to replicas. A response to a write says how far the
// primary had got, the client sends that back, and replicas that are short of it are passed over. It needs no signature:
// whatever a client makes up, all it chooses is whether its own reads go to the primary.
//
// Without replicas it is nil, and its methods do nothing.
type position struct {
	name    string
	sent    string       // by the client
	commits atomic.Int32 // those that the handler made by itself
}

func newPosition(f *pctx.Factory, name string, r *http.Request) *position {
	if bridge.FactoryOf(f).MaxReplicaLag() == 0 {
		return nil
	}
	p := &position{name: cmp.Or(name, defaultPositionName)}
	if p.sent = r.Header.Get(p.name); p.sent == "" {
		if cookie, err := r.Cookie(p.name); err == nil {
			p.sent = cookie.Value
		}
	}
	return p
}

func (p *position) after() string {
	if p == nil {
		return ""
	}
	return p.sent
}

// watch has p hear of commits in ctx. Wrote tells only of a Manager's latest transaction, and nothing of an independent unit.
func (p *position) watch(ctx context.Context) context.Context {
	if p == nil {
		return ctx
	}
	return pctx.WithObserver(ctx, p)
}

// Observe implements [pctx.Observer].
func (p *position) Observe(_ context.Context, e pctx.Event) {
	if e.Kind == pctx.EventCommit {
		p.commits.Add(1)
	}
}

// discount takes the middleware's own commit out of the count.
func (p *position) discount() {
	if p != nil {
		p.commits.Add(-1)
	}
}

// announce adds the position to the response's headers if the request may have written, as after ErrCommitUnknown, when
// the client is about to look whether it did.
func (u *unit) announce(h http.Header) {
	p := u.position
	if p == nil || p.commits.Load() <= 0 && !bridge.Current(u.ctx).Wrote() {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(u.ctx), positionTimeout)
	defer cancel()
	reached, err := u.factory.Position(ctx)
	if err != nil {
		u.log(slog.LevelWarn, "the primary's position is unknown, so this client will read from the primary for a while", "error", err)
		reached = unknownPosition
	}
	cookie := http.Cookie{
		Name: p.name, Value: reached, Path: "/", MaxAge: int((bridge.FactoryOf(u.factory).MaxReplicaLag() + positionGrace).Seconds()),
		HttpOnly: true, Secure: u.original.request.TLS != nil, SameSite: http.SameSiteLaxMode,
	}
	h.Set(p.name, reached)
	h.Add("Set-Cookie", cookie.String())
}

package pctx

import (
	"context"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/model"
)

func refuseView(k *model.Type) error {
	return fault.New(ErrReadOnly, "%s is mapped to a view; write to the entities of the tables under it", k.Name)
}

// finding prepares a find by key that the user has asked for. Any change may alter the rows of a view, so there it is a
// query: it flushes, and does not trust the identity map.
func (m *Manager) finding(ctx context.Context, k *model.Type) (loading, error) {
	l := loading{kind: k, cause: cause{verb: "find", kind: k}, overwrite: k.View}
	if !k.View {
		return l, nil
	}
	return l, m.flushForSQL(ctx, flushRequest{cause: cause{verb: "flush before query", kind: k}, holds: true, needs: everything})
}

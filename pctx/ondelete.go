package pctx

import (
	"context"
	"slices"

	"github.com/steward/steward/internal/core/changeset"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// findFollowers finds the managed entities that the database will delete or change by its ON DELETE rules.
func (f *flushing) findFollowers() error {
	var roots []*track.Entry
	for _, c := range f.Changes {
		if e := c.Entry; c.Op == driver.Delete && e.Type().FollowedBy != nil && !e.DeletesSoftly() {
			roots = append(roots, e)
		}
	}
	if f.Followers = nil; roots == nil {
		return nil
	}
	for _, k := range kindsOf(roots) {
		if err := f.loadBetween(f.ctx, k, nil); err != nil {
			return err
		}
	}
	f.Followers = f.tracker.Followers(roots, f.Changes)
	for _, follower := range f.Followers {
		follower.CloseGaps()
	}
	return nil
}

func kindsOf(entries []*track.Entry) (kinds []*model.Type) {
	for _, e := range entries {
		if !slices.Contains(kinds, e.Type()) {
			kinds = append(kinds, e.Type())
		}
	}
	return kinds
}

// loadBetween loads the rows through which deleting a row of k could reach a managed entity, and those of the type also,
// if that is not nil. It goes up from the managed entities, since there may be any number of rows below the deleted one.
func (m *Manager) loadBetween(ctx context.Context, k, also *model.Type) error {
	ctx = WithDeleted(AllTenants(ctx)) // the database knows no scopes
	steps := slices.DeleteFunc(slices.Clone(k.Reaches), func(ref *mapping.Assoc) bool {
		return m.factory.model.TypeOf(ref.Target) != also &&
			!slices.ContainsFunc(k.Reaches, func(above *mapping.Assoc) bool { return above.Owner == ref.Target && above.OnDelete == driver.Cascade })
	})
	var from []*track.Entry
	for t := range m.tracker.Tables() {
		if slices.ContainsFunc(steps, func(ref *mapping.Assoc) bool { return ref.Owner == t.Type().Type }) {
			from = slices.AppendSeq(from, t.All())
		}
	}
	for len(from) > 0 {
		var loaded []*track.Entry
		for _, ref := range steps {
			targets := m.tracker.TableOf(ref.Target)
			var keys []value.Value
			for _, e := range from {
				if e.Type().Type == ref.Owner {
					keys = append(keys, e.RowRef(ref), ref.Key(e.Entity()))
				}
			}
			keys = slices.DeleteFunc(keys, func(key value.Value) bool { return key.IsNull() || targets.Get(key) != nil })
			l := loading{kind: targets.Type(), cause: cause{verb: "check", assoc: ref}}
			if _, err := m.findAll(ctx, &l, keys); err != nil {
				return err
			}
			loaded = append(loaded, l.entries...)
		}
		from = loaded
	}
	return nil
}

// follow brings the Manager up to date with the database's rules, after rows of these types have been deleted. Listeners
// hear of each table that those may have written to as they do of a bulk write.
func (m *Manager) follow(deleted []*model.Type, followers []track.Follower, unasked bool) {
	m.tracker.Follow(followers, unasked)
	for _, k := range deleted {
		for _, ref := range k.Reaches {
			r := changeset.Record{Type: m.factory.model.TypeOf(ref.Owner), Op: driver.Update}
			if ref.OnDelete == driver.Cascade {
				r.Op = driver.Delete
				m.tracker.Table(r.Type).Unlinked(false)
			} else {
				m.tracker.Table(r.Type).NoteNulls(ref)
			}
			m.tx.records = append(m.tx.records, r)
		}
	}
}

package pctx

import (
	"cmp"
	"context"
	"slices"

	"github.com/steward/steward/internal/core/changeset"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// This file has a flush tell owners that their members change, which raises their versions and renumbers them, whether
// or not the user has loaded them.

// lookUp is a row that a flush needs, under the scopes of the entity that leads to it.
type lookUp struct {
	kind       *model.Type
	key, scope value.Value
}

// lookUps gathers the rows that are not in the Manager, to load them together.
type lookUps struct {
	*flushing
	batches []lookUpBatch
}

type lookUpBatch struct {
	lookUp // with no key
	ctx    context.Context
	assoc  *mapping.Assoc
	keys   []value.Value
}

// get returns the entity with the key that an association leads to, or nil if it does not exist for ctx. If only the
// database can tell, known is false until the next round of the flush.
func (l *lookUps) get(ctx context.Context, k *model.Type, a *mapping.Assoc, key value.Value) (e *track.Entry, known bool, err error) {
	if e = l.tracker.Table(k).Get(key); e != nil || key.IsNull() {
		return visibleOrNil(ctx, e)
	}
	scope, err := k.ScopeKey(ctx)
	if e, known = l.looked[lookUp{k, key, scope}]; known || err != nil {
		return e, true, err
	}
	i := slices.IndexFunc(l.batches, func(b lookUpBatch) bool { return b.lookUp == lookUp{kind: k, scope: scope} })
	if i < 0 {
		i, l.batches = len(l.batches), append(l.batches, lookUpBatch{lookUp: lookUp{kind: k, scope: scope}, ctx: ctx, assoc: a})
	}
	l.batches[i].keys = append(l.batches[i].keys, key)
	return nil, false, nil
}

func visibleOrNil(ctx context.Context, e *track.Entry) (*track.Entry, bool, error) {
	if e == nil {
		return nil, true, nil
	}
	if visible, err := e.Visible(ctx); !visible {
		return nil, true, err
	}
	return e, true, nil
}

// load reads the rows, one statement for each type and scope, and has the flush go round again if there were any.
func (l *lookUps) load() error {
	for _, b := range l.batches {
		found, err := l.findAll(b.ctx, &loading{kind: b.kind, cause: cause{verb: "check", assoc: b.assoc}}, b.keys)
		if err != nil {
			return err
		}
		if l.looked == nil {
			l.looked = map[lookUp]*track.Entry{}
		}
		for i, key := range b.keys {
			l.looked[lookUp{b.kind, key, b.scope}] = found[i]
		}
		l.tracker.Revise()
	}
	return nil
}

// cares reports whether the owner of a collection has anything to write when its members change.
func cares(a *mapping.Assoc) bool { return a.Positioned() || a.Owned() && a.Owner.Version != nil }

// changesMembership reports whether a change makes a row come or go, as an update does that hides or restores it.
func changesMembership(c track.Change) bool {
	deleted := c.Entry.Type().Deleted
	return c.Op != driver.Update || deleted != nil && deleted.IsZero(c.Entry.Entity()) != c.Entry.StoredValue(deleted).IsNull()
}

func (f *flushing) tellOwners() error {
	rows := lookUps{flushing: f}
	var err error
	owner := func(child *track.Entry, a *mapping.Assoc, key value.Value) *track.Entry {
		k := f.factory.model.TypeOf(a.Owner)
		if !cares(a) {
			return f.tracker.Table(k).Get(key)
		}
		e, _, failure := rows.get(scopeOf(f.ctx, child), k, cmp.Or(a.Back, a), key)
		err = cmp.Or(err, failure)
		return e
	}
	linked := map[*mapping.Assoc][]*track.Entry{}
	for _, c := range f.Changes {
		e := c.Entry
		for _, a := range e.Type().HeldBy {
			switch comesOrGoes := changesMembership(c); {
			case a.Back == nil:
				if comesOrGoes && c.Old != nil && f.once(task{e: c.Old, assoc: a}) {
					linked[a] = append(linked[a], c.Old)
				}
			case comesOrGoes || a.Back.Changed(e.Entity(), e.Snapshot()):
				if c.Op != driver.Delete && e.Parent(a.Back) != nil {
					e.Parent(a.Back).MembersChanged(a)
				} else if c.Op != driver.Delete {
					owner(e, a, a.Back.Key(e.Entity())).MembersChanged(a)
				}
				if c.Old != nil {
					owner(e, a, c.Old.Snapshot().Ref(a.Back)).MembersChanged(a)
				}
			}
		}
		if c.Op == driver.Delete && !f.commit && !e.DeletesSoftly() {
			err = cmp.Or(err, f.keepLinks(e))
		}
	}
	if !f.onlyHeld {
		f.tracker.Awaited(func(a *mapping.Assoc, key value.Value, by *track.Entry) { owner(by, a, key) })
	}
	for _, k := range f.factory.model.Types {
		for _, a := range k.Collections {
			if err == nil && linked[a] != nil && cares(a) {
				err = f.tellLinked(a, linked[a])
			}
		}
	}
	if err != nil {
		return err
	}
	return rows.load()
}

// keepLinks loads the many-to-many collections of an entity whose row is about to be deleted, so that it has the same
// links if it is inserted again, whether or not the user had loaded them.
func (f *flushing) keepLinks(e *track.Entry) error {
	for _, a := range e.Type().Collections {
		if a.Through == nil {
			continue
		}
		ctx := scopeOf(f.ctx, e)
		if _, err := f.factory.model.TypeOf(a.Target).ScopeKey(ctx); err != nil {
			continue
		}
		if err := f.loadWhole(ctx, e, a); err != nil {
			return err
		}
	}
	return nil
}

// tellLinked finds the owners, of any tenant, whose many-to-many collections hold rows that come or go.
func (f *flushing) tellLinked(a *mapping.Assoc, items []*track.Entry) error {
	ctx, k := WithDeleted(AllTenants(scopeOf(f.ctx, items[0]))), f.factory.model.TypeOf(a.Owner)
	for chunk := range slices.Chunk(items, f.chunkSize(a.Target)) {
		keys := make([]value.Value, len(chunk))
		for i, e := range chunk {
			keys[i] = e.Key()
		}
		where := []query.Node{query.Exists{Assoc: a, Where: query.KeysIn(query.Columns(a.Target.Key), keys)}}
		if k.Deleted != nil {
			where = append(where, query.IsNull{Node: query.Column{Column: k.Deleted}})
		}
		l := loading{kind: k, cause: cause{verb: "check", assoc: a}, asStored: true, moving: true}
		l.each = func(owner *track.Entry, _ []value.Value) error {
			owner.MembersChanged(a)
			return nil
		}
		if err := f.finishLoad(ctx, &l, f.loadSelect(ctx, &l, &query.Select{From: k.Type, Entities: true, Where: where})); err != nil {
			return err
		}
	}
	return nil
}

// number gives the members of ordered collections their places, and lists the rows of join tables to write.
func (f *flushing) number() error {
	f.Links = nil
	var cascaded map[*track.Entry]bool // by the database's rules
	for _, follower := range f.Followers {
		if cascaded == nil {
			cascaded = map[*track.Entry]bool{}
		}
		cascaded[follower.Entry] = cascaded[follower.Entry] || follower.Ref.OnDelete == driver.Cascade
	}
	for _, d := range f.edited {
		if d.Assoc.Position != nil {
			if err := d.Owner.Number(d.Assoc, cascaded); err != nil {
				return err
			}
		}
		if d.Assoc.Through != nil {
			join := d.Owner.Type().SideOf(d.Assoc)
			taken, put, changed := d.Owner.Links(d.Assoc, func(e *track.Entry) bool { return f.keepsRow(e) || e.HasRow() && join.Protects(e.Type()) })
			if changed {
				d.Owner.ForceUpdate(d.Assoc)
			}
			for _, link := range slices.Concat(taken, put) {
				if other := f.tracker.TableOf(d.Assoc.Target).InstanceOf(link.Item); link.New && other != nil && d.Assoc.Opposite != nil {
					other.ForceUpdate(d.Assoc.Opposite)
				}
			}
			f.Links = append(f.Links, changeset.Links{Edited: d, Taken: taken, Put: put})
		}
	}
	return nil
}

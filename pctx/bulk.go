package pctx

import (
	"cmp"
	"context"
	"slices"

	"github.com/steward/steward/internal/core/changeset"
	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// bulk updates or deletes rows by a condition, and brings the managed entities among them up to date.
func (m *Manager) bulk(ctx context.Context, k *model.Type, b query.Bulk, purge bool) (int64, error) {
	if err := m.tx.writable(); err != nil {
		return 0, err
	}
	if k.View {
		return 0, refuseView(k)
	}
	op := Update
	if b.Set == nil {
		op = Delete
	}
	if _, err := m.factory.write(ctx, &b); err != nil { // a mistake in it should not cost a flush
		return 0, err
	}
	if err := m.flush(ctx, flushRequest{cause: cause{verb: "flush before bulk write", kind: k}}); err != nil {
		return 0, err
	}
	if err := m.checkAssignments(ctx, k, b.Set); err != nil {
		return 0, err
	}
	m.completeAssignments(k, &b, purge)
	followed := b.Set == nil && k.FollowedBy != nil
	if followed {
		if err := m.loadBetween(ctx, k, k); err != nil {
			return 0, err
		}
	}
	count, affected, err := m.sendBulk(ctx, k, b, cause{verb: "bulk " + op.String(), kind: k})
	if err == nil && followed && count > 0 {
		m.follow([]*model.Type{k}, m.tracker.Followers(affected, nil), false)
	}
	if err == nil {
		err = m.acceptBulk(ctx, k, b, op, affected)
	}
	if err != nil {
		err = asConstraint(k, err)
		m.tx.doom(err)
		return 0, err
	}
	if count > 0 {
		m.tx.records = append(m.tx.records, changeset.Record{Type: k, Op: driver.Op(op)})
	}
	return count, nil
}

func (m *Manager) checkAssignments(ctx context.Context, k *model.Type, set []query.Assignment) error {
	for _, a := range set {
		c := a.Column
		switch {
		case k.IsTenant(c):
			return k.Foreign(c)
		case c.IsKey || k.ServerManaged(c):
			return fault.New(ErrUsage, "%s.%s is a key, or is set by the flush or the database; leave it out of the update", k.Name, c.Field)
		}
		v, constant := a.Value.(query.Value)
		if err := cmp.Or(c.Check(v.Value), c.CheckSign(v.Value)); constant && err != nil {
			return invalidField(k.Type, c.Field, "value", err.Error())
		}
		if c.Ref != nil && c.Part == 0 && (!constant || !v.IsNull()) {
			if err := m.checkAssignedRef(ctx, c.Ref, a.Value); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkAssignedRef makes sure that a reference is set to a row in scope.
func (m *Manager) checkAssignedRef(ctx context.Context, a *mapping.Assoc, to query.Node) error {
	target := m.factory.model.TypeOf(a.Target)
	var key value.Value
	switch to := to.(type) {
	case query.KeyOf:
		if key = model.KeyOrNull(a.Target, to.Entity); key.IsNull() {
			return fault.New(ErrTransientRef, "%s is to be set to a new %s; persist it first", a, target.Name)
		}
	case query.Value:
		key = to.Value
	}
	if !target.Scoped() {
		return nil
	}
	if key.IsNull() {
		return fault.New(ErrScope, "%s has a scope, so %s can only be set to an entity or a key", target.Name, a)
	}
	exists, err := m.exists(ctx, target, key)
	if err == nil && !exists {
		err = constraintError(a.Owner, a.Columns, fault.New(ErrConstraint, "%s is to be set to %s, which does not exist", a, target.Describe(key)))
	}
	return err
}

// completeAssignments adds what the flush would: the soft-delete and updated stamps, and the version.
func (m *Manager) completeAssignments(k *model.Type, b *query.Bulk, purge bool) {
	now := value.OfTime(m.factory.config.Now())
	b.Set = slices.Clip(b.Set)
	stamp := func(c *mapping.Column) {
		b.Set = append(b.Set, query.Assignment{Column: c, Value: query.Value{Value: c.Codec.Cut(now)}})
	}
	if b.Set == nil && k.Deleted != nil && !purge {
		stamp(k.Deleted)
		b.Where = append(slices.Clip(b.Where), query.IsNull{Node: query.Column{Column: k.Deleted}})
	}
	if b.Set != nil && k.Updated != nil {
		stamp(k.Updated)
	}
	if b.Set != nil && k.Version != nil {
		next := query.Arithmetic{Left: query.Column{Column: k.Version}, Operator: "+", Right: query.Value{Value: value.OfInt(1)}, Kind: value.Int}
		b.Set = append(b.Set, query.Assignment{Column: k.Version, Value: next})
	}
}

// sendBulk returns the number of rows written, and the managed entities among them. Only those may be read again:
// reading the others would hide from their version checks what other transactions have done.
func (m *Manager) sendBulk(ctx context.Context, k *model.Type, b query.Bulk, why cause) (count int64, affected []*track.Entry, _ error) {
	t := m.tracker.Table(k)
	var keys []value.Value
	watching, returning := !t.Empty(), m.factory.primary.Traits().Returning
	note := func(row []value.Value) error {
		key, err := mapping.NormalizeKey(k.Key, row)
		if e := t.Get(key); e != nil {
			affected = append(affected, e)
		}
		if count++; !returning {
			keys = append(keys, key)
		}
		return err
	}
	run := func(w writable, row func([]value.Value) error) (int64, error) {
		statement, err := m.factory.write(ctx, w)
		if err != nil {
			return 0, err
		}
		q := driver.Query{SQL: statement.SQL, Args: statement.Args, Row: row}
		m.tx.wrote = true
		err = m.query(ctx, &q, request{cause: why, needsTx: true, secret: statement.Secret})
		return q.Affected, err
	}
	filter, err := m.factory.write(ctx, &query.Select{From: k.Type, Where: b.Where})
	switch {
	case err != nil:
	case !watching && (returning || !filter.Nested):
		count, err = run(&b, nil)
	case returning:
		b.Returning = true
		_, err = run(&b, note)
	default: // MySQL has no RETURNING, and takes no subquery on the table that it is writing
		_, err = run(&query.Select{From: k.Type, Exprs: query.Columns(k.Key), Where: b.Where, Lock: &driver.Lock{}}, note)
		for chunk := range slices.Chunk(keys, m.chunkSize(k.Type)) {
			if b.Where = []query.Node{query.KeysIn(query.Columns(k.Key), chunk)}; err == nil {
				_, err = run(&b, nil)
			}
		}
	}
	return count, affected, err
}

func (m *Manager) acceptBulk(ctx context.Context, k *model.Type, b query.Bulk, op Op, affected []*track.Entry) (err error) {
	t := m.tracker.Table(k)
	if b.Set == nil {
		m.tracker.NoteBlindWrite(nil)
	} else {
		m.tracker.NoteBlindWrite(t)
	}
	if op == Update {
		for _, e := range affected {
			e.NoteBulkUpdate()
		}
		if affected, err = m.reload(WithDeleted(ctx), k, affected, "reload after bulk update"); err != nil {
			return err
		}
	}
	t.ForgetRows(affected, func(a *mapping.Assoc) bool {
		return op == Delete || slices.ContainsFunc(b.Set, func(set query.Assignment) bool {
			return set.Column == k.Deleted || set.Column == a.Order || a.Back != nil && set.Column.Ref == a.Back
		})
	})
	return nil
}

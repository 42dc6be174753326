package pctx

import (
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/driver"
)

// deferred reports whether the database lets a reference dangle until the commit, which a flush asks only when required
// references form a cycle. As with a check of the schema, observers do not hear of the reading of the catalog.
func (f *flushing) deferred(a *mapping.Assoc) (bool, error) {
	columns, asked := f.checkedAtOnce[a.Owner]
	if !asked {
		conn := f.tx.conn
		if conn == nil {
			var err error
			if conn, err = f.factory.primary.Acquire(f.ctx, driver.Lease{Wait: f.factory.config.PoolTimeout}); err != nil {
				return false, translate(f.ctx, err, f.cause.String())
			}
			defer conn.Release()
		}
		q := f.factory.primary.CheckedAtOnce(f.factory.model.TypeOf(a.Owner).Table, func(column string) { columns = append(columns, column) })
		if err := conn.Send(f.ctx, &driver.Batch{Steps: []driver.Step{{Query: &q}}}); err != nil {
			return false, translate(f.ctx, err, f.cause.String())
		}
		if f.checkedAtOnce == nil {
			f.checkedAtOnce = map[*mapping.Type][]string{}
		}
		f.checkedAtOnce[a.Owner] = columns
	}
	return !slices.ContainsFunc(columns, func(name string) bool { return strings.EqualFold(name, a.Columns[0].Name) }), nil
}

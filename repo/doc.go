// Package repo gives each entity type a [Repository], and queries that the compiler checks.
//
// A Repository holds no state: each call works on the unit of work in its context, so one value serves the whole
// program. What it returns is managed, and changes to it are written without any further call.
//
// Queries are built from fields, which are declared once by pointing at them:
//
//	var name = repo.Field(func(m *Member) *string { return &m.Name })
//
//	found, err := members.Where(name.Eq("Ada")).OrderBy(name.Asc()).Limit(20).All(ctx)
//
// Fields, conditions and queries are immutable and can be shared. A mistake that the compiler cannot see, such as a
// selector that points to no mapped field, is reported by the query that uses it. Conditions follow SQL: a comparison
// with NULL is neither true nor false, so Ne and Not do not match the rows whose field is NULL.
package repo

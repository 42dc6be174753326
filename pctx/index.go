package pctx

// Index is an index of an entity's table. [Factory.CreateSchema] creates it, [Factory.CheckSchema] looks for it, and if
// it is unique, a flush frees each of its values before another row takes it.
//
// Its SQL, like that of a [Check], is put in statements as it is written, so it must never come from a user. It names
// columns, not fields, and on every database a name may be in double quotes.
type Index struct {
	// Name is required, and on PostgreSQL and SQLite must differ from that of every other index and table in the schema.
	Name string
	// Columns are names of columns or SQL expressions, such as "lower(email)". Each may end in DESC.
	Columns []string
	// Unique refuses two rows with the same values, with [ErrDuplicate]. NULL is the same as nothing.
	Unique bool
	// Where is a condition in SQL, such as "deleted_at IS NULL". Rows for which it is not true are left out of the index.
	Where string
}

// Check is a check constraint of an entity's table. The database refuses a row that breaks it, with [ErrConstraint].
type Check struct {
	// Name is required.
	Name string
	// Condition is SQL, such as "starts_at < ends_at". A row passes unless it is false, so NULL passes.
	Condition string
}

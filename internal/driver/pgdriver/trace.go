package pgdriver

import (
	"time"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// tracedArgs copies a statement's arguments as they were bound.
func (r *sender) tracedArgs(st *statement) []value.Value {
	arrays, cells := st.arrays(), st.cells()
	args := make([]value.Value, 0, arrays+len(st.args))
	for column := range arrays {
		parts := make([]value.Value, st.rows)
		for i := range parts {
			parts[i] = r.resolve(cells[i*arrays+column])
		}
		args = append(args, value.Join(parts))
	}
	for _, arg := range st.args {
		args = append(args, r.resolve(arg))
	}
	return args
}

// trace reports the i-th statement of the trip. Those that the server skips after a failure are not reported.
func (r *sender) trace(i int, rows int64, err error) {
	if r.batch.Trace == nil {
		return
	}
	st, now := &r.queue[i], time.Now()
	t := driver.Trace{SQL: st.text.sql, Args: st.args, Rows: rows, NewTrip: i == 0, Start: r.mark, Duration: now.Sub(r.mark), Err: err}
	r.mark = now
	if st.text.comment != "" {
		t.SQL = "/* " + st.text.comment + " */ " + t.SQL
	}
	if st.write != nil {
		shape := st.write.Shape
		t.Columns = make([]*driver.Column, len(st.args))
		for i := range shape.Width() {
			t.Columns[i] = columnOf(shape, i)
		}
	}
	r.batch.Trace(t)
}

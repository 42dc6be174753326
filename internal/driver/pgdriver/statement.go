package pgdriver

import (
	"errors"
	"fmt"
	"strings"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// statement is one execution in a trip.
type statement struct {
	text text
	// args follow the arrays, if it is in bulk. Once it is queued they are kept only for a trace, which gets them all.
	args []value.Value

	query    *driver.Query
	internal bool // the driver's own: transaction control, or a question about the schema

	write       *driver.Write
	first, rows int // the rows of write that it covers
	bulk        bool
	guarded     bool // the server fails it if a row is stale
	carries     bool // it puts its new key in a setting

	prepared *prepared
	parses   bool
	reused   bool // the server has run it before
	binary   bool // it asks for part of its result in binary
}

// hasResult reports whether anything reads the statement's rows or their names.
func (st *statement) hasResult() bool {
	if st.write != nil {
		return st.write.Shape.Generated != nil || len(st.write.Shape.Returning) > 0
	}
	return st.query != nil && (st.query.Row != nil || st.query.Columns != nil)
}

// arrays is the number of leading parameters that each hold a column of a bulk statement.
func (st *statement) arrays() int {
	if st.bulk {
		return st.write.Shape.Width()
	}
	return 0
}

// cells returns the values in a bulk statement's arrays, row by row.
func (st *statement) cells() []value.Value {
	if !st.bulk {
		return nil
	}
	width := st.arrays()
	return st.write.Args[st.first*width : (st.first+st.rows)*width]
}

// noResult describes BEGIN, COMMIT and ROLLBACK on every connection, and is never changed.
var noResult = &prepared{parsed: true, described: true}

// control queues transaction control. It is not worth a name, since the server has nothing to plan.
func (r *sender) control(sql string) {
	r.closeForgotten()
	st := statement{text: text{sql: sql}, internal: true, prepared: noResult}
	out, at := beginBind(appendParse(r.out, "", st.text), "", 0, false)
	r.out = append(endBind(out, at, nil), execute...)
	r.queue = append(r.queue, st)
}

// closeForgotten puts Close messages at the head of a trip, where no failure can make the server skip them.
func (r *sender) closeForgotten() {
	if len(r.out) == 0 {
		for _, name := range r.closing {
			r.out = appendClose(r.out, name)
		}
		r.closes = len(r.closing)
	}
}

// enqueue writes a statement's messages to the buffer. Its parameters' types are given if any value needs them.
func (r *sender) enqueue(st statement, types []uint32) error {
	arrays := st.arrays()
	if n := arrays + len(st.args); n > maxParameters {
		return failure(driver.Invalid, fmt.Errorf("a statement has %d parameters, and PostgreSQL takes %d", n, maxParameters))
	}
	if err := checkParameters(&st, types); err != nil {
		return err
	}
	r.closeForgotten()
	r.prepare(&st)
	r.queue = append(r.queue, st)
	queued, p, start := &r.queue[len(r.queue)-1], st.prepared, len(r.out)
	if st.parses {
		if err := checkText(st.text); err != nil {
			return err
		}
		if r.out = appendParse(r.out, p.name, st.text); st.bulk && p.name != "" {
			r.out = appendDescribe(r.out, p.name)
		}
	}

	out, at := beginBind(r.out, p.name, arrays+len(st.args), st.bulk)
	cells := st.cells()
	for column := range arrays {
		var inBinary bool
		if out, inBinary = r.appendBinaryArray(out, cells[column:], arrays, typeAt(p.parameters, column)); inBinary {
			markBinary(out, at, p.name, column)
		} else {
			out = r.appendArray(out, cells[column:], arrays, typeAt(types, column))
		}
	}
	for i, arg := range st.args {
		out = r.appendParameter(out, arg, typeAt(types, arrays+i))
	}
	// A pooler may prepare a statement again unasked, and its result may then have other types. So every result comes
	// with its description, and binary, which is unreadable for most types, is asked only of what can be run again.
	queued.reused = p.described
	if queued.binary = p.described && !r.batch.Commit && startsWith(st.text.sql, "SELECT"); queued.binary {
		r.out = endBind(out, at, p.results)
	} else {
		r.out = endBind(out, at, nil)
	}
	if st.parses || st.hasResult() {
		r.out = append(r.out, describePortal...)
	}
	r.out = append(r.out, execute...)
	if len(r.out)-start > maxMessage {
		return failure(driver.Invalid, fmt.Errorf("a statement's values take %d bytes, and PostgreSQL takes 1 GB", len(r.out)-start))
	}
	queued.args = nil
	if r.batch.Trace != nil {
		queued.args = r.tracedArgs(&st)
	}
	return nil
}

func (r *sender) prepare(st *statement) {
	if r.driver.named && (st.write != nil || !st.internal && hasFixedResult(st.text.sql)) {
		st.prepared, st.parses = r.lookup(st.text)
	} else if n := len(r.queue); n > 0 && st.write != nil && r.queue[n-1].text == st.text {
		st.prepared = r.queue[n-1].prepared // the unnamed statement lasts until the next is parsed
	} else {
		st.prepared, st.parses = &prepared{}, true
	}
}

// hasFixedResult reports whether the server would refuse to run a prepared statement whose columns have changed. It
// would not for FETCH or EXECUTE, and other commands gain nothing from being prepared.
func hasFixedResult(sql string) bool {
	return startsWith(sql, "SELECT", "WITH", "INSERT", "UPDATE", "DELETE")
}

func startsWith(sql string, verbs ...string) bool {
	sql = strings.TrimLeft(sql, " \t\r\n(")
	for _, verb := range verbs {
		if len(sql) > len(verb) && strings.EqualFold(sql[:len(verb)], verb) {
			return true
		}
	}
	return false
}

// checkText refuses the byte that ends a string in the protocol.
func checkText(t text) error {
	if strings.IndexByte(t.sql, 0) >= 0 || strings.IndexByte(t.comment, 0) >= 0 {
		return failure(driver.Invalid, errors.New("the text of a statement holds a NUL byte"))
	}
	return nil
}

func typeAt(types []uint32, i int) uint32 {
	if i < len(types) {
		return types[i]
	}
	return 0
}

func (r *sender) appendParameter(out []byte, v value.Value, oid uint32) []byte {
	switch v = r.resolve(v); v.Kind {
	case value.Null:
		return append(out, nullParameter...)
	case value.Tuple:
		return r.appendArray(out, v.Split(), 1, oid)
	case value.List:
		if !takesJSON(oid) {
			return r.appendArray(out, v.Elements(), 1, oid)
		}
		text, _ := v.ListJSON() // checkParameters has looked
		v = value.OfText(text)
	}
	out, at := reserve(out)
	return endParameter(appendText(out, v, oid), at)
}

// appendArray writes every stride-th value as one parameter.
func (r *sender) appendArray(out []byte, values []value.Value, stride int, oid uint32) []byte {
	out, at := reserve(out)
	out, oid = append(out, '{'), elementType(oid)
	for i := 0; i < len(values); i += stride {
		out = appendElement(out, r.resolve(values[i]), oid)
	}
	return endParameter(endArray(out), at)
}

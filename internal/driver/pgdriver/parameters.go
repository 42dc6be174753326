package pgdriver

import (
	"errors"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// needsType reports whether the text of v depends on its parameter's type. A bytea takes bytes in hex, an interval
// would take nanoseconds for seconds, a list may be an array or JSON, and a float would round a large uint64.
func needsType(v value.Value) bool {
	if v.Kind == value.Tuple {
		// Its values are of one codec, but a Valuer's may differ in kind. Each starts with that, which saves unpacking most.
		kind, form := v.First()
		return needsType(value.Value{Kind: kind, Form: form}) || strings.IndexByte(v.S, byte(value.Bytes)) >= 0 && slices.ContainsFunc(v.Split(), needsType)
	}
	return v.Kind == value.Bytes || v.Kind == value.List || v.Form == value.Duration || v.Form == value.Interval || v.Form == value.Unsigned
}

// anyOf reports whether test holds for some value of the statement's i-th parameter.
func (st *statement) anyOf(i int, test func(value.Value) bool) bool {
	arrays, cells := st.arrays(), st.cells()
	if i >= arrays {
		return i-arrays < len(st.args) && test(st.args[i-arrays])
	}
	for ; i < len(cells); i += arrays {
		if test(cells[i]) {
			return true
		}
	}
	return false
}

// firstUserType is the least OID that is not of a built-in type.
const firstUserType = 16384

// builtInSQL follows each type down through domains and arrays, and gives the built-in type that it comes to, or that
// type's array. Text stands for any other.
const builtInSQL = `WITH RECURSIVE chain(id, at, listed) AS (
	SELECT id, id, false FROM unnest($1::oid[]) AS given(id)
	UNION ALL
	SELECT id, CASE t.typtype WHEN 'd' THEN t.typbasetype ELSE t.typelem END, listed OR t.typtype <> 'd'
	FROM chain JOIN pg_catalog.pg_type t ON t.oid = at AND (t.typtype = 'd' OR t.typcategory = 'A'))
SELECT id::int8, (CASE WHEN listed THEN b.typarray ELSE b.oid END)::int8
FROM chain JOIN pg_catalog.pg_type t ON t.oid = at AND t.typtype <> 'd' AND t.typcategory <> 'A'
JOIN pg_catalog.pg_type b ON b.oid = CASE WHEN t.oid < $2::oid THEN t.oid ELSE 'pg_catalog.text'::regtype::oid END`

// typesFor returns the types of a statement's parameters, if any value needs them. It costs a trip when they are not
// known yet, and another if one of those that are needed is not built in.
func (r *sender) typesFor(st *statement) ([]uint32, error) {
	if !slices.ContainsFunc(st.args, needsType) && !slices.ContainsFunc(st.cells(), needsType) {
		return nil, nil
	}
	types, known := r.driver.paramTypes.load(st.text.sql)
	if !known {
		if err := checkText(st.text); err != nil {
			return nil, err
		}
		r.closeForgotten()
		r.out = append(appendParse(r.out, "", st.text), describeStatement...)
		described := *st
		described.prepared = noResult
		r.describing = &described
		err := r.trip()
		if r.describing = nil; err != nil {
			return nil, err
		}
		types = r.paramTypes
	}
	var own []value.Value
	for i, oid := range types {
		if oid >= firstUserType && st.anyOf(i, needsType) {
			own = append(own, value.OfInt(int64(oid)))
		}
	}
	if own != nil {
		given := types
		types = slices.Clone(given)
		err := r.ask(builtInSQL, func(row []value.Value) {
			for i, oid := range given {
				if int64(oid) == row[0].N {
					types[i] = uint32(row[1].N)
				}
			}
		}, value.Join(own), value.OfInt(firstUserType))
		if err == nil {
			err = r.trip()
		}
		if err != nil {
			return nil, err
		}
	}
	if !known || own != nil {
		r.driver.paramTypes.store(st.text.sql, types, probeLifetime)
	}
	return types, nil
}

// elementType returns the type of an array's elements, if their text or their check depends on it. Numbers are
// given the widest type of their sort.
func elementType(array uint32) uint32 {
	switch array {
	case pgtype.ByteaArrayOID:
		return pgtype.ByteaOID
	case pgtype.UUIDArrayOID:
		return pgtype.UUIDOID
	case pgtype.IntervalArrayOID:
		return pgtype.IntervalOID
	case pgtype.TimeArrayOID:
		return pgtype.TimeOID
	case pgtype.Int2ArrayOID, pgtype.Int4ArrayOID, pgtype.Int8ArrayOID:
		return pgtype.Int8OID
	case pgtype.Float4ArrayOID, pgtype.Float8ArrayOID:
		return pgtype.Float8OID
	}
	return 0
}

// takesJSON reports whether a list is given to a parameter of this type as JSON, and not as an array.
func takesJSON(oid uint32) bool {
	return oid == pgtype.JSONOID || oid == pgtype.JSONBOID || oid == pgtype.TextOID || oid == pgtype.VarcharOID
}

// checkParameters refuses a statement with a value that its parameter's type would not keep.
func checkParameters(st *statement, types []uint32) error {
	for i, oid := range types {
		if i < st.arrays() {
			oid = elementType(oid)
		}
		var err error
		if st.anyOf(i, func(v value.Value) bool { err = checkParameter(v, oid); return err != nil }) {
			refusal := failure(driver.Invalid, err)
			if refusal.Write = st.write; st.write != nil && i < st.write.Shape.Width() {
				refusal.Columns = []string{columnOf(st.write.Shape, i).Name}
			}
			return refusal
		}
	}
	return nil
}

func checkParameter(v value.Value, oid uint32) error {
	switch {
	case isSpan(v, oid) && v.N%1000 != 0:
		return errors.New("an interval or a time keeps microseconds; cut the duration with Truncate(time.Microsecond)")
	case v.Form == value.Unsigned && slices.Contains([]uint32{pgtype.Int2OID, pgtype.Int4OID, pgtype.Int8OID, pgtype.Float4OID, pgtype.Float8OID}, oid):
		return driver.ErrUnsigned
	case v.Kind == value.List && takesJSON(oid):
		_, err := v.ListJSON()
		return err
	case (v.Kind == value.List || v.Kind == value.Tuple) && elementType(oid) != 0:
		for _, element := range v.Elements() {
			if err := checkParameter(element, elementType(oid)); err != nil {
				return err
			}
		}
	}
	return nil
}

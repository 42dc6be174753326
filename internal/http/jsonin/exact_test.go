package jsonin

import (
	"database/sql"
	"encoding/json"
	"errors"
	"math/big"
	"reflect"
	"strings"
	"testing"
	"time"
)

// plenty is a limit on entities that no test reaches by accident.
const plenty = 1 << 20

func TestANumberInAnAnyKeepsItsValue(t *testing.T) {
	for text, want := range map[string]any{
		"0.1": 0.1, "1.50": 1.5, "1e21": 1e21, "0.30000000000000004": 0.30000000000000004, "0e-999": 0.0,
		"0.1234567890123456789": json.Number("0.1234567890123456789"),
		"9007199254740993.0":    json.Number("9007199254740993.0"),
		"9.007199254740993e15":  json.Number("9.007199254740993e15"),
	} {
		var got any
		if faults := Bind(mustParse(t, text), &got, nil, plenty); faults != nil || got != want {
			t.Errorf("%s gave %#v, %+v; want %#v", text, got, faults, want)
		}
	}
}

func TestAFloatRoundsAFractionButNoWholeNumber(t *testing.T) {
	type floats struct {
		Single float32
		Double float64
		Any    any
	}
	for text, want := range map[string]floats{
		`{"Single":0.30000000000000004}`: {Single: 0.3}, `{"Single":16777216}`: {Single: 1 << 24}, `{"Single":3e20}`: {Single: 3e20},
		`{"Double":123456789012345680000}`: {Double: 1.2345678901234568e20}, `{"Double":1180591620717411303424}`: {Double: 1 << 70},
	} {
		var got floats
		if faults := Bind(mustParse(t, text), &got, nil, plenty); faults != nil || got != want {
			t.Errorf("%s gave %+v, %+v", text, got, faults)
		}
	}
	for _, text := range []string{
		`{"Single":16777217}`, `{"Double":9007199254740993}`, `{"Double":-9007199254740993.0}`, `{"Single":1e-60}`, `{"Double":1e-400}`, `{"Any":1e-400}`,
	} {
		var got floats
		if faults := Bind(mustParse(t, text), &got, nil, plenty); len(faults) != 1 {
			t.Errorf("%s gave %+v, %+v; want a fault", text, got, faults)
		}
	}
}

func TestABigIntegerIsReadInBaseTen(t *testing.T) {
	for _, text := range []string{`"010"`, `1e1`, `10`} {
		var got big.Int
		if faults := Bind(mustParse(t, text), &got, nil, plenty); faults != nil || got.Int64() != 10 {
			t.Errorf("%s gave %v, %+v", text, &got, faults)
		}
	}
}

func TestTwoSpellingsOfOneKeyAreRefused(t *testing.T) {
	faults := Bind(mustParse(t, `{"1":"a","01":"b"}`), new(map[int]string), nil, plenty)
	if len(faults) != 1 || faults[0].Code != "repeated" || faults[0].Pointer != "/01" {
		t.Errorf("got %+v", faults)
	}
}

func TestExponentsCannotInflateADocument(t *testing.T) {
	for _, number := range []string{`1e999`, `"1e-999"`} {
		mustParse(t, "["+strings.Repeat(number+",", 50)+"0]")
		if _, fault := Parse("["+strings.Repeat(number+",", 5000)+"0]", 32); fault == nil || fault.Code != "range" {
			t.Errorf("5,000 times %s gave %+v", number, fault)
		}
	}
	mustParse(t, "["+strings.Repeat(`1.2345678901234567e-300,"release 999",`, 5000)+"0]")
}

func TestATimeWhoseZoneOrDayIsInDoubtIsRefused(t *testing.T) {
	for _, text := range []string{
		"2024-03-09 15:04 (EST)", "2024-03-09T15:04:05 (Europe/Paris)", "2024-03-09 15:04 (+02:00)", "2024-03-09T15:04Z+02:00",
		"2024-03-09 10:00 11:00", "2024-03-09 3:04 PM 1630", "Mon, 09 Mar 2024 15:04:00 GMT", "2024-03-09 15:04+02:60",
	} {
		if got, complaint := parseTime(text); complaint == "" {
			t.Errorf("%q gave %v", text, got)
		}
	}
	for _, text := range []string{"2024-03-09 15:04 (UTC)", "2024-03-09 10:04 -05:00 (EST)", "2024-03-09 17:04:00 02:00", "2024-03-09T17:04 0200"} {
		if got, complaint := parseTime(text); complaint != "" || !got.Equal(time.Date(2024, 3, 9, 15, 4, 0, 0, time.UTC)) {
			t.Errorf("%q gave %v, %q", text, got, complaint)
		}
	}
}

type (
	// These record null, each in a way that libraries do.
	told     struct{ sent, null bool }
	toldMap  map[bool]string
	toldInt  int
	validity struct{ sql.NullString }

	// These do not.
	ignoresNull struct{ time.Time }
	refusesNull struct{ N int }
)

func (v *told) UnmarshalJSON(text []byte) error { *v = told{true, string(text) == "null"}; return nil }
func (v *toldMap) UnmarshalJSON([]byte) error   { *v = toldMap{false: ""}; return nil }
func (v *toldInt) UnmarshalJSON([]byte) error   { *v = -1; return nil }
func (v *validity) UnmarshalJSON(text []byte) error {
	v.Valid = string(text) != "null"
	return nil
}
func (*refusesNull) UnmarshalJSON([]byte) error { return errors.New("no") }

func TestAFieldsOwnUnmarshalJSONSeesNull(t *testing.T) {
	type fields struct {
		Struct, Absent told
		Items          []told
		Map, Column    toldMap
		Int            toldInt
		Valid          validity
		Pointer        *told
		Raw            json.RawMessage
		Ignores        ignoresNull
		Refuses        refusesNull
	}
	const nulls = `{"Struct":null,"Items":[null],"Map":null,"Column":null,"Int":null,"Valid":null,"Pointer":null,"Raw":null}`
	shape := &Shape{Notes: map[string]*Note{"Column": {Column: true}}}
	want := fields{Struct: told{true, true}, Items: []told{{true, true}}, Map: toldMap{false: ""}, Int: -1}
	for _, bind := range []func(*Node, any, *Shape, int) []Fault{Bind, Patch} {
		var got fields
		if faults := bind(mustParse(t, nulls), &got, shape, plenty); faults != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %+v", got, faults)
		}
		faults := bind(mustParse(t, `{"Ignores":null,"Refuses":null}`), &got, shape, plenty)
		if len(faults) != 2 || faults[0].Code != "null" || faults[1].Code != "null" {
			t.Errorf("null for types that cannot hold it gave %+v", faults)
		}
	}
}

func TestEntitiesAreCountedThroughTheWholeDocument(t *testing.T) {
	type tree struct {
		Children []tree
		ByName   map[string]*tree
		IDs      []int
		Checked  [][]int `validate:"dive,dive,gt=0"`
		Plain    []int
		Any      any
	}
	shape := &Shape{Notes: map[string]*Note{"IDs": {Keys: true}}}
	for text, pointer := range map[string]string{
		`{"Children":[{},{"Children":[{}]}],"Plain":[1,2,3,4],"Any":[{},{},{},{}]}`: "",
		`{"Children":[{},{"Children":[{},{}]}]}`:                                    "/Children/1/Children",
		`{"Children":[{},{}],"ByName":{"a":{},"b":{}}}`:                             "/ByName",
		`{"IDs":[1,2,3,4]}`:     "/IDs",
		`{"Checked":[[1,2,3]]}`: "/Checked/0",
	} {
		faults := Bind(mustParse(t, text), new(tree), shape, 3)
		if pointer == "" && faults != nil || pointer != "" && (len(faults) != 1 || faults[0].Pointer != pointer || faults[0].Code != TooManyEntities) {
			t.Errorf("%s gave %+v; want a fault at %q", text, faults, pointer)
		}
	}
}

package mapping_test

import (
	"fmt"
	"testing"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/testing/testunit"
)

type seat struct {
	Row    string `db:"row,pk"`
	Number int    `db:"number,pk"`
}

type receipt struct {
	Order testunit.Ref[testunit.Order] `db:"order_id,pk"`
	Copy  int                          `db:"copy,pk"`
}

func keyOf[T any](entity T) string {
	if key, set := testunit.Type[T]().KeyOf(mapping.PtrOf(&entity)); set {
		return key.String()
	}
	return "unset"
}

func TestKeyOf(t *testing.T) {
	for _, c := range []struct{ name, got, want string }{
		{"one column", keyOf(keyed{7}), "7"},
		{"zero", keyOf(keyed{}), "unset"},
		{"two columns", keyOf(seat{"A", 2}), `("A", 2)`},
		{"one part zero", keyOf(seat{"A", 0}), `("A", 0)`},
		{"all parts zero", keyOf(seat{}), "unset"},
		{"a reference by key", keyOf(receipt{testunit.Key[testunit.Order](5), 1}), "(5, 1)"},
		{"a reference to an entity", keyOf(receipt{testunit.To(&testunit.Order{ID: 5}), 1}), "(5, 1)"},
		{"a reference to an entity with no key", keyOf(receipt{testunit.To(&testunit.Order{}), 1}), "unset"},
		{"a null reference", keyOf(receipt{Copy: 1}), "unset"},
	} {
		t.Run(c.name, func(t *testing.T) { testunit.Want(t, c.got, c.want) })
	}
}

func encode[T any](id any) string {
	key, err := testunit.Type[T]().EncodeKey(id)
	if err != nil {
		return err.Error()
	}
	return key.String()
}

func TestEncodeKey(t *testing.T) {
	type reversed struct {
		Number int
		Row    string
	}
	for _, c := range []struct{ name, got, want string }{
		{"its own type", encode[keyed](int64(7)), "7"},
		{"another integer", encode[keyed](7), "7"},
		{"text for an integer", encode[keyed]("7"), "the key of keyed has type int64, not string"},
		{"a pointer", encode[keyed](new(int64)), "the key of keyed has type int64, not *int64"},
		{"nil", encode[keyed](nil), "the key of keyed has type int64, and cannot be nil"},
		{"parts go by name", encode[seat](reversed{2, "A"}), `("A", 2)`},
		{"a reference by its name", encode[receipt](struct{ Order, Copy int }{5, 1}), "(5, 1)"},
		{"a reference by its name and ID", encode[receipt](struct{ OrderID, Copy int }{5, 1}), "(5, 1)"},
	} {
		t.Run(c.name, func(t *testing.T) { testunit.Want(t, c.got, c.want) })
	}
}

func TestDecodeKey(t *testing.T) {
	for _, c := range []struct {
		name string
		got  any
		want string
	}{
		{"one column", testunit.Type[keyed]().DecodeKey(value.OfInt(7)), "7"},
		{"null", testunit.Type[keyed]().DecodeKey(value.Value{}), "<nil>"},
		{"with a reference", testunit.Type[receipt]().DecodeKey(value.Join([]value.Value{value.OfInt(5), value.OfInt(1)})), "{OrderID:5 Copy:1}"},
	} {
		t.Run(c.name, func(t *testing.T) { testunit.Want(t, fmt.Sprintf("%+v", c.got), c.want) })
	}
}

func TestKeyIn(t *testing.T) {
	for _, c := range []struct {
		name string
		row  []value.Value
		want string
	}{
		{"as bound", []value.Value{value.OfText("A"), value.OfInt(2)}, `("A", 2)`},
		{"as bytes", []value.Value{value.OfBytes([]byte("A")), value.OfBytes([]byte("2"))}, `("A", 2)`},
		{"one part null", []value.Value{value.OfText("A"), {}}, "NULL"},
	} {
		t.Run(c.name, func(t *testing.T) {
			key, err := testunit.Type[seat]().KeyIn(c.row)
			testunit.Must(t, err)
			testunit.Want(t, key.String(), c.want)
		})
	}
}

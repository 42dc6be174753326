package validate

import (
	"database/sql"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/shopspring/decimal"
)

type line struct {
	Quantity int `json:"quantity" validate:"min=1"`
}

type base struct {
	Title string `json:"title" validate:"required"`
}

type order struct {
	base
	Lines  []line           `json:"lines"`
	Dived  []*line          `json:"dived" validate:"dive"`
	ByName map[string]line  `json:"a/b"`
	Email  sql.Null[string] `json:"email" validate:"omitempty,email"`
	Price  decimal.Decimal  `json:"price" validate:"gt=0"`
}

func TestEveryFailureIsReportedOnceWithItsPointer(t *testing.T) {
	var got []string
	for _, f := range New(nil).Struct(t.Context(), &order{
		Lines: []line{{1}, {0}}, Dived: []*line{{0}, nil}, ByName: map[string]line{"x~y": {0}},
		Email: sql.Null[string]{V: "nobody", Valid: true}, Price: decimal.NewFromInt(-1),
	}) {
		got = append(got, f.Pointer+" "+f.Message)
	}
	want := []string{
		"/title is required", "/dived/0/quantity must be at least 1", "/email must be an email address",
		"/price must be more than 0", "/lines/1/quantity must be at least 1", "/a~1b/x~0y/quantity must be at least 1",
	}
	if !slices.Equal(got, want) {
		t.Errorf("failures:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
	if got := New(nil).Struct(t.Context(), &order{base: base{"t"}, Price: decimal.NewFromInt(1)}); got != nil {
		t.Errorf("a valid order gave %v", got)
	}
}

func TestCheckFindsTagsThatWouldPanicLater(t *testing.T) {
	type misspelt struct {
		Fine string `validate:"required"`
		Name string `validate:"requird"`
	}
	type badParameter struct {
		Age *int `validate:"omitempty,min=x"`
	}
	type nested struct{ Inner []misspelt }
	for goType, want := range map[reflect.Type]string{
		reflect.TypeFor[misspelt](): "misspelt.Name", reflect.TypeFor[nested](): "misspelt.Name", reflect.TypeFor[badParameter](): "badParameter.Age",
	} {
		if err := New(nil).Check(goType); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), ".Fine") {
			t.Errorf("Check(%s) = %v; want it to name only %s", goType, err, want)
		}
	}
	if err := New(nil).Check(reflect.TypeFor[order]()); err != nil {
		t.Errorf("Check refused good tags: %v", err)
	}
}

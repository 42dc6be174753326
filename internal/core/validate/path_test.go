package validate

import (
	"slices"
	"strings"
	"testing"
)

func TestFailuresAreToldInTheClientsWords(t *testing.T) {
	type span struct {
		From int `json:"startsAt"`
		To   int `json:"endsAt" validate:"gtfield=From"`
	}
	type form struct {
		City   string           `json:"city" validate:"oneof='new york' paris"`
		Span   span             `json:"span"`
		Spans  []span           `json:"spans"`
		Last   int              `json:"last" validate:"gtecsfield=Span.From"`
		Least  int              `query:"min"`
		Most   int              `json:"most" validate:"nefield=Least"`
		Extra  int              `json:"extra" validate:"excluded_with=City"`
		Sizes  map[string]int   `json:"sizes" validate:"dive,gte=0"`
		Lines  map[string]line  `json:"lines" validate:"dive"`
		Series map[string][]int `json:"series" validate:"dive,dive,gte=0"`
	}
	var got []string
	for _, f := range New(nil).Struct(t.Context(), &form{
		Span: span{From: 2}, Spans: []span{{}}, Extra: 1, City: "x",
		Sizes: map[string]int{"size[cm].a][b": -1}, Lines: map[string]line{"a].b[0]": {}}, Series: map[string][]int{"x].y": {0, -1}},
	}) {
		got = append(got, f.Pointer+" "+f.Message)
	}
	want := []string{
		"/city must be one of: new york, paris", "/span/endsAt must be greater than startsAt", "/last must be at least span/startsAt",
		"/most must differ from min", "/extra must be left out, given the other values", "/sizes/size[cm].a][b must be at least 0",
		"/lines/a].b[0]/quantity must be at least 1", "/series/x].y/1 must be at least 0", "/spans/0/endsAt must be greater than startsAt",
	}
	if !slices.Equal(got, want) {
		t.Errorf("failures:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

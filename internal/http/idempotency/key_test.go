package idempotency

import (
	"strings"
	"testing"
)

func TestKeysAreReadQuotedOrBare(t *testing.T) {
	longest := strings.Repeat("k", MaxKeyLength)
	for header, want := range map[string]string{
		`"8e03978e-40d5-43e8"`: "8e03978e-40d5-43e8",
		`8e03978e-40d5-43e8`:   "8e03978e-40d5-43e8",
		" \tab+/cd== ":         "ab+/cd==",
		`" a, b; \"c\" \\"`:    ` a, b; "c" \`,
		`"` + longest + `"`:    longest,
	} {
		if got, err := ParseKey([]string{header}); got != want || err != nil {
			t.Errorf("%s: got %q, %v; want %q", header, got, err, want)
		}
	}
}

func TestAMalformedKeyIsRefusedWithItsFault(t *testing.T) {
	for header, want := range map[string]string{
		``:                                  "is empty",
		`""`:                                "is empty",
		`"`:                                 "no closing quote",
		`"a\"`:                              "no closing quote",
		`"a\`:                               "backslash",
		`"a\n"`:                             "backslash",
		`"a", "b"`:                          "after its closing quote",
		`"a";p=1`:                           "after its closing quote",
		`a,b`:                               "double quotes",
		`a b`:                               "double quotes",
		`a"`:                                "double quotes",
		"é":                                 "printable ASCII",
		"\"a\tb\"":                          "printable ASCII",
		"a\x7f":                             "printable ASCII",
		"a\xff":                             "printable ASCII",
		strings.Repeat("k", MaxKeyLength+1): "longer than 255",
	} {
		if got, err := ParseKey([]string{header}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %q, %v; want an error with %q", header, got, err, want)
		}
	}
	if _, err := ParseKey([]string{"a", "a"}); err == nil || !strings.Contains(err.Error(), "more than once") {
		t.Errorf("two headers: got %v", err)
	}
}

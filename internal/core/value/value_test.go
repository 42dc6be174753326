package value

import (
	"math/big"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"
)

func TestEqualNumbersHaveOneCanonicalText(t *testing.T) {
	for want, spellings := range map[string][]string{
		"25": {"25", "25.00", "+025", "2.5e1", "2500E-2"}, "0": {"0", "-0", "0.000", ".0", "0e5"},
		"-0.05": {"-.05", "-0.050", "-5e-2"}, "1200": {"1.2e3", "1200."},
	} {
		for _, text := range spellings {
			if got, ok := CanonicalDecimal(text); !ok || got != want {
				t.Errorf("CanonicalDecimal(%q) = %q, %v; want %q", text, got, ok, want)
			}
		}
	}
	for _, text := range []string{"", "-", ".", "1.2.3", "1x1", "NaN", "1e", "--1", " 1", "1e99999999"} {
		if got, ok := CanonicalDecimal(text); ok {
			t.Errorf("CanonicalDecimal(%q) = %q; want a refusal", text, got)
		}
	}
}

func TestDecimalsCompareByValue(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	draw := func() (string, *big.Rat) {
		text := strconv.Itoa(random.IntN(2001)-1000) + "e" + strconv.Itoa(random.IntN(9)-4)
		exact, _ := new(big.Rat).SetString(text)
		canonical, _ := CanonicalDecimal(text)
		return canonical, exact
	}
	for range 5000 {
		a, x := draw()
		b, y := draw()
		if got, want := CompareDecimals(a, b), x.Cmp(y); got != want {
			t.Fatalf("CompareDecimals(%s, %s) = %d; want %d", a, b, got, want)
		}
	}
}

func TestTuplesKeepTheirPartsApart(t *testing.T) {
	parts := []Value{OfText("a\x00b"), {}, OfInt(-7), OfFloat(1.5), Join([]Value{OfBool(true), OfText("")})}
	if got := Join(parts).Split(); !slices.Equal(got, parts) {
		t.Errorf("Split = %v; want %v", got, parts)
	}
	if Join([]Value{OfText("ab"), OfText("c")}) == Join([]Value{OfText("a"), OfText("bc")}) {
		t.Error("two different keys pack alike")
	}
	whole := Join([]Value{OfText("abc")}).S
	for cut := 1; cut < len(whole); cut++ {
		if got, ok := Unpack(whole[:cut]); ok {
			t.Errorf("Unpack of %d of %d bytes = %v; want a refusal", cut, len(whole), got)
		}
	}
}

func TestTimesAreReadInTheFormsOtherProgramsWrite(t *testing.T) {
	want := time.Date(2021, 3, 4, 5, 6, 7, 120e6, time.UTC)
	for _, text := range []string{
		"2021-03-04T05:06:07.12Z", "2021-03-04 05:06:07.120000", "2021-03-04 10:51:07.12+05:45", "2021-03-04 07:06:07.12+02",
		"2021-03-04 10:51:07.12 +0545 +0545 m=+0.001",
	} {
		if got, ok := ParseTime(text); !ok || !got.Equal(want) {
			t.Errorf("ParseTime(%q) = %v, %v; want %v", text, got, ok, want)
		}
	}
	if got, ok := ParseTime("04/03/2021"); ok {
		t.Errorf("ParseTime guessed %v for an ambiguous date", got)
	}
}

package jsonin

import (
	"fmt"
	"math"
	"reflect"
	"regexp"
	"strconv"
	"strings"

	"github.com/steward/steward/internal/core/value"
)

// maxDigits bounds a number's length and its exponent: 1e999999999 would cost a decimal type gigabytes.
const maxDigits = 1000

var numeral = regexp.MustCompile(`^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$`)

// exponent returns what follows the e of a numeral, or zero. One beyond the limit is given as just beyond it.
func exponent(number string) int {
	at := strings.LastIndexAny(number, "eE")
	if at < 1 || number[at-1] > '9' {
		return 0
	}
	n, _ := strconv.Atoi(number[at+1:]) // the nearest int, if it is out of range
	return max(-maxDigits-1, min(n, maxDigits+1))
}

func outsized(number string) bool {
	return len(number) > maxDigits || exponent(number) > maxDigits || exponent(number) < -maxDigits
}

// IsDecimal reports whether t is a number of arbitrary precision, which takes a numeral in a string too.
func IsDecimal(t reflect.Type) bool {
	_, scaled := reflect.PointerTo(t).MethodByName("Exponent")
	return t.Kind() == reflect.Struct && (scaled || t.PkgPath() == "math/big" || strings.HasSuffix(t.Name(), "Decimal"))
}

// setNumber stores a numeral in a value of a numeric kind, or says what is wrong with it.
func setNumber(text string, v reflect.Value) (complaint string) {
	bits := v.Type().Bits()
	if v.CanFloat() {
		f, complaint := parseFloat(text, bits)
		if complaint == "" && losesUnits(text, f, bits) {
			complaint = "is a whole number with more digits than this field can hold"
		}
		if complaint == "" {
			v.SetFloat(f)
		}
		return complaint
	}
	// Spreadsheets and JavaScript write integers as 3.0 and 1e3, and JSON Schema agrees that they are.
	if strings.ContainsAny(text, ".eE") {
		if text, _ = value.CanonicalDecimal(text); strings.Contains(text, ".") {
			return "must be a whole number"
		}
	}
	if v.CanInt() {
		n, err := strconv.ParseInt(text, 10, bits)
		if err != nil {
			return fmt.Sprintf("must be between %d and %d", int64(math.MinInt64)>>(64-bits), int64(math.MaxInt64)>>(64-bits))
		}
		v.SetInt(n)
		return ""
	}
	n, err := strconv.ParseUint(strings.TrimPrefix(text, "+"), 10, bits)
	if err != nil {
		return fmt.Sprintf("must be between 0 and %d", uint64(math.MaxUint64)>>(64-bits))
	}
	v.SetUint(n)
	return ""
}

// parseFloat refuses a number that is too large, and one that is so small that it would become zero.
func parseFloat(text string, bits int) (f float64, complaint string) {
	f, err := strconv.ParseFloat(text, bits)
	if err != nil || f == 0 && !writesAs(f, bits, text) {
		return 0, "is a number out of range"
	}
	return f, ""
}

// writesAs reports whether f, written as JSON is, has the value of the numeral.
func writesAs(f float64, bits int, text string) bool {
	const safe = 6 // digits that every float keeps
	if len(text) <= safe && !strings.ContainsAny(text, "eE") {
		return true
	}
	sent, _ := value.CanonicalDecimal(text)
	kept, _ := value.CanonicalDecimal(strconv.FormatFloat(f, 'g', -1, bits))
	return sent == kept
}

// losesUnits reports whether the numeral is a whole number, written out, and f is another. That is most likely a count
// or a key. A fraction is a measure, for which the nearest float is what its sender expects.
func losesUnits(text string, f float64, bits int) bool {
	if strings.ContainsAny(text, "eE") || math.Abs(f) < 1<<24 || writesAs(f, bits, text) {
		return false
	}
	sent, _ := value.CanonicalDecimal(text)
	return !strings.Contains(sent, ".") && sent != strconv.FormatFloat(f, 'f', 0, 64)
}

func isNumeric(k reflect.Kind) bool { return k >= reflect.Int && k <= reflect.Float64 }

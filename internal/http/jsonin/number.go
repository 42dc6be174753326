package jsonin

import (
	"fmt"
	"math"
	"math/big"
	"reflect"
	"regexp"
	"strconv"
	"strings"
)

// maxDigits bounds a number's length and its exponent: 1e999999999 would cost a decimal type gigabytes.
const maxDigits = 1000

var numeral = regexp.MustCompile(`^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$`)

func outsized(number string) bool {
	if len(number) > maxDigits {
		return true
	}
	at := strings.IndexAny(number, "eEpP")
	if at < 0 {
		return false
	}
	exponent, err := strconv.Atoi(number[at+1:])
	return err != nil || exponent > maxDigits || exponent < -maxDigits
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
		f, err := strconv.ParseFloat(text, bits)
		if err != nil {
			return "is a number out of range"
		}
		v.SetFloat(f)
		return ""
	}
	// Spreadsheets and JavaScript write integers as 3.0 and 1e3, and JSON Schema agrees that they are.
	if strings.ContainsAny(text, ".eE") {
		exact, ok := new(big.Rat).SetString(text)
		if !ok || !exact.IsInt() {
			return "must be a whole number"
		}
		text = exact.Num().String()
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

func isNumeric(k reflect.Kind) bool { return k >= reflect.Int && k <= reflect.Float64 }

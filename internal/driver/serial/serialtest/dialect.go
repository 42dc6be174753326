package serialtest

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

var dialectTests = map[string]func(DB){
	"InFindsExactlyItsValuesAtAnyLength": func(db DB) {
		for kind, values := range samples {
			table := "of_" + strings.ToLower(kind.String())
			db.fill(table, driver.Column{Kind: kind, Bits: 64, Scale: 6}, values...)
			for i, v := range values {
				for _, n := range []int{1, 3, 20, 1500, 17_000} {
					db.Gives(strconv.Itoa(i+1), func(bind driver.Bind) string {
						return "SELECT id FROM " + table + " WHERE " + db.In(table+".v", slices.Repeat([]value.Value{v}, n), bind)
					})
				}
			}
		}
	},

	"InTakesAHundredThousandValues": func(db DB) {
		ids, names := each(value.OfInt, Sequence(100_000)...), each(value.OfText, Names(100_000)...)
		db.fill("many", Name, names[:20_000]...)
		for column, values := range map[string][]value.Value{"id": ids, "v": names} {
			db.Gives("19990", func(bind driver.Bind) string {
				return "SELECT count(*) FROM many WHERE " + db.In(column, values[10:], bind)
			})
			db.Gives("10", func(bind driver.Bind) string {
				return "SELECT count(*) FROM many WHERE NOT (" + db.In(column, values[10:], bind) + ")"
			})
		}
	},

	"InHasFewDistinctTexts": func(db DB) {
		ids, texts := each(value.OfInt, Sequence(60_000)...), map[string]bool{}
		for n := 1; n < len(ids); n += 1 + n/4 {
			texts[db.In("id", ids[:n], func(value.Value) string { return "?" })] = true
		}
		if len(texts) > 16 {
			db.T.Errorf("%d texts", len(texts))
		}
	},

	"ValuesCompareAndSortByValueWithNullLast": func(db DB) {
		for kind, values := range samples {
			table := "of_" + strings.ToLower(kind.String())
			db.fill(table, driver.Column{Kind: kind, Bits: 64, Scale: 6}, append(slices.Clone(values), value.Value{})...)
			v, order := db.Comparable("v", kind), each(value.OfInt, Sequence(len(values)+1)...)
			db.Shows("SELECT id FROM "+table+" ORDER BY "+db.Order(v, false, true), Text(order))
			slices.Reverse(order)
			db.Shows("SELECT id FROM "+table+" ORDER BY "+db.Order(v, true, true), Text(order))
			for i, limit := range values {
				db.Gives(strconv.Itoa(i), func(bind driver.Bind) string {
					return "SELECT count(*) FROM " + table + " WHERE " + v + " < " + bind(limit)
				})
			}
		}
	},

	"MatchIsLiteralAndMindsCaseUnlessFolded": func(db DB) {
		db.fill("words", Name, each(value.OfText, "École", "école ", "ecole", "50%_!\\", "", "500x")...)
		for m, want := range map[driver.Match]string{
			{Text: "cole"}:                        "1 2 3",
			{Text: "É"}:                           "1",
			{Text: "É", Fold: true, Prefix: true}: "1 2",
			{Text: "cole", Prefix: true}:          "",
			{Text: "cole", Suffix: true}:          "1 3",
			{Text: "ÉCOLE", Fold: true, Prefix: true, Suffix: true}: "1",
			{Text: "école", Prefix: true, Suffix: true}:             "",
			{Text: "0%_"}:                          "4",
			{Text: "!\\", Suffix: true}:            "4",
			{Text: "", Suffix: true}:               "1 2 3 4 5 6",
			{Text: "", Prefix: true}:               "1 2 3 4 5 6",
			{Text: "", Prefix: true, Suffix: true}: "5",
		} {
			db.Gives(want, func(bind driver.Bind) string {
				return "SELECT id FROM words WHERE " + db.Match("v", m, bind) + " ORDER BY id"
			})
		}
	},

	"DecimalsAreExactInOwnAndForeignColumns": func(db DB) {
		for table, sqlType := range map[string]string{"own": "", "theirs": "DECIMAL(10,2)"} {
			db.fill(table, driver.Column{Kind: value.Decimal, Type: sqlType}, append(each(decimal, "0.1", "0.2", "10", "9.99"), value.Value{})...)
			equals := func(want, from string, expr func(driver.Bind) string) {
				db.T.Helper()
				got, err := db.Query(func(bind driver.Bind) string { return "SELECT " + expr(bind) + " FROM " + table + from })
				db.Must(err)
				if text, _ := value.CanonicalDecimal(Text(got)); text != want {
					db.T.Errorf("%s: got %v, want %s", table, got, want)
				}
			}
			for function, want := range map[string]string{"SUM": "20.29", "MAX": "10", "MIN": "0.1"} {
				equals(want, "", func(driver.Bind) string { return db.Aggregate(function, "v", value.Decimal) })
			}
			for operator, want := range map[string]string{"+": "0.3", "-": "-0.1", "*": "0.02"} {
				equals(want, " WHERE id = 1", func(bind driver.Bind) string {
					return db.Arithmetic("v", operator, bind(decimal("0.2")), value.Decimal)
				})
			}
			db.Shows("SELECT "+db.Aggregate("SUM", "v", value.Decimal)+" FROM "+table+" WHERE id > 9", "NULL")
			db.Gives("1 3", func(bind driver.Bind) string {
				return "SELECT id FROM " + table + " WHERE " + db.In("v", each(decimal, "0.1", "10"), bind) + " ORDER BY id"
			})
		}
	},

	"AverageHasFullPrecision": func(db DB) {
		db.fill("numbers", Version, each[int64](value.OfInt, 0, 0, 1)...)
		db.Shows("SELECT "+db.Aggregate("AVG", "v", value.Int)+" FROM numbers", "0.3333333333333333")
	},

	"IntegerOverflowIsInvalid": func(db DB) {
		db.fill("numbers", Version, value.OfInt(math.MaxInt64))
		_, err := db.Query(func(bind driver.Bind) string {
			return "SELECT " + db.Arithmetic("v", "+", bind(value.OfInt(1)), value.Int) + " FROM numbers"
		})
		db.Fails(err, driver.Invalid)
	},
}

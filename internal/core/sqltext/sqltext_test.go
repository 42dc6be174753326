package sqltext

import (
	"fmt"
	"strings"
	"testing"

	"github.com/steward/steward/internal/core/value"
)

var sample = Row{Get: func(name string) (value.Value, bool) {
	v, known := map[string]value.Value{
		"n": value.OfInt(3), "yes": value.OfBool(true), "no": value.OfBool(false), "s": value.OfText(" Éa"), "none": {},
		"price": {Kind: value.Decimal, S: "20.5"}, "early": {Kind: value.Time, N: 1}, "late": {Kind: value.Time, N: 2},
	}[name]
	return v, known
}}

func TestEvalFollowsSQLAndSaysWhenItCannotTell(t *testing.T) {
	for want, expressions := range map[string][]string{
		"true": {"yes AND NOT no", "n IN (1, 3)", "n NOT BETWEEN -1 AND 2", "price < 100", "n = '3'", "none IS NULL", "none IS NOT TRUE", "no = 'f'", "yes = 1",
			"early <= late", "n IS DISTINCT FROM none", "none IS none", "unknown OR yes", "(s)::text = ANY ((ARRAY['x'::character varying, ' Éa'])::text[])"},
		"false":   {"n <> 3", "n <> ALL (ARRAY[3, 4])", "none AND no", "no AND s ILIKE 'a%'", "s = ' éa'", "n IS NULL"},
		"NULL":    {"none = 1", "NOT none", "n NOT IN (1, NULL)", "none OR no", "lower(none)", "nullif(n, 3)", "CASE WHEN no THEN 1 END"},
		`"éa"`:    {"lower(trim(s))", "coalesce(none, 'éa')", "CASE WHEN none THEN 'x' WHEN yes THEN 'éa' ELSE 'y' END"},
		"unknown": {"unknown = 1", "unknown AND yes", "s < 'b'", "early > '2020-01-01'", "n + 1 = 4", "early::date", "length(s)", "no AND s ILIKE 'a' OR yes", "n ="},
	} {
		for _, text := range expressions {
			got := "unknown"
			if v, known := sample.Eval(Parse(text)); known {
				got = v.String()
			}
			if got != want {
				t.Errorf("%s is %s, want %s", text, got, want)
			}
		}
	}
	if v, _ := (Row{Get: sample.Get, ASCII: true}).Eval(Parse("upper(lower(s))")); v.S != " ÉA" {
		t.Errorf("SQLite's folding gives %v", v)
	}
	if v, _ := sample.Key(Parse("upper(s) COLLATE NOCASE")); v.S != " Éa" {
		t.Errorf("NOCASE gives %v", v)
	}
}

func TestConditionsAreToldApartOnlyWhenThatIsSure(t *testing.T) {
	m := Matcher{Column: func(name string) (exists, boolean bool) { return len(name) == 1, name == "f" }}
	for want, pairs := range map[Likeness][]string{
		Same: {"f ~ (f = true)", "NOT f ~ f = 0", "a IN (1, 2) ~ a = 2 OR (a = 1)", "NOT (a < 1 OR b IS NULL) ~ b IS NOT NULL AND 1 <= a", `a > -1.50 ~ ("a" > '-1.5'::numeric)`,
			"x ILIKE 'a' ~ X  ilike 'a'"},
		Unsure:    {"a > '2020-01-01' ~ a > '2020-01-01 00:00:00'::timestamp without time zone", "a ILIKE 'x' ~ a ~~* 'x'::text"},
		Different: {"a ~ a = 1", "a = 'x' ~ a = 'X'", "a > 0 ~ a >= 0", "a AND b OR c ~ a AND (b OR c)", "f IS TRUE ~ f", "odd(a) ~ odd(b)", "lower(a) = b ~ a = b"},
	} {
		for _, pair := range pairs {
			a, b, _ := strings.Cut(pair, " ~ ")
			if got := m.Conditions(Parse(a), Parse(b)); got != want {
				t.Errorf("%s: got %d, want %d", pair, got, want)
			}
		}
	}
}

func TestATablesClausesAreReadPastQuotesAndComments(t *testing.T) {
	table := ParseTable("CREATE TABLE `a (` (`check` text DEFAULT 'x\\', y' CHECK (`check` <> _utf8mb4'it\\'s'), -- b, c\n"+
		"b int, CONSTRAINT `n` CHECK (b > 0), FOREIGN KEY (`b`) REFERENCES `s`.`p` (`id`) ON DELETE SET NULL ON UPDATE CASCADE)", MySQL)
	var got []string
	table.Checks(func(name, condition string) { got = append(got, name+":"+condition) })
	references := table.References([]string{"B"}, "p").In(table.Text)
	got = append(got, table.Column("b").In(table.Text), Scan(references, MySQL).SetDeleteRule(references, "ON DELETE CASCADE"))
	want := "[:\"check\" <> 'it''s' n:b > 0 b int REFERENCES `s`.`p` (`id`) ON DELETE CASCADE ON UPDATE CASCADE]"
	if fmt.Sprint(got) != want {
		t.Errorf("\n got %v\nwant %s", got, want)
	}
}

// A database may hold any text, and no reading of it may panic or hang.
func FuzzAnyTextIsRead(f *testing.F) {
	for _, text := range []string{"", "(", "if(", "if()", "a::", "a collate", "case when", "a = any(1)", "a in ()", "'", "/*", "(check(), foreign key, references)", "a and", "- -"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		e := Parse(text)
		sample.Key(e)
		e.Columns()
		e.Guarded()
		_ = CheckFragment(text)
		ParseTable(text, SQLite).Checks(func(string, string) {})
		if like := (Matcher{Column: func(string) (bool, bool) { return true, false }}).Conditions(e, Parse(text)); like != Same {
			t.Errorf("%q is unlike itself", text)
		}
	})
}

package mysqldriver

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/steward/steward/internal/core/sqltext"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// index returns the clauses that make an index on some of these columns. MariaDB indexes nothing but columns, so an
// expression becomes a hidden virtual one. So does the condition of a unique index: it is NULL for the rows outside, and
// NULL clashes with nothing. An index that is not unique loses no meaning by covering every row.
func (b backend) index(columns sqltext.Table, index driver.Index) (clauses []string, err error) {
	var terms []string
	texts := 0
	for _, term := range index.Terms {
		if source, _ := sourceOf(term); lengthOf(columns.Column(source)) > 0 {
			texts++
		}
	}
	for i, term := range index.Terms {
		source, known := sourceOf(term)
		definition := columns.Column(source)
		if term.Column == "" {
			if known = known && definition != nil && holdsConstants(definition, term.Expression); !known {
				return nil, fmt.Errorf("the index %s is on %s, which needs a virtual column here, and its type cannot be told; "+
					"map a generated field with type=TYPE AS (expression), and index that", index.Name, term.Expression)
			}
			term.Column = hiddenName(index, strconv.Itoa(i+1))
			clause, err := b.hidden(term.Column, definition[1:definition.TypeEnd(true)].In(columns.Text), term.Expression)
			if err != nil {
				return nil, fmt.Errorf("the index %s %w", index.Name, err)
			}
			clauses = append(clauses, clause)
		}
		if index.Unique && b.tooLong(lengthOf(definition)*texts) {
			name := hiddenName(index, "digest"+strconv.Itoa(i+1))
			clauses, term.Column = append(clauses, b.Quote(name)+" BINARY(32) AS ("+digest(b.Quote(term.Column))+") VIRTUAL INVISIBLE"), name
		}
		text := b.Quote(term.Column)
		// A unique index on a prefix would refuse values that differ after it.
		if !index.Unique && lengthOf(definition) > indexChars/max(1, texts) {
			text += fmt.Sprintf("(%d)", min(255, indexChars/texts))
		}
		if term.Descending {
			text += " DESC"
		}
		terms = append(terms, text)
	}
	head := "INDEX "
	if index.Unique {
		head = "UNIQUE INDEX "
	}
	if index.Unique && index.Where != "" {
		name := hiddenName(index, "where")
		clause, err := b.hidden(name, "TINYINT", "IF("+index.Where+", 1, NULL)")
		if err != nil {
			return nil, fmt.Errorf("the index %s %w", index.Name, err)
		}
		clauses, terms = append(clauses, clause), append(terms, b.Quote(name))
	}
	if index.Name != "" {
		head += b.Quote(index.Name) + " "
	}
	return append(clauses, head+"("+strings.Join(terms, ", ")+")"), nil
}

// tooLong reports whether a unique index on so many characters must be on digests. MariaDB sees to that itself.
func (b backend) tooLong(characters int) bool {
	const most = 3072 / 4
	return !b.mariaDB && characters > most
}

// digestLongUniques turns the unique keys that are too long into indexes, which can be on digests.
func (b backend) digestLongUniques(t driver.Table, columns sqltext.Table) driver.Table {
	uniques := t.Uniques
	t.Uniques = nil
	for _, unique := range uniques {
		characters := 0
		for _, name := range unique {
			characters += lengthOf(columns.Column(name))
		}
		if b.tooLong(characters) {
			index := driver.IndexOn(unique...)
			index.Name, index.Unique = driver.FitName(strings.Join(unique, "_")), true
			t.Indexes = append(slices.Clip(t.Indexes), index)
		} else {
			t.Uniques = append(t.Uniques, unique)
		}
	}
	return t
}

func hiddenName(index driver.Index, part string) string {
	return driver.FitName(index.Name + "$" + part)
}

func (b backend) hidden(name, sqlType, expression string) (string, error) {
	expression, err := b.expression(expression)
	return b.Quote(name) + " " + sqlType + " AS (" + expression + ") VIRTUAL INVISIBLE", err
}

func (b backend) check(check driver.Check) (string, error) {
	condition, err := b.expression(check.Condition)
	if err != nil {
		return "", fmt.Errorf("the check %s %w", check.Name, err)
	}
	return "CONSTRAINT " + b.Quote(check.Name) + " CHECK (" + condition + ")", nil
}

// expression refuses the standard SQL that this server would take for something else.
func (b backend) expression(sql string) (string, error) {
	for _, t := range sqltext.Scan(sql, sqltext.Standard) {
		switch {
		case t.Is("||"):
			return "", errors.New("has ||, which means OR here; use OR or concat()")
		case t.Is("#"):
			return "", errors.New("has #, which begins a comment here; remove it")
		case t.Kind == sqltext.String && strings.Contains(t.Text, `\`):
			return "", errors.New("has a backslash, whose meaning depends on the sql_mode; use char(92), or [.] in a pattern")
		}
	}
	return driver.Requote(b, sql), nil
}

// sourceOf returns the column whose type holds every value of a term, and false if there is none that is sure to.
func sourceOf(term driver.Term) (string, bool) {
	if term.Column != "" {
		return term.Column, true
	}
	for e := sqltext.Parse(term.Expression); ; e = e.Args[0] {
		switch {
		case e.Op == sqltext.Column:
			return e.Text, true
		case e.Op != sqltext.Call:
			return "", false
		case len(e.Args) == 1 && slices.Contains([]string{"lower", "upper", "trim", "ltrim", "rtrim"}, e.Text):
		case len(e.Args) == 2 && (e.Text == "nullif" || e.Text == "coalesce" && e.Args[1].Op == sqltext.Constant):
		default:
			return "", false
		}
	}
}

// holdsConstants reports whether a column's type holds the constants that coalesce may put in its place. A virtual
// column would cut or clamp one that it does not.
func holdsConstants(definition sqltext.Tokens, expression string) bool {
	for e := sqltext.Parse(expression); e.Op == sqltext.Call; e = e.Args[0] {
		if e.Text != "coalesce" {
			continue
		}
		switch v, length := e.Args[1].Value, lengthOf(definition); {
		case v.Kind == value.Text && length > 0 && utf8.RuneCountInString(v.S) <= length:
		case v.Kind == value.Text && definition.At(1).Is("date", "datetime"):
		case v.Kind == value.Int && length == 0 && v.N == int64(int8(v.N)) && (v.N >= 0 || definition.Find("unsigned") < 0):
		default:
			return false
		}
	}
	return true
}

// lengthOf returns about the most characters or bytes that a column's definition allows, or zero if it is for neither.
func lengthOf(definition sqltext.Tokens) int {
	switch name := strings.ToLower(definition.At(1).Text); {
	case strings.HasSuffix(name, "char"), strings.HasSuffix(name, "binary"):
		n, _ := strconv.Atoi(definition.Inside(2).At(0).Text)
		return max(1, n)
	case strings.HasSuffix(name, "text"), strings.HasSuffix(name, "blob"):
		return 1 << 16
	}
	return 0
}

package model

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/sqltext"
	"github.com/steward/steward/internal/driver"
)

// AddIndex declares an index. Each of its terms is a column or an expression, which DESC may follow.
func (k *Type) AddIndex(name string, terms []string, unique bool, where string) error {
	index := driver.Index{Name: name, Unique: unique}
	problems := []error{k.checkConstraintName(name)}
	if len(terms) == 0 {
		problems = append(problems, errors.New("has no Columns; list at least one"))
	}
	for _, text := range terms {
		term, err := k.readTerm(text)
		if err == nil && slices.ContainsFunc(index.Terms, func(other driver.Term) bool {
			return other.Column == term.Column && other.Expression == term.Expression
		}) {
			err = errors.New("is there twice; keep one")
		}
		index.Terms, problems = append(index.Terms, term), append(problems, about(fmt.Sprintf("is on %q, which", text), err))
	}
	if where != "" {
		var err error
		index.Where, err = k.readSQL(where)
		problems = append(problems, about("has a Where that", err))
	}
	if err := k.blame("index", name, problems); err != nil {
		return err
	}
	if k.indexes = append(k.indexes, index); unique {
		k.UniqueKeys = append(k.UniqueKeys, k.declaredUnique(index))
	}
	return nil
}

// AddCheck declares a check constraint.
func (k *Type) AddCheck(name, condition string) error {
	condition, err := k.readSQL(condition)
	if err := k.blame("check", name, []error{k.checkConstraintName(name), about("has a Condition that", err)}); err != nil {
		return err
	}
	k.checks = append(k.checks, driver.Check{Name: name, Condition: condition})
	return nil
}

func about(subject string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s %w", subject, err)
}

func (k *Type) blame(what, name string, problems []error) error {
	for i, err := range problems {
		problems[i] = about(fmt.Sprintf("the %s %q of %s", what, name, k.Name), err)
	}
	return errors.Join(problems...)
}

func (k *Type) checkConstraintName(name string) error {
	same := func(other string) bool { return strings.EqualFold(name, other) }
	switch {
	case k.View:
		return errors.New("is on a view, which is neither created nor written; remove it")
	case name == "":
		return errors.New("has no Name; give it one, by which errors and migrations can know it")
	case slices.ContainsFunc(k.indexes, func(i driver.Index) bool { return same(i.Name) }),
		slices.ContainsFunc(k.checks, func(c driver.Check) bool { return same(c.Name) }):
		return errors.New("has the name of another index or check; rename one")
	}
	return mapping.CheckName(name)
}

// checkIndexNames refuses names that clash where a schema's tables and indexes share one set of them.
func (m *Model) checkIndexNames() error {
	if m.dialect.Traits().Name == "mysql" {
		return nil
	}
	var problems []error
	taken := map[string]string{}
	for _, t := range m.Tables() {
		taken[strings.ToLower(t.Name)] = "the table " + t.Name
	}
	for _, k := range m.Types {
		for _, index := range k.indexes {
			name, this := strings.ToLower(k.Table[:strings.IndexByte(k.Table, '.')+1]+index.Name), fmt.Sprintf("the index %q of %s", index.Name, k.Name)
			if other := taken[name]; other != "" {
				problems = append(problems, fmt.Errorf("%s has the name of %s, which this database does not allow; rename it", this, other))
			}
			taken[name] = this
		}
	}
	return errors.Join(problems...)
}

func (k *Type) readTerm(text string) (term driver.Term, err error) {
	tokens := sqltext.Scan(text, sqltext.Standard)
	if last := tokens.At(len(tokens) - 1); k.Column(text) == nil && len(tokens) > 1 && last.Is("asc", "desc") {
		term.Descending, tokens, text = last.Is("desc"), tokens[:len(tokens)-1], strings.TrimSpace(text[:last.Start])
	}
	if c := k.columnNamed(text); c != nil {
		term.Column = c.Name
		return term, nil
	}
	if term.Expression, err = k.readSQL(text); err != nil {
		return term, err
	}
	switch e := sqltext.Parse(term.Expression); {
	case e.Op == sqltext.Column:
		term.Column, term.Expression = k.columnNamed(e.Text).Name, ""
	case e.Op == sqltext.Opaque && (tokens.Find("nulls") > 0 || len(tokens) == 2):
		err = errors.New("has an option other than DESC; leave it out here, and create the index in a migration")
	}
	return term, err
}

// readSQL checks an expression, and quotes the columns that a database would not find as they are written.
func (k *Type) readSQL(text string) (string, error) {
	if err := sqltext.CheckFragment(text); err != nil {
		return "", err
	}
	sure := sqltext.Parse(text).Columns()
	for _, name := range sqltext.Names(text) {
		if name.Kind == sqltext.Name { // SQLite would take one that is no column for a string
			sure = append(sure, name.Text)
		}
	}
	for _, name := range sure {
		switch field := k.Field(name); {
		case k.columnNamed(name) != nil:
		case field != nil:
			return "", fmt.Errorf("names the field %s; use its column, %s", name, field.Name)
		default:
			return "", fmt.Errorf("names %s, and no field maps such a column; use one of %s, and put text in single quotes",
				name, strings.Join(mapping.Names(k.Columns), ", "))
		}
	}
	if k.columnsIn(text) == nil {
		return "", fmt.Errorf("uses no column; use one of %s", strings.Join(mapping.Names(k.Columns), ", "))
	}
	return sqltext.Rewrite(strings.TrimSpace(text), func(name sqltext.Token) string {
		if c := k.columnNamed(name.Text); slices.Contains(sure, name.Text) && (name.Kind == sqltext.Name || c.Name != strings.ToLower(c.Name)) {
			return `"` + strings.ReplaceAll(c.Name, `"`, `""`) + `"`
		}
		return ""
	}), nil
}

// columnNamed ignores case, in which no two columns of a type differ.
func (k *Type) columnNamed(name string) *mapping.Column {
	for _, c := range k.Columns {
		if strings.EqualFold(c.Name, name) {
			return c
		}
	}
	return nil
}

// columnsIn returns the columns that some expressions use, each once.
func (k *Type) columnsIn(expressions ...string) (columns []*mapping.Column) {
	for _, text := range expressions {
		for _, name := range sqltext.Names(text) {
			if c := k.columnNamed(name.Text); c != nil && !slices.Contains(columns, c) {
				columns = append(columns, c)
			}
		}
	}
	return columns
}

// termsOf returns each of an index's terms as an expression.
func termsOf(index driver.Index) []string {
	terms := make([]string, len(index.Terms))
	for i, term := range index.Terms {
		if terms[i] = term.Expression; term.Column != "" {
			terms[i] = `"` + strings.ReplaceAll(term.Column, `"`, `""`) + `"`
		}
	}
	return terms
}

// Violated returns the name and the columns of the declared index or check that a failure is about, if it is about one.
func (k *Type) Violated(failure *driver.Error) (name string, columns []*mapping.Column) {
	for _, check := range k.checks {
		if failure.Class == driver.Constraint && strings.EqualFold(check.Name, failure.Constraint) {
			return check.Name, k.columnsIn(check.Condition)
		}
	}
	if failure.Class != driver.Duplicate {
		return "", nil
	}
	// SQLite names only the columns of a plain index.
	var alike []driver.Index
	for _, index := range k.indexes {
		switch {
		case !index.Unique:
		case strings.EqualFold(index.Name, failure.Constraint):
			return index.Name, k.columnsIn(termsOf(index)...)
		case failure.Constraint == "" && index.Plain() && slices.Equal(index.Leading(), failure.Columns):
			alike = append(alike, index)
		}
	}
	tagged := func(columns []*mapping.Column) bool { return slices.Equal(mapping.Names(columns), failure.Columns) }
	if len(alike) != 1 || tagged(k.Key) || slices.ContainsFunc(k.Uniques, tagged) {
		return "", nil
	}
	return alike[0].Name, k.columnsIn(termsOf(alike[0])...)
}

package query

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// fragment is SQL that the user wrote, split at its placeholders.
type fragment struct {
	text []string        // one more than args
	args [][]value.Value // a slice gives several values
}

// Fragment returns SQL in which each ? outside quotes and comments stands for an argument, and ?? for a question mark.
// An argument that is a slice stands for its elements, with commas between them, unless it is where an array goes.
func Fragment(sql string, args []any) Node {
	if strings.ContainsRune(sql, 0) || strings.TrimSpace(sql) == "" {
		return &Invalid{errors.New("the SQL is empty or holds a NUL character")}
	}
	f := &fragment{text: splitAtPlaceholders(sql)}
	if len(f.text)-1 != len(args) {
		return &Invalid{fmt.Errorf("the SQL %q has %d placeholders but %d arguments; write ? for each argument", sql, len(f.text)-1, len(args))}
	}
	for i, arg := range args {
		values, err := valuesAt(arg, f.text[i], f.text[i+1])
		if err != nil {
			return &Invalid{fmt.Errorf("argument %d of the SQL %q %w", i+1, sql, err)}
		}
		f.args = append(f.args, values)
	}
	return f
}

// These match the text before and after a placeholder where an array or a JSON document goes, and after one that is an interval.
var (
	beforeOne     = regexp.MustCompile(`(?i)(?:\b(?:any|all|some|cast|unnest|cardinality|json_each|json_table)\s*\(|&&|@>|<@|\?[|&])\s*$`)
	afterOne      = regexp.MustCompile(`(?i)^\s*(?:&&|@>|<@|::\s*(?:jsonb?\b|[\w ."]+(?:\([\d, ]+\))?\[\]))`)
	afterInterval = regexp.MustCompile(`(?i)^\s*(?:::|as\s)\s*interval\b`)
)

// valuesAt returns what an argument stands for between two pieces of SQL.
func valuesAt(arg any, before, after string) ([]value.Value, error) {
	values, isList, err := valuesOf(arg)
	switch {
	case err != nil:
		return nil, err
	case isList && (beforeOne.MatchString(before) || afterOne.MatchString(after)):
		return []value.Value{value.OfList(values)}, nil
	case values == nil:
		return nil, errors.New("is an empty list, which SQL cannot write; use In or NotIn")
	}
	for i, v := range values {
		// With no column beside it, PostgreSQL could take a duration for a narrower number.
		if v.Form == value.Duration && !afterInterval.MatchString(after) {
			values[i].Form = value.Plain
		}
	}
	return values, nil
}

// valuesOf returns the value of arg, or if that is a list, its elements and theirs.
func valuesOf(arg any) (values []value.Value, isList bool, _ error) {
	if arg == nil {
		return []value.Value{{}}, false, nil
	}
	list := reflect.ValueOf(arg)
	switch codec, err := mapping.NewCodec(list.Type()); {
	case err == nil && (codec.Kind != value.List || list.Kind() != reflect.Slice):
		v, err := codec.Encode(arg)
		return []value.Value{v}, false, err
	case list.Kind() != reflect.Slice:
		return nil, false, fmt.Errorf("is a %T, which cannot be bound", arg)
	}
	for i := range list.Len() {
		more, _, err := valuesOf(list.Index(i).Interface())
		if err != nil {
			return nil, true, err
		}
		values = append(values, more...)
	}
	return values, true, nil
}

func splitAtPlaceholders(sql string) []string {
	var pieces []string
	var piece strings.Builder
	for sql != "" {
		take := 1
		switch {
		case strings.HasPrefix(sql, "??"):
			sql = sql[1:]
		case sql[0] == '?':
			pieces, sql = append(pieces, piece.String()), sql[1:]
			piece.Reset()
			continue
		case sql[0] == '\'' || sql[0] == '"' || sql[0] == '`':
			take = through(sql, 1, sql[:1])
		case strings.HasPrefix(sql, "--"):
			take = through(sql, 2, "\n")
			if sql[take-1] != '\n' { // or the comment would swallow what follows the fragment
				sql, take = sql+"\n", take+1
			}
		case strings.HasPrefix(sql, "/*"):
			take = through(sql, 2, "*/")
		}
		piece.WriteString(sql[:take])
		sql = sql[take:]
	}
	return append(pieces, piece.String())
}

// through returns the length of sql up to and including the first closer after start.
func through(sql string, start int, closer string) int {
	if i := strings.Index(sql[start:], closer); i >= 0 {
		return start + i + len(closer)
	}
	return len(sql)
}

func (f *fragment) sql(w *writer, _ string) string { return "(" + f.bare(w) + ")" }

func (f *fragment) bare(w *writer) string {
	w.Opaque, w.Nested = true, true
	var out strings.Builder
	for i, values := range f.args {
		out.WriteString(f.text[i])
		for j, v := range values {
			if j > 0 {
				out.WriteString(", ")
			}
			out.WriteString(w.argument(v))
		}
	}
	out.WriteString(f.text[len(f.args)])
	return out.String()
}

// argument binds a value so that it has the type it would have as a literal. PostgreSQL's integer parameters are bigints,
// which functions such as substr and round do not take.
func (w *writer) argument(v value.Value) string {
	text := Value{v}.sql(w, "")
	if v.Kind == value.Int && v.Form == value.Plain && v.N == int64(int32(v.N)) && w.Traits().Name == "postgresql" {
		return "CAST(" + text + " AS integer)"
	}
	return text
}

// Raw writes a Fragment as a whole statement.
func Raw(env Env, n Node) (Statement, error) {
	w := newWriter(env)
	if f, ok := n.(*fragment); ok {
		return w.finish(f.bare(w))
	}
	return w.finish(w.node(n, ""))
}

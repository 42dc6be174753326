package driver

import (
	"regexp"
	"slices"
	"strings"
)

var sqlComment = regexp.MustCompile(`--[^\n]*|(?s:/\*.*?\*/)`)

// Assigns reports whether the body of a trigger has a statement that assigns to a column, written with this prefix.
// It reads the text and does not run it, so an assignment under a condition counts.
func Assigns(body, prefix, column string) bool {
	target := regexp.QuoteMeta(prefix) + "[\"`\\[]?" + regexp.QuoteMeta(column) + "[\"`\\]]?"
	pattern := `(?i)(?:^|[;,]|\b(?:begin|then|else|loop|set)\b)\s*` + target + `\s*:?=` + // not a comparison, which follows IF or AND
		`|\binto\s+(?:strict\s+)?(?:[\w."]+\s*,\s*)*` + target + `(?:\W|$)`
	assignment, err := regexp.Compile(pattern)
	return err == nil && assignment.MatchString(strings.TrimSpace(sqlComment.ReplaceAllString(body, " ")))
}

var foldedColumn = regexp.MustCompile("(?i)^\\s*(?:lower|upper)\\s*\\(\\s*[\"`\\[]?([^\"`\\]():]+?)[\"`\\]]?(?:::text)?\\s*\\)\\s*$")

// AddFoldedUnique records a unique index, given the text of each term, if all its expressions are such as lower(email).
// An empty name among its columns stands for an expression.
func (t *LiveTable) AddFoldedUnique(columns, terms []string) {
	if len(terms) != len(columns) {
		return
	}
	columns = slices.Clone(columns)
	for i, term := range terms {
		if match := foldedColumn.FindStringSubmatch(term); match != nil {
			columns[i] = match[1]
		}
	}
	if !slices.Contains(columns, "") {
		t.FoldedUniques = append(t.FoldedUniques, columns)
	}
}

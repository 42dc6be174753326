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

// Updated returns the columns of a live table that the UPDATE statements in a trigger's body assign to.
func Updated(body, table string, columns []LiveColumn) (names []string) {
	name := regexp.QuoteMeta(strings.ToValidUTF8(table, ""))
	updates := regexp.MustCompile(`(?is)\bupdate\s+(?:only\s+|or\s+\w+\s+)?(?:\S+\.)?\W?` + name + `\W?\s+(?:(?:as\s+)?\w+\s+)??(set\b[^;]*)`)
	for _, update := range updates.FindAllStringSubmatch(sqlComment.ReplaceAllString(body, " "), -1) {
		assignments := qualifier.ReplaceAllString(update[1], "")
		for _, c := range columns {
			if Assigns(assignments, "", c.Name) && !slices.Contains(names, c.Name) {
				names = append(names, c.Name)
			}
		}
	}
	return names
}

var qualifier = regexp.MustCompile("[\\w`]+\\.")

// Assigned returns the columns of a live table that a trigger's body assigns to in the new row.
func Assigned(body string, columns []LiveColumn) (names []string) {
	lower := strings.ToLower(body)
	for _, c := range columns {
		if strings.Contains(lower, strings.ToLower(c.Name)) && Assigns(body, "NEW.", c.Name) {
			names = append(names, c.Name)
		}
	}
	return names
}

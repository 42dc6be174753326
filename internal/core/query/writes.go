package query

import "regexp"

var (
	quotedText = regexp.MustCompile(`'[^']*'|"[^"]*"|` + "`[^`]*`" + `|--[^\n]*|(?s:/\*.*?\*/)`)
	// A statement begins the text, follows a WITH clause, or is in the parentheses of one.
	storingVerb = regexp.MustCompile(`(?i)(?:^|[()])\s*(?:(?:UPDATE|INSERT)\s+\w|(?:MERGE|REPLACE)\s+INTO\b)|^\s*REPLACE\b`)
)

// Stores reports whether a user's statement inserts or updates rows.
func Stores(sql string) bool {
	return storingVerb.MatchString(quotedText.ReplaceAllStringFunc(sql, func(text string) string {
		if text[0] == '-' || text[0] == '/' {
			return " "
		}
		return " quoted "
	}))
}

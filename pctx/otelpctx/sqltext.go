package otelpctx

import (
	"slices"
	"strings"
)

const (
	maxText    = 4096 // a statement of many rows can run to megabytes
	maxSummary = 255
)

// describeSQL returns a statement without its literals and comments, and a summary such as "UPDATE orders".
func describeSQL(sql, system string) (text, summary string) {
	var out strings.Builder
	var s summarizer
	for sql != "" && out.Len() < maxText {
		n, kind := nextToken(sql, system)
		switch token := sql[:n]; kind {
		case literal:
			out.WriteByte('?')
		case comment:
			out.WriteByte(' ')
		default:
			out.WriteString(token)
			s.read(token, kind)
		}
		sql = sql[n:]
	}
	return cut(strings.TrimSpace(out.String()), maxText), cut(strings.TrimSpace(s.verb+" "+s.table), maxSummary)
}

func cut(s string, limit int) string { return strings.ToValidUTF8(s[:min(len(s), limit)], "") }

type tokenKind uint8

const (
	symbol tokenKind = iota
	word
	quotedName
	literal
	comment
)

// nextToken returns the length and kind of the token that sql begins with. One that is never closed runs to the end.
func nextToken(sql, system string) (int, tokenKind) {
	mysql, postgres := system == "mysql", system == "postgresql"
	switch c := sql[0]; {
	case c == '\'' || c == '"' && mysql:
		return quoted(sql, mysql), literal
	case c == '"' || c == '`':
		return quoted(sql, false), quotedName
	case postgres && (strings.HasPrefix(sql, "E'") || strings.HasPrefix(sql, "e'")):
		return 1 + quoted(sql[1:], true), literal
	case strings.HasPrefix(sql, "--") || c == '#' && mysql:
		return through(sql, 1, "\n"), comment
	case strings.HasPrefix(sql, "/*"):
		return blockComment(sql, postgres), comment
	case c == '$' || c == '?':
		n := 1 + span(sql[1:], inWord)
		if postgres && c == '$' && strings.HasPrefix(sql[n:], "$") {
			return through(sql, n+1, sql[:n+1]), literal
		}
		return n, symbol // a placeholder
	case c >= '0' && c <= '9':
		return span(sql, func(c byte) bool { return inWord(c) || c == '.' }), literal
	case inWord(c):
		return span(sql, func(c byte) bool { return inWord(c) || c == '$' }), word
	}
	return 1, symbol
}

func inWord(c byte) bool {
	return c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z' || c >= '0' && c <= '9' || c == '_' || c >= 0x80
}

func span(s string, in func(byte) bool) (n int) {
	for n < len(s) && in(s[n]) {
		n++
	}
	return n
}

func through(s string, from int, end string) int {
	if i := strings.Index(s[from:], end); i >= 0 {
		return from + i + len(end)
	}
	return len(s)
}

func quoted(s string, backslashes bool) int {
	for i := 1; i < len(s); i++ {
		switch {
		case s[i] == '\\' && backslashes, s[i] == s[0] && i+1 < len(s) && s[i+1] == s[0]:
			i++
		case s[i] == s[0]:
			return i + 1
		}
	}
	return len(s)
}

func blockComment(s string, nests bool) int {
	for i, depth := 2, 1; i+1 < len(s); i++ {
		switch pair := s[i : i+2]; {
		case pair == "/*" && nests:
			i, depth = i+1, depth+1
		case pair == "*/":
			if i, depth = i+1, depth-1; depth == 0 {
				return i + 1
			}
		}
	}
	return len(s)
}

// summarizer finds what a statement does, and to which table, from its tokens.
type summarizer struct {
	verb, table string
	with        bool // it began with WITH, so a write may yet come
	depth       int  // of brackets
	verbDepth   int
	previous    string
	expecting   bool // the next name is the table, or its next part
	named       bool // the previous token was a part of the table's name
}

var writes = []string{"INSERT", "UPDATE", "DELETE"}

func (s *summarizer) read(token string, kind tokenKind) {
	if strings.TrimSpace(token) == "" {
		return
	}
	expecting, named, previous := s.expecting, s.named, s.previous
	s.expecting, s.named, s.previous = false, false, ""
	switch {
	case token == "(":
		s.depth++
	case token == ")":
		s.depth--
	case token == "." && named:
		s.table, s.expecting = s.table+".", true
	case expecting && kind != symbol:
		s.table, s.named = s.table+strings.Trim(token, "\"`"), true
	case kind == word:
		s.previous = strings.ToUpper(token)
		s.keyword(s.previous, previous)
	}
}

func (s *summarizer) keyword(word, previous string) {
	switch {
	case s.verb == "" && word == "WITH":
		s.verb, s.with = "SELECT", true
	case s.verb == "", s.with && slices.Contains(writes, word) && previous != "FOR" && previous != "KEY":
		s.verb, s.table, s.with, s.verbDepth, s.expecting = word, "", false, s.depth, word == "UPDATE"
	case s.table == "" && s.depth == s.verbDepth:
		s.expecting = word == "INTO" && s.verb == "INSERT" || word == "FROM" && previous != "DISTINCT" && (s.verb == "SELECT" || s.verb == "DELETE")
	}
}

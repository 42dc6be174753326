// Package sqltext reads the SQL in table definitions: the conditions and expressions of indexes and checks, and the
// clauses of CREATE TABLE. It understands the common forms, and says so when it meets another.
package sqltext

import (
	"strings"
)

// Style is how a database quotes.
type Style uint8

// The styles. All take names in double quotes or backquotes.
const (
	Standard Style = iota
	MySQL          // a backslash escapes in a string
	SQLite         // a name may be in brackets
)

// Kind is the sort of a token.
type Kind uint8

// The kinds.
const (
	Symbol Kind = iota
	Word
	Name // in quotes
	String
	Number
	Comment
	Unclosed // a quote that does not end
)

// Token is a piece of SQL. The Text of a Name or a String is without its quotes.
type Token struct {
	Kind       Kind
	Text       string
	Start, End int
}

// Is reports whether the token is one of these keywords or symbols.
func (t Token) Is(texts ...string) bool {
	for _, text := range texts {
		if (t.Kind == Word || t.Kind == Symbol) && strings.EqualFold(t.Text, text) {
			return true
		}
	}
	return false
}

// Tokens is a stretch of SQL.
type Tokens []Token

// Scan splits SQL into tokens, and leaves out its comments.
func Scan(text string, style Style) (tokens Tokens) {
	for _, t := range scanAll(text, style) {
		if t.Kind != Comment {
			tokens = append(tokens, t)
		}
	}
	return tokens
}

func scanAll(text string, style Style) (tokens Tokens) {
	for at := 0; at < len(text); {
		if strings.IndexByte(" \t\r\n\f", text[at]) >= 0 {
			at++
			continue
		}
		t := first(text[at:], style)
		t.Start, t.End = at, at+t.End
		tokens, at = append(tokens, t), t.End
	}
	return tokens
}

// operators has the longer of two that begin alike first.
var operators = []string{"!~~*", "!~~", "~~*", "!~*", "<=>", "->>", "#>>", "::", "<>", "!=", "<=", ">=", "==", "||", "->", "#>", "~~", "!~", "~*", "&&", "@>", "<@", "<<", ">>"}

func first(text string, style Style) Token {
	upTo := func(kind Kind, closer string) Token {
		if end := strings.Index(text[1:], closer); end >= 0 {
			return Token{Kind: kind, Text: text[1 : 1+end], End: 1 + end + len(closer)}
		}
		return Token{Kind: kind, Text: text[1:], End: len(text)}
	}
	switch c := text[0]; {
	case strings.HasPrefix(text, "--"):
		return upTo(Comment, "\n")
	case strings.HasPrefix(text, "/*"):
		return upTo(Comment, "*/")
	case c == '[' && style == SQLite:
		return upTo(Name, "]")
	case c == '\'':
		return quoted(text, String, style == MySQL)
	case c == '"' || c == '`':
		return quoted(text, Name, false)
	case isDigit(c) || c == '.' && len(text) > 1 && isDigit(text[1]):
		end := 1
		for end < len(text) && (inWord(text[end]) || text[end] == '.' || (text[end] == '-' || text[end] == '+') && text[end-1]|0x20 == 'e') {
			end++
		}
		return Token{Kind: Number, Text: text[:end], End: end}
	case inWord(c):
		end := 1
		for end < len(text) && inWord(text[end]) {
			end++
		}
		return Token{Kind: Word, Text: text[:end], End: end}
	}
	for _, operator := range operators {
		if strings.HasPrefix(text, operator) {
			return Token{Text: operator, End: len(operator)}
		}
	}
	return Token{Text: text[:1], End: 1}
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func inWord(c byte) bool {
	return isDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'z' || c == '_' || c == '$' || c >= 0x80
}

func quoted(text string, kind Kind, backslashes bool) Token {
	var content []byte
	for at := 1; at < len(text); at++ {
		c, more := text[at], at+1 < len(text)
		switch {
		case c == '\\' && backslashes && more:
			at++
			if c = text[at]; strings.IndexByte("nrt", c) >= 0 {
				c = "\n\r\t"[strings.IndexByte("nrt", c)]
			}
		case c == text[0] && more && text[at+1] == c:
			at++
		case c == text[0]:
			return Token{Kind: kind, Text: string(content), End: at + 1}
		}
		content = append(content, c)
	}
	return Token{Kind: Unclosed, Text: text, End: len(text)}
}

// At returns the i-th token, or past either end one that matches nothing.
func (s Tokens) At(i int) Token {
	if i < 0 || i >= len(s) {
		return Token{}
	}
	return s[i]
}

// In returns the part of the scanned text that the tokens cover.
func (s Tokens) In(text string) string {
	if len(s) == 0 {
		return ""
	}
	return text[s[0].Start:s[len(s)-1].End]
}

// Skip returns the place after the i-th token, or if that opens a parenthesis, after the one that closes it.
func (s Tokens) Skip(i int) int {
	for depth := 0; i < len(s); i++ {
		if s[i].Is("(") {
			depth++
		} else if s[i].Is(")") {
			depth--
		}
		if depth <= 0 {
			return i + 1
		}
	}
	return len(s)
}

// Find returns the place of the first run of these keywords or symbols outside parentheses, or -1.
func (s Tokens) Find(run ...string) int {
	for i := 0; i < len(s); i = s.Skip(i) {
		n := 0
		for n < len(run) && s.At(i+n).Is(run[n]) {
			n++
		}
		if n == len(run) {
			return i
		}
	}
	return -1
}

// Inside returns what is in the parentheses that open at the i-th token, or nil if none do.
func (s Tokens) Inside(i int) Tokens {
	if !s.At(i).Is("(") {
		return nil
	}
	return s[i+1 : max(i+1, s.Skip(i)-1)]
}

// Split cuts at the commas outside parentheses.
func (s Tokens) Split() (parts []Tokens) {
	for comma := s.Find(","); comma >= 0; comma = s.Find(",") {
		parts, s = append(parts, s[:comma]), s[comma+1:]
	}
	if len(s) > 0 {
		parts = append(parts, s)
	}
	return parts
}

// Standard writes the tokens of a text with standard quotes, whatever style they were scanned in.
func (s Tokens) Standard(text string) string {
	var out strings.Builder
	for i, t := range s {
		if i > 0 && t.Start > s[i-1].End {
			out.WriteByte(' ')
		}
		switch next := s.At(i + 1); {
		case t.Kind == Name:
			out.WriteString(`"` + strings.ReplaceAll(t.Text, `"`, `""`) + `"`)
		case t.Kind == String:
			out.WriteString(Literal(t.Text))
		case t.Kind == Word && t.Text[0] == '_' && next.Kind == String && next.Start == t.End: // MySQL's name of a character set
		default:
			out.WriteString(text[t.Start:t.End])
		}
	}
	return out.String()
}

// Literal returns text as a standard string.
func Literal(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

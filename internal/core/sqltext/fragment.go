package sqltext

import (
	"errors"
	"strings"
)

// CheckFragment refuses text that would not stay one expression when it is put in parentheses.
func CheckFragment(text string) error {
	tokens, depth, brackets := scanAll(text, Standard), 0, 0
	for _, t := range tokens {
		switch {
		case t.Kind == Unclosed:
			return errors.New("has a quote that is not closed; close it")
		case t.Kind == Comment, t.Is(";"):
			return errors.New("has a comment or a semicolon; give one expression and nothing else")
		case t.Is(",") && depth+brackets == 0:
			return errors.New("has a comma outside parentheses; give one expression in each string")
		case t.Is("["):
			brackets++
		case t.Is("]"):
			brackets--
		case t.Is("("):
			depth++
		case t.Is(")"):
			depth--
		}
		if depth < 0 {
			break
		}
	}
	switch {
	case depth != 0:
		return errors.New("has parentheses that do not pair up; correct them")
	case len(tokens) == 0:
		return errors.New("is empty; give it in SQL")
	case strings.ContainsRune(text, 0):
		return errors.New("has a NUL character; remove it")
	case tokens[0].Is("where", "check") && len(tokens) > 1:
		return errors.New("begins with " + strings.ToUpper(tokens[0].Text) + "; leave that word out")
	}
	return nil
}

// Names returns the tokens of an expression that stand where a column can. Keywords are among them.
func Names(text string) (names Tokens) {
	tokens := Scan(text, Standard)
	for i, t := range tokens {
		next := tokens.At(i + 1)
		if (t.Kind == Word || t.Kind == Name) && !tokens.At(i-1).Is("::", "as", "collate") && !next.Is("(", ".") && next.Kind != String {
			names = append(names, t)
		}
	}
	return names
}

// Rewrite replaces each of an expression's [Names] for which replace returns some text.
func Rewrite(text string, replace func(Token) string) string {
	var out strings.Builder
	done := 0
	for _, t := range Names(text) {
		if with := replace(t); with != "" {
			out.WriteString(text[done:t.Start] + with)
			done = t.End
		}
	}
	return out.String() + text[done:]
}

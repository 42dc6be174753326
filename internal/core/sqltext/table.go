package sqltext

import (
	"slices"
	"strings"
)

// Table is a CREATE TABLE statement, for the databases that tell some things in no other way.
type Table struct {
	Text    string
	Clauses []Tokens // its columns and constraints
}

// ParseTable splits a CREATE TABLE into its clauses.
func ParseTable(text string, style Style) Table {
	tokens := Scan(text, style)
	return Table{Text: text, Clauses: tokens.Inside(tokens.Find("(")).Split()}
}

// Column returns the clause that defines a column, or nil.
func (t Table) Column(name string) Tokens {
	for _, clause := range t.Clauses {
		if head := clause.At(0); strings.EqualFold(head.Text, name) && !head.Is("constraint", "primary", "unique", "check", "foreign") {
			return clause
		}
	}
	return nil
}

// Checks calls each with the name, if it has one, and the condition of every check constraint.
func (t Table) Checks(each func(name, condition string)) {
	for _, clause := range t.Clauses {
		for at := clause.Find("check", "("); at >= 0; at = clause.Find("check", "(") {
			name := ""
			if clause.At(at - 2).Is("constraint") {
				name = clause[at-1].Text
			}
			each(name, clause.Inside(at+1).Standard(t.Text))
			clause = clause[clause.Skip(at+1):]
		}
	}
}

// References returns the part of a foreign key's clause from its REFERENCES on, or nil.
func (t Table) References(columns []string, table string) Tokens {
	for _, clause := range t.Clauses {
		from := []Tokens{clause}
		if at := clause.Find("foreign", "key"); at >= 0 {
			from = clause.Inside(at + 2).Split()
		}
		at := clause.Find("references")
		if at >= 0 && slices.EqualFunc(from, columns, func(s Tokens, name string) bool { return strings.EqualFold(s.At(0).Text, name) }) &&
			(strings.EqualFold(clause.At(at+1).Text, table) || clause.At(at+2).Is(".") && strings.EqualFold(clause.At(at+3).Text, table)) {
			return clause[at:]
		}
	}
	return nil
}

// TypeEnd returns the place after the type in a column's clause. A character set and a collation that follow at once
// count as the type's if text is set.
func (s Tokens) TypeEnd(text bool) int {
	at := 1
	for at < len(s) && !s[at].Is("constraint", "primary", "not", "null", "unique", "check", "default", "references", "generated", "as",
		"auto_increment", "comment", "invisible", "on") && (text || !s[at].Is("collate") && (!s[at].Is("character") || !s.At(at+1).Is("set"))) {
		at = s.Skip(at)
	}
	return at
}

// Splice returns the scanned text with the tokens from one place up to another replaced. If the places are the same,
// the new text goes after the token before them.
func (s Tokens) Splice(text string, from, to int, with string) string {
	return text[:s[from-1].End] + strings.TrimSuffix(" "+with, " ") + text[s[to-1].End:]
}

// SetDeleteRule returns the scanned text with another ON DELETE clause in the foreign key that these tokens are of.
func (s Tokens) SetDeleteRule(text, clause string) string {
	if at := s.Find("on", "delete"); at > 0 {
		end := at + 3
		if s.At(at+2).Is("set", "no") {
			end++
		}
		if s.At(end).Is("(") { // the columns that PostgreSQL sets
			end = s.Skip(end)
		}
		return s.Splice(text, at, min(end, len(s)), clause)
	}
	at := s.Find("references") + 2
	if s.At(at).Is(".") {
		at += 2
	}
	if s.At(at).Is("(") {
		at = s.Skip(at)
	}
	if s.At(at).Is("match") {
		at += 2
	}
	return s.Splice(text, at, at, clause)
}

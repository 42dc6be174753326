package driver

import (
	"fmt"
	"hash/crc32"
	"strings"

	"github.com/steward/steward/internal/core/sqltext"
	"github.com/steward/steward/internal/core/value"
)

// Change is one step from a live table towards the wanted one.
type Change struct {
	Action     Action
	Column     Column
	Index      Index
	Check      Check
	ForeignKey ForeignKey
	Live       LiveForeignKey // for SetDeleteRule
}

// Action is what a Change does.
type Action uint8

// The actions.
const (
	CreateTable   Action = iota
	AddColumn            // existing rows get its default, or the zero value if it needs one
	SetType              // to the Column's
	ForbidNull           // in the Column
	AllowNull            // in the Column, of which only the name counts
	FillColumn           // gives the Column its default, or has the database make it as a key
	ConvertValues        // rewrites what other programs left in the Column in its stored form
	AddKey
	PutIndex // replaces any of its name
	PutCheck // likewise
	AddForeignKey
	SetDeleteRule // gives the Live foreign key the ForeignKey's
)

// Backfill returns the column with the zero value as its default, if the rows of a table would need one to be given the
// column. It takes the database's text for the zero time.
func (t Table) Backfill(c Column, zeroTime string) (Column, bool) {
	if c.Nullable || c.Auto || c.Generated || c.DefaultsToNow || !c.Default.IsNull() || c.HasDefault && c.Type != "" {
		return c, false
	}
	for _, fk := range t.ForeignKeys {
		for _, name := range fk.Columns {
			if name == c.Name {
				return c, false
			}
		}
	}
	switch kind := c.Form.Stored(c.Kind); {
	case c.Form != value.Plain && c.Form != value.Duration:
	case kind == value.Bool:
		c.Default = value.OfBool(false)
	case kind == value.Int, kind == value.Float, kind == value.Decimal:
		c.Default = value.OfInt(0)
	case kind == value.Time:
		c.Default = value.OfText(zeroTime)
	case kind == value.UUID:
		c.Default = value.OfText("00000000-0000-0000-0000-000000000000")
	case kind == value.JSON:
		c.Default = value.OfText("null")
	case kind == value.Text && !c.Custom:
		c.Default = value.OfText("")
	}
	return c, !c.Default.IsNull()
}

// FitName returns a name of at most 63 bytes, which stays distinct if it has to be cut.
func FitName(name string) string {
	if len(name) <= 63 {
		return name
	}
	return fmt.Sprintf("%s_%08x", strings.ToValidUTF8(name[:54], ""), crc32.ChecksumIEEE([]byte(name)))
}

// NameIn returns the index's name, or one made of its table's and its columns'. The checksum keeps a_b (c) apart from
// a (b_c), where all tables' indexes share one set of names.
func (i Index) NameIn(table string) string {
	if i.Name != "" {
		return i.Name
	}
	parts := append([]string{table[strings.IndexByte(table, '.')+1:]}, i.Leading()...)
	suffix := "idx"
	if i.Unique {
		suffix = "key"
	}
	return FitName(fmt.Sprintf("%s_%s_%04x", strings.Join(parts, "_"), suffix, uint16(crc32.ChecksumIEEE([]byte(strings.Join(parts, "\x00"))))))
}

// Requote returns the SQL of an index or a check with its quoted names as the database quotes them.
func Requote(d Dialect, sql string) string {
	return sqltext.Rewrite(sql, func(t sqltext.Token) string {
		if t.Kind != sqltext.Name {
			return ""
		}
		return d.Quote(t.Text)
	})
}

// TermList returns the terms of an index in parentheses. The function writes an expression.
func TermList(d Dialect, terms []Term, expression func(sql string) string) string {
	texts := make([]string, len(terms))
	for i, term := range terms {
		if texts[i] = d.Quote(term.Column); term.Column == "" {
			texts[i] = "(" + expression(term.Expression) + ")"
		}
		if term.Descending {
			texts[i] += " DESC"
		}
	}
	return "(" + strings.Join(texts, ", ") + ")"
}

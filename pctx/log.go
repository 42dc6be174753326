package pctx

import (
	"context"
	"log/slog"
	"regexp"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/driver"
)

// statementLog is the Observer behind Config.Logger.
type statementLog struct {
	logger         *slog.Logger
	values, format bool
}

func (l statementLog) wants(ctx context.Context) bool {
	return l.logger != nil && l.logger.Enabled(ctx, slog.LevelDebug)
}

// Observe logs a statement.
func (l statementLog) Observe(ctx context.Context, e Event) {
	if !l.wants(ctx) {
		return
	}
	if l.format {
		e.SQL = formatSQL(e.SQL)
	}
	attrs := []slog.Attr{
		slog.String("sql", e.SQL), slog.String("cause", e.Cause), slog.Uint64("unit", e.Unit), slog.Int("trip", e.Trip),
		slog.Int64("rows", e.Rows), slog.Duration("duration", e.Duration),
	}
	if l.values && len(e.Args) > 0 {
		attrs = append(attrs, slog.Any("args", e.Args))
	}
	switch class := fault.ClassOf(e.Err); {
	case e.Err == nil:
	case l.values && !slices.ContainsFunc(e.Args, func(arg any) bool { text, _ := arg.(string); return text == model.Secret }):
		attrs = append(attrs, slog.String("error", e.Err.Error()))
	case class == driver.Other: // a database's message may quote a value
		attrs = append(attrs, slog.String("error", "failed"))
	default:
		attrs = append(attrs, slog.String("error", fault.ByClass[class].Error()))
	}
	l.logger.LogAttrs(ctx, slog.LevelDebug, "statement", attrs...)
}

// sqlTokens finds what is quoted or commented, in order to pass over it, and brackets and the starts of clauses.
var sqlTokens = regexp.MustCompile("'[^']*'|\"[^\"]*\"|`[^`]*`|/\\*.*?\\*/|[()]|" +
	` (?:FROM|WHERE|SET|VALUES|JOIN|GROUP BY|HAVING|ORDER BY|LIMIT|RETURNING|SELECT|ON CONFLICT|FOR UPDATE|FOR SHARE)\b`)

// formatSQL puts each clause on a line of its own, indented by how deep in brackets it is.
func formatSQL(sql string) string {
	depth := 0
	return sqlTokens.ReplaceAllStringFunc(sql, func(token string) string {
		switch token[0] {
		case '(':
			depth++
		case ')':
			depth = max(0, depth-1)
		case ' ':
			return "\n" + strings.Repeat("  ", depth) + token[1:]
		}
		return token
	})
}

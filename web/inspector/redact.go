package inspector

import (
	"context"
	sqldriver "database/sql/driver"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/pctx"
)

// hidden is what pctx reports in place of a secret.
const hidden = "[secret]"

func isHidden(v any) bool {
	text, _ := v.(string)
	return text == hidden
}

// clip returns a copy of at most limit bytes of s, so that the rest can be freed.
func clip(s string, limit int) string {
	if len(s) <= limit {
		return strings.Clone(strings.ToValidUTF8(s, "?"))
	}
	return strings.ToValidUTF8(s[:limit], "") + "…"
}

// queryNames returns a query string without its values. No tag can say which of them are tokens.
func queryNames(query string) string {
	if query == "" {
		return ""
	}
	var shown strings.Builder
	separator := "?"
	for pair := range strings.SplitSeq(query, "&") {
		if shown.Len() > maxTextBytes {
			break
		}
		shown.WriteString(separator)
		if name, _, named := strings.Cut(pair, "="); named {
			shown.WriteString(name + "=")
		}
		shown.WriteString("…")
		separator = "&"
	}
	return clip(shown.String(), maxTextBytes)
}

func showKey(key any) string {
	if key == nil {
		return ""
	}
	return showValue(key)
}

func showValue(v any) string {
	switch v := v.(type) {
	case nil:
		return "NULL"
	case string:
		if v == hidden {
			return v
		}
		return clip(strconv.Quote(v[:min(len(v), maxValueBytes+utf8.UTFMax)]), maxValueBytes)
	case []byte:
		return counted(len(v), "byte")
	case time.Time:
		return v.Format("2006-01-02 15:04:05.999999Z07:00")
	case []any:
		return clip("["+showList(v)+"]", maxValueBytes)
	case sqldriver.Valuer:
		if stored, err := sqldriver.DefaultParameterConverter.ConvertValue(v); err == nil {
			return showValue(stored)
		}
	}
	// JSON follows pointers, and leaves out of a document what the column leaves out.
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false) // the template escapes
	if err := encoder.Encode(v); err != nil {
		return clip(fmt.Sprint(v), maxValueBytes)
	}
	if text.String() == "null\n" {
		return "NULL"
	}
	return clip(strings.TrimSuffix(text.String(), "\n"), maxValueBytes)
}

func showList(values []any) string {
	var shown []string
	for _, v := range values[:min(len(values), maxArgs)] {
		shown = append(shown, showValue(v))
	}
	if more := len(values) - maxArgs; more > 0 {
		shown = append(shown, fmt.Sprintf("and %d more", more))
	}
	return strings.Join(shown, ", ")
}

// handWritten reports whether the mapping knows nothing of a statement's arguments, so that any may be a secret.
func handWritten(e pctx.Event) bool { return strings.HasPrefix(e.Cause, "raw ") }

func showArgs(e pctx.Event) string {
	if handWritten(e) && len(e.Args) > 0 {
		return counted(len(e.Args), "argument") + " of hand-written SQL, not recorded"
	}
	return showList(e.Args)
}

// plainErrors are those whose text, as pctx writes it, quotes no value but a key.
var plainErrors = []error{
	pctx.ErrStale, pctx.ErrNotFound, pctx.ErrTransientRef, pctx.ErrNoID, pctx.ErrNotManaged, pctx.ErrDetached,
	pctx.ErrNoTransaction, pctx.ErrReadOnly, pctx.ErrUsage,
}

var otherErrors = []error{
	pctx.ErrCommitUnknown, pctx.ErrDuplicate, pctx.ErrConstraint, pctx.ErrInvalid, pctx.ErrLocked, pctx.ErrRetryable,
	pctx.ErrUnavailable, pctx.ErrScope, context.Canceled, context.DeadlineExceeded,
}

var classNames = map[driver.Class]string{
	driver.Duplicate: "duplicate", driver.Constraint: "constraint violated", driver.Invalid: "invalid value",
	driver.Retryable: "transaction can be retried", driver.Locked: "locked", driver.ReadOnly: "read-only",
	driver.Unavailable: "database unavailable", driver.CommitUnknown: "commit outcome unknown", driver.Other: "failed",
}

// showError says what went wrong. Databases, hooks and codecs quote values in their messages, so a message is shown only
// where it is known to be harmless.
func (rec *recording) showError(e pctx.Event) string {
	if e.Err == nil {
		return ""
	}
	return clip(describeError(e.Err, !rec.secrets), maxTextBytes)
}

func describeError(err error, noSecrets bool) string {
	if invalid, ok := errors.AsType[*pctx.ValidationError](err); ok {
		var broken []string
		for _, f := range invalid.Fields {
			field, _, _ := strings.Cut(f.Field, "[") // what follows may be a map's key
			broken = append(broken, field+" ("+f.Rule+")")
		}
		return "invalid " + invalid.Entity + ": " + strings.Join(broken, ", ")
	}
	if failure, ok := errors.AsType[*driver.Error](err); ok {
		if failure.Class == driver.Other && noSecrets {
			return failure.Error()
		}
		text := classNames[failure.Class]
		if constraint, ok := errors.AsType[*pctx.ConstraintError](err); ok && constraint.Entity != "" {
			text += ": " + strings.TrimSpace(constraint.Entity+" "+strings.Join(constraint.Fields, ", "))
		}
		if coded, ok := errors.AsType[stateError](err); ok {
			text += " (SQLSTATE " + coded.SQLState() + ")"
		}
		return text
	}
	if _, ok := errors.AsType[*driver.StaleError](err); ok {
		return "a row had changed or vanished"
	}
	for _, known := range slices.Concat(plainErrors, otherErrors) {
		if !errors.Is(err, known) {
			continue
		}
		if noSecrets && slices.Contains(plainErrors, known) && strings.HasPrefix(err.Error(), known.Error()) {
			known = err
		}
		return strings.TrimPrefix(known.Error(), "pctx: ")
	}
	return "failed; the message is not recorded, since it may quote a secret"
}

type stateError interface {
	error
	SQLState() string
}

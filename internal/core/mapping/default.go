package mapping

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/value"
)

var (
	fillingType = regexp.MustCompile(`(?i)\b(default|generated|(small|big)?serial[248]?)\b`)
	currentTime = regexp.MustCompile(`(?i)^(now|now\(\)|current_timestamp)$`)
	sqlFunction = regexp.MustCompile(`^\w*\(.*\)$`)
)

const defaultCure = "use default alone, and give the SQL in a migration or as in type=text DEFAULT …"

// declareDefault reads the option default. Without a value, a table made from the mapping must still take a zero field,
// so its column defaults to zero, or for a time to the present.
func (t *Type) declareDefault(c *Column, db tag) error {
	if i := slices.IndexFunc(roleOptions, db.has); i >= 0 {
		return fmt.Errorf("is tagged both %s and default; keep one", roleOptions[i])
	}
	text := db.value("default")
	c.HasDefault, c.StatesDefault, t.Defaults = true, text != "", append(t.Defaults, c)
	instant := c.Kind == value.Time && c.Form == value.Plain && !c.Date
	switch filled := fillingType.MatchString(c.Type); {
	case filled && c.StatesDefault:
		return errors.New("has a default both in its type and as a value; keep one")
	case filled, !c.StatesDefault && c.Nullable:
	case instant && (!c.StatesDefault || currentTime.MatchString(text)):
		c.DefaultsToNow = true
	case c.StatesDefault:
		var err error
		if c.Default, err = c.parseDefault(text); err != nil {
			return fmt.Errorf("has default=%s, which %w", text, err)
		}
	default:
		if zero, err := c.Codec.Base().get(c.Codec.Base().alloc()); err == nil && hasLiteral(zero) {
			c.Default = zero
		}
	}
	return nil
}

func (c *Column) parseDefault(text string) (value.Value, error) {
	switch quoted := len(text) > 1 && text[0] == '\'' && text[len(text)-1] == '\''; {
	case c.Kind == value.Time:
		return value.Value{}, errors.New("a time cannot have; a timestamp takes default=now, and otherwise " + defaultCure)
	case quoted:
		text = strings.ReplaceAll(text[1:len(text)-1], "''", "'")
	case text[0] == '\'':
		return value.Value{}, errors.New("has no closing quote")
	case sqlFunction.MatchString(text):
		return value.Value{}, errors.New("looks like SQL; put it in single quotes if it is text, or " + defaultCure)
	}
	v, err := c.Codec.Normalize(value.OfText(text))
	switch {
	case err != nil:
		return v, fmt.Errorf("is no value of a %s: the field %w", c.GoType, err)
	case !hasLiteral(v):
		return v, errors.New("databases do not all spell alike; " + defaultCure)
	}
	return v, c.Check(v)
}

// hasLiteral reports whether a value is written the same way in the SQL of every database.
func hasLiteral(v value.Value) bool {
	switch v.Kind {
	case value.Float:
		return !math.IsNaN(v.Float()) && !math.IsInf(v.Float(), 0)
	case value.Bool, value.Int, value.Decimal, value.Text, value.JSON, value.UUID:
		return (v.Form == value.Plain || v.Form == value.Duration) && !strings.Contains(v.S, `\`)
	default:
		return false
	}
}

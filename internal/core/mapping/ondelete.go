package mapping

import (
	"errors"
	"fmt"
	"strings"

	"github.com/steward/steward/internal/driver"
)

var deleteRules = map[string]driver.DeleteRule{"cascade": driver.Cascade, "setnull": driver.SetNull, "restrict": driver.Restrict}

// Follows reports whether the database deletes or changes the row that holds the reference when its target is deleted.
func (a *Assoc) Follows() bool { return a.OnDelete == driver.Cascade || a.OnDelete == driver.SetNull }

// declareDeleteRule reads the option ondelete. On a collection through a join table, one rule is for the deletion of
// a member, and of two that are joined by +, the first is for the deletion of the owner.
func (a *Assoc) declareDeleteRule(options tag) error {
	if !options.has("ondelete") {
		return nil
	}
	text := options.value("ondelete")
	if a.IsRef() {
		a.OnDelete = deleteRules[text]
		switch {
		case a.OnDelete == driver.NoRule:
			return fmt.Errorf("has ondelete=%s; use cascade, setnull or restrict", text)
		case a.OnDelete == driver.SetNull && a.Required:
			return errors.New("has ondelete=setnull but cannot be NULL; use cascade or restrict, or make it optional")
		}
		return nil
	}
	if !options.has("through") {
		return errors.New("has ondelete but no foreign key of its own; put the option on the Ref at the other end")
	}
	names := strings.SplitN(text, "+", 2)
	for i, name := range names {
		rule := deleteRules[name]
		if rule != driver.Cascade && rule != driver.Restrict {
			return fmt.Errorf("has ondelete=%s; use cascade or restrict for the members, or name the owner's rule too, as in cascade+restrict", text)
		}
		a.joinRules[2-len(names)+i] = rule
	}
	return nil
}

package schema

import (
	"slices"

	"github.com/steward/steward/internal/driver"
)

// triggers reports what the database writes behind the entity's back. The default UPDATE names columns that did not
// change, which undoes that work, and fires the triggers that watch them.
func (c *comparison) triggers() {
	for _, live := range c.live.Columns {
		by := slices.IndexFunc(c.live.Triggers, func(t driver.Trigger) bool { return c.has(t.Sets, live.Name) })
		switch {
		case !c.has(c.want.Written, live.Name):
		case live.OnUpdate:
			c.setBehind(live.Name, "its ON UPDATE")
		case by >= 0:
			c.setBehind(live.Name, "the trigger "+c.live.Triggers[by].Name)
		}
	}
	if c.want.DynamicUpdate || len(c.want.Written) < 2 { // an UPDATE then names only what changed
		return
	}
	const cure = "; set DynamicUpdate on the entity or in the Config"
	for _, t := range c.live.Triggers {
		watched := slices.DeleteFunc(slices.Clone(t.Watches), func(name string) bool { return !c.has(c.want.Written, name) })
		switch {
		case len(watched) > 0:
			c.locate(c.reportTable(Warning, Trigger, "has the trigger %s on UPDATE OF %s, which the default UPDATE can fire though that has not changed"+cure,
				t.Name, list(watched)), watched)
		case t.Sets == nil:
			c.reportTable(Warning, Trigger, "has the trigger %s, and the default UPDATE writes unchanged fields back over anything that it stores in the row"+cure, t.Name)
		}
	}
}

func (c *comparison) setBehind(column, by string) {
	if c.want.DynamicUpdate {
		c.reportColumn(Advice, Trigger, column, "is set by %s, which its field does not show; tag it generated if only the database sets it, or Refresh the entity", by).tag("generated")
		return
	}
	c.reportColumn(Warning, Trigger, column, "is set by %s, which its field does not show, and the default UPDATE can write the old value back; "+
		"tag it generated if only the database sets it, or set DynamicUpdate", by).tag("generated")
}

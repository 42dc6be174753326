package pgdriver

import (
	"errors"
	"strconv"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// keySettings name the transaction-local settings that carry a new key from its insert to later statements of the same
// trip. They are reused in turn, because a session never forgets a setting's name.
var keySettings = func() (names [32]string) {
	for i := range names {
		names[i] = "steward.key" + strconv.Itoa(i)
	}
	return names
}()

// carriedKeys tracks which key each of those settings holds.
type carriedKeys struct {
	wanted []bool // by slot: a write refers to it
	held   []carriedKey
	next   int
}

type carriedKey struct {
	slot int
	kind value.Kind
}

func (c *carriedKeys) plan(b *driver.Batch) {
	if len(b.Keys) == 0 || len(b.Steps) < 2 {
		return
	}
	for _, step := range b.Steps {
		if step.Write == nil {
			continue
		}
		for i := range step.Write.Args {
			if arg := &step.Write.Args[i]; arg.Kind == value.Pending {
				if c.wanted == nil {
					c.wanted = make([]bool, len(b.Keys))
				}
				c.wanted[arg.N] = true
			}
		}
	}
}

// carry chooses a setting for a key that is about to be made, if it is wanted.
func (c *carriedKeys) carry(slot int, kind value.Kind) (setting string, ok bool) {
	if c.wanted == nil || !c.wanted[slot] || kind != value.Int && kind != value.UUID {
		return "", false
	}
	at := c.next % len(keySettings)
	if c.next++; at == len(c.held) {
		c.held = append(c.held, carriedKey{})
	}
	c.held[at] = carriedKey{slot, kind}
	return keySettings[at], true
}

// find returns the setting that holds a slot's key, and the key's kind, which is Null if none does.
func (c *carriedKeys) find(slot int) (setting string, kind value.Kind) {
	for i, key := range c.held {
		if key.slot == slot {
			return keySettings[i], key.kind
		}
	}
	return "", value.Null
}

// resolve replaces a pending key with the key, once the server has told it.
func (r *sender) resolve(v value.Value) value.Value {
	if v.Kind == value.Pending {
		if key := r.batch.Keys[v.N]; key.Kind != value.Null {
			return key
		}
	}
	return v
}

// awaits reports whether any of the values is a key that the server has yet to tell.
func (r *sender) awaits(values []value.Value) bool {
	if len(r.batch.Keys) == 0 {
		return false
	}
	for _, v := range values {
		if r.resolve(v).Kind == value.Pending || v.Kind == value.Tuple && r.awaits(v.Split()) {
			return true
		}
	}
	return false
}

// awaitKeys ends the trip if that is what it takes to learn the keys among the values.
func (r *sender) awaitKeys(values []value.Value) error {
	if !r.awaits(values) {
		return nil
	}
	if err := r.trip(); err != nil {
		return err
	}
	if r.awaits(values) {
		return errors.New("a statement refers to a generated key that no earlier insert has made")
	}
	return nil
}

// forgetKeys empties the slots that an attempt has filled.
func forgetKeys(b *driver.Batch) {
	for _, step := range b.Steps {
		if step.Write != nil && step.Write.Shape.Generated != nil {
			for _, slot := range step.Write.Slots {
				b.Keys[slot] = value.Value{}
			}
		}
	}
}

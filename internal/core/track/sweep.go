package track

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
)

// sweep is one search for the entities that go.
type sweep struct {
	load   Loader
	causes map[*Entry]cause
	order  []*Entry
}

// follow adds an entity, and what its removal cascades to.
func (s *sweep) follow(root *Entry, why cause) error {
	if _, found := s.causes[root]; found {
		s.causes[root] = min(s.causes[root], why)
		return nil
	}
	s.causes[root], s.order = why, append(s.order, root)
	for i := len(s.order) - 1; i < len(s.order); i++ {
		e := s.order[i]
		e.Track()
		e.notice()
		for _, a := range e.Type().Assocs {
			if !a.Removes {
				continue
			}
			if !e.HasRow() && !e.key.IsNull() { // a child that has only been given its key could not find it afterwards
				e.NoticeChildren(a)
			}
			targets := e.table.tracker.TableOf(a.Target)
			if spares := e.DeletesSoftly() && targets.kind.Deleted == nil && !targets.hasInserted; !spares && s.load != nil {
				if err := s.load(root, e, a); err != nil {
					return err
				}
			}
			for _, other := range e.related(a, true) {
				_, found := s.causes[other]
				// A child that is given to a parent after its Remove is a mistake, which the flush reports.
				late := e.RemovedByName() && a.Back != nil && !other.Gone() && !other.provisional
				if !found && !late && e.takes(a, other) && other.within(root.Scope()) && !other.RemovedByName() && other.state != Deleted {
					s.causes[other], s.order = withOwner, append(s.order, other)
				}
			}
		}
	}
	return nil
}

// condemn marks what has been found, and returns those that were not marked before.
func (s *sweep) condemn() (marked []*Entry) {
	for _, e := range s.order {
		if e.Gone() {
			e.cause = s.causes[e]
		} else {
			e.condemn(s.causes[e])
			marked = append(marked, e)
		}
	}
	return marked
}

// search finds all that goes: what was removed by name, the orphans, what only a cascade had wanted, and what goes with those.
func (t *Tracker) search(load Loader) (*sweep, error) {
	s := &sweep{load: load}
	var provisional []*Entry
	neverStored := func(e *Entry) bool { return s.causes[e] != kept && !e.HasRow() } // so the database will apply no rule
	for table := range t.Tables() {
		if table.going == 0 && table.kind.Parents == nil && !table.kind.Follows && !t.hasProvisional {
			continue
		}
		for e := range table.Watched() {
			why := parentless
			if e.provisional {
				provisional = append(provisional, e)
			}
			switch {
			case e.RemovedByName():
				why = byName
			case e.isOrphan() && (e.state != Stored || !e.hidden()):
			case (e.moved != 0 || e.Gone()) && e.hasDeletedOwner(), e.goesWithTarget(neverStored):
				why = withOwner
			default:
				continue
			}
			if s.causes == nil {
				s.causes = map[*Entry]cause{}
			}
			if err := s.follow(e, why); err != nil {
				return nil, err
			}
		}
	}
	for t.hasProvisional = provisional != nil; provisional != nil; {
		unwanted := s.unwanted(t, provisional)
		if unwanted == nil {
			break
		}
		if s.causes == nil {
			s.causes = map[*Entry]cause{}
		}
		for _, e := range unwanted {
			if err := s.follow(e, parentless); err != nil {
				return nil, err
			}
		}
	}
	return s, nil
}

// unwanted returns the provisional entities that no cascade leads to any more. Had no flush come between, they would
// never have been inserted.
func (s *sweep) unwanted(t *Tracker, provisional []*Entry) (found []*Entry) {
	stays := func(e *Entry) bool { return e == nil || s.causes[e] == kept && e.state != Deleted }
	provisional = slices.DeleteFunc(slices.Clone(provisional), func(e *Entry) bool {
		return !stays(e) || slices.ContainsFunc(e.Type().HeldBy, func(a *mapping.Assoc) bool {
			return a.Back != nil && a.Cascade && !a.Back.State(e.ptr).IsNull() && stays(e.Parent(a.Back))
		})
	})
	if len(provisional) == 0 {
		return nil
	}
	reached := map[*Entry]bool{}
	for table := range t.Tables() {
		for _, a := range table.kind.Assocs {
			if !a.Cascade || a.Back != nil {
				continue
			}
			for owner := range table.All() {
				switch {
				case !stays(owner) && !owner.DeletesSoftly():
				case a.IsRef():
					reached[owner.Parent(a)] = true
				default:
					for _, last := range owner.mentioned(owner.Collection(a), owner.Collection(a).Edits) {
						if owner.holds(a, last) {
							reached[t.TableOf(a.Target).InstanceOf(last.Item)] = true
						}
					}
				}
			}
		}
	}
	for _, e := range provisional {
		if !reached[e] {
			found = append(found, e)
		}
	}
	return found
}

// keepProvisional makes the entities that cascades have brought in stay, once what led to them may be out of sight.
func (t *Tracker) keepProvisional() {
	if !t.hasProvisional {
		return
	}
	t.hasProvisional = false
	for table := range t.Tables() {
		for e := range table.Watched() {
			e.provisional = e.provisional && !e.Managed()
			t.hasProvisional = t.hasProvisional || e.provisional
		}
	}
}

// Confirm makes the rows inserted so far count as if they had been there all along, once their keys have been promised
// to the user: removing one leaves its row if it is deleted softly.
func (t *Tracker) Confirm() {
	t.keepProvisional()
	for table := range t.Tables() {
		for i := 0; i < len(table.list); i++ {
			table.list[i].inserted = false
		}
	}
}

// Sweep works out which entities go, from the associations as they are now. It brings back those that no longer do,
// marks the others, and returns those that were not marked before.
func (t *Tracker) Sweep(load Loader) ([]*Entry, error) {
	for {
		s, err := t.search(load)
		if err != nil {
			return nil, err
		}
		revision := t.revision
		for table := range t.Tables() {
			for i := 0; table.going > 0 && i < len(table.list); i++ {
				if e := table.list[i]; e.watched() && e.Gone() && s.causes[e] == kept {
					e.revive()
				}
			}
		}
		if t.revision == revision {
			return s.condemn(), nil
		}
	}
}

// Going returns the entities that a flush would delete or drop, as far as can be told without loading.
func (t *Tracker) Going() map[*Entry]bool {
	s, _ := t.search(nil) // only a load can fail
	going := make(map[*Entry]bool, len(s.order))
	for _, e := range s.order {
		going[e] = true
	}
	return going
}

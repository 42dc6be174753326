package law

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/steward/steward/pctx"
)

// step is a call on the library and the line that shows it.
type step struct {
	text string
	uses []string // the rows that must be in hand
	run  func(s *session) error
	body []step // of a block, such as a savepoint

	finds bool // it only takes a row in hand
}

// do returns a step that cannot fail.
func do(text string, uses []string, run func(s *session)) step {
	return step{text: text, uses: uses, run: func(s *session) error { run(s); return nil }}
}

// script is a form, ready to run.
type script struct {
	setup
	steps []step
	end   *model
}

func (s *script) String() string {
	var text strings.Builder
	var write func(steps []step, indent string)
	write = func(steps []step, indent string) {
		for _, st := range steps {
			if st.body == nil {
				fmt.Fprintf(&text, "%s%s\n", indent, st.text)
				continue
			}
			fmt.Fprintf(&text, "%s%s {\n", indent, st.text)
			write(st.body, indent+"    ")
			fmt.Fprintf(&text, "%s}\n", indent)
		}
	}
	write(s.steps, "    ")
	return text.String()
}

// writer turns items into steps. It finds each row as late as it can, so that what is not named stays unloaded.
type writer struct {
	items  []item // those still to be written
	edits  []edit
	states []*model // before each of edits, and after the last
	done   int      // how many of edits are written

	named      map[string]bool // the rows that any edit of the form names
	held       map[string]bool // the rows that are in hand
	reused     map[string]bool // the new rows whose objects an earlier attempt has made
	onDetached bool
	steps      []step
}

func compile(f form) *script {
	root := writer{named: map[string]bool{}, held: map[string]bool{}, reused: map[string]bool{}}
	for _, label := range namedIn(f.items) {
		root.named[label] = true
	}
	w := root.branch(f.items, f.states)
	if f.detached != nil {
		w.writeDetached(*f.detached)
	} else if f.attempt != nil {
		w.writeAttempt(*f.attempt)
	}
	w.write(len(w.items))
	return &script{setup: f.setup, steps: w.steps, end: w.now()}
}

func namedIn(items []item) (labels []string) {
	for _, it := range items {
		if it.edit != nil {
			labels = append(labels, it.edit.labels()...)
		}
		labels = append(labels, namedIn(it.failing)...)
	}
	return labels
}

// branch returns a writer for other items. The rows that it finds are not in hand for w.
func (w *writer) branch(items []item, states []*model) *writer {
	return &writer{items: items, edits: editsOf(items), states: states, named: w.named, held: maps.Clone(w.held), reused: w.reused}
}

// remainingEdits returns a writer for the edits that are still to be written, without what lies between them.
func (w *writer) remainingEdits() *writer {
	return w.branch(filtered(w.items, func(it item) bool { return it.edit != nil }), w.states[w.done:])
}

func (w *writer) now() *model { return w.states[w.done] }

// write writes the next n items.
func (w *writer) write(n int) {
	for left := max(len(w.items)-n, 0); len(w.items) > left; {
		it := w.items[0]
		w.items = w.items[1:]
		switch {
		case it.edit != nil:
			w.holdDying(w.states[w.done+1])
			w.emit(w.spell(it)...)
			w.done++
		case it.aside != nil:
			w.emit(it.aside.steps(w.now())...)
		case it.flush && w.mayFlush():
			w.emit(flushStep)
		case it.wraps > 0:
			before := w.steps
			w.steps = nil
			w.write(min(it.wraps, len(w.items)-left))
			w.steps = slices.Concat(before, savepoint(w.steps, nil))
		case it.failing != nil:
			// Shrinking may have taken away what made the edits valid.
			if states := w.now().replay(editsOf(it.failing)); states != nil {
				b := w.branch(it.failing, states)
				b.reused = maps.Clone(w.reused)
				b.write(len(b.items))
				w.emit(savepoint(b.steps, errRejected)...)
			}
		case it.rehearsal != nil:
			w.emit(savepoint(w.rehearse(*it.rehearsal), errRejected)...)
		}
	}
}

// emit adds steps, after finding the rows that they use.
func (w *writer) emit(steps ...step) {
	for _, st := range steps {
		for _, label := range st.uses {
			w.hold(label)
		}
	}
	w.steps = append(w.steps, steps...)
}

func (w *writer) hold(label string) {
	if !w.held[label] {
		w.held[label] = true
		w.steps = append(w.steps, findStep(label))
	}
}

// holdDying finds the rows that are named later, but could not be found once the rows are as in next.
func (w *writer) holdDying(next *model) {
	for _, r := range w.now().rows {
		if w.named[r.label] && !w.now().dead(r.label) && next.dead(r.label) {
			w.hold(r.label)
		}
	}
}

// mayFlush reports whether a Flush can succeed here, and makes no deletion real that a later edit could take back.
func (w *writer) mayFlush() bool {
	m := w.now()
	return m.settled() && !slices.ContainsFunc(namedIn(w.items), func(label string) bool {
		return m.row(label) != nil && m.dead(label) && !m.row(label).gone
	})
}

func findStep(label string) step {
	return step{text: fmt.Sprintf("%s := Find(%[1]q)", label), finds: true, run: func(s *session) error {
		return s.find(s.ctx, label)
	}}
}

var flushStep = step{text: "Flush()", run: func(s *session) error { return s.manager.Flush(s.ctx) }}

var errRejected = errors.New("the savepoint is meant to fail")

// savepoint wraps body in a savepoint whose function returns result.
func savepoint(body []step, result error) []step {
	if len(body) == 0 {
		return nil
	}
	text := "Savepoint that succeeds"
	if result != nil {
		text = "Savepoint that fails"
	}
	return []step{{text: text, body: body, run: func(s *session) error {
		outer := s.ctx
		defer func() { s.ctx = outer }()
		err := s.manager.Savepoint(outer, func(ctx context.Context) error {
			s.ctx = ctx
			if err := s.run(body); err != nil {
				return err
			}
			return result
		})
		if result != nil && errors.Is(err, result) {
			return nil
		}
		return err
	}}}
}

// managerStep passes a row to a method of the Manager.
func managerStep(name, label string, method func(*pctx.Manager, context.Context, any) error) step {
	return step{text: name + "(" + label + ")", uses: []string{label}, run: func(s *session) error {
		return method(s.manager, s.ctx, s.objects[label])
	}}
}

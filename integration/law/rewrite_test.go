package law

import "slices"

// form is one way to write a program. Its base form is what is left when all but the edits are taken away.
type form struct {
	setup
	items []item
	// states has the rows before each edit and after the last.
	states []*model
	// attempt, if set, runs the first edits in a transaction that is rolled back.
	attempt *attempt
	// detached, if set, makes the first edits on detached entities and merges them.
	detached *detached
}

// item is one of: an edit, an aside, an added Flush, or a savepoint.
type item struct {
	edit                   *edit
	spelling, baseSpelling int
	byDTO                  bool // the edit is made by MergeDTO, if it can be

	aside *aside
	flush bool

	wraps     int      // a savepoint that succeeds, around so many of the following items
	failing   []item   // a savepoint that fails, with these edits and asides
	rehearsal *attempt // a savepoint that fails, with the edits that follow it
}

func (f form) base() form {
	base := form{setup: f.setup, states: f.states}
	for _, it := range f.items {
		if it.edit != nil {
			base.items = append(base.items, item{edit: it.edit, spelling: it.baseSpelling, baseSpelling: it.baseSpelling})
		}
	}
	return base
}

func editsOf(items []item) (edits []edit) {
	for _, it := range items {
		if it.edit != nil {
			edits = append(edits, *it.edit)
		}
	}
	return edits
}

// way is a change to a program that must not change what it commits.
type way struct {
	name    string
	rewrite func(g *generator, f *form)
}

var singleWays = []way{
	{"1 queries", addQueries},
	{"2 loading", addLoads},
	{"3 savepoints", addSavepoints},
	{"4 spelling", respell},
	{"5 rollback", addAttempt},
	{"6 merge", byMerging},
	{"flush", addFlushes},
}

var ways = append(slices.Clip(singleWays), way{"mixed", mix})

func (w way) apply(g *generator, f form) form {
	f.items = slices.Clone(f.items)
	w.rewrite(g, &f)
	return f
}

func mix(g *generator, f *form) {
	for _, i := range g.Perm(len(singleWays))[:2+g.IntN(3)] {
		singleWays[i].rewrite(g, f)
	}
}

// insert puts one to most items in at random places. next is given the rows as they are there.
func insert(g *generator, f *form, most int, next func(m *model) item) {
	for range 1 + g.IntN(most) {
		at := g.IntN(len(f.items) + 1)
		f.items = slices.Insert(f.items, at, next(f.states[len(editsOf(f.items[:at]))]))
	}
}

func addQueries(g *generator, f *form) {
	insert(g, f, 4, func(m *model) item { return item{aside: g.aside(m, queries)} })
}

func addLoads(g *generator, f *form) {
	insert(g, f, 6, func(m *model) item { return item{aside: g.aside(m, loads)} })
}

func addFlushes(g *generator, f *form) {
	insert(g, f, 4, func(*model) item { return item{flush: true} })
}

func addSavepoints(g *generator, f *form) {
	insert(g, f, 2, func(m *model) item {
		switch g.IntN(4) {
		case 0:
			return item{wraps: 1 + g.IntN(4)}
		case 1:
			return item{rehearsal: &attempt{edits: 1 + g.IntN(4), flush: g.oneIn(2)}}
		}
		var body []item
		for range 1 + g.IntN(3) {
			var e edit
			e, m = g.validEdit(m, allOps, false)
			body = append(body, item{edit: &e, spelling: g.IntN(spellings)})
			if g.oneIn(3) {
				body = append(body, item{aside: g.aside(m, slices.Concat(queries, loads))})
			}
		}
		return item{failing: body}
	})
}

func respell(g *generator, f *form) {
	for i := range f.items {
		f.items[i].spelling = g.IntN(spellings)
	}
}

func addAttempt(g *generator, f *form) {
	f.attempt = &attempt{edits: 2 + g.IntN(12), flush: g.oneIn(2), sameManager: g.oneIn(2)}
}

func byMerging(g *generator, f *form) {
	first := editsOf(f.items)[0]
	if first.op > replace || g.oneIn(4) {
		for i := range f.items {
			f.items[i].byDTO = !g.oneIn(4)
		}
		return
	}
	f.detached = &detached{edits: 1 + g.IntN(12), loading: loading(g.IntN(3)), oldParents: g.oneIn(2), order: g.Uint64()}
}

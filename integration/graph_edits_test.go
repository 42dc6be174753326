package integration

import "slices"

// edit makes one random edit. Each is given a random shelf, tome and mark, and is left out if it needs one and there is none.
func (g *graphEditor) edit() {
	s, t, k := g.any(g.now.table("shelf")), g.any(g.now.table("tome")), g.any(g.now.table("mark"))
	switch n := g.random.IntN(24); {
	case n < 2 || s == 0:
		g.newShelf(s, t)
	case n < 5 || t == 0:
		g.newTome(s)
	case n < 7 || k == 0:
		g.newMark(k)
	case n < 10:
		g.moveTome(t, s)
	case n < 11:
		g.orphanTomes(s)
	case n < 13:
		g.setParent(s, g.any(append(g.now.table("shelf"), 0)))
	case n < 14:
		g.setFavourite(s, t)
	case n < 15:
		g.setNext(k, g.any(g.now.table("mark")))
	case n < 17:
		g.recode(g.any([]int{s, s, s, s, t, k}))
	case n < 20:
		g.relink(s, k)
	case n < 22:
		g.remove(g.any([]int{s, t, k}))
	default:
		g.read(s, k)
	}
}

func (g *graphEditor) add(r modelRow, entity func(name int) any) int {
	g.last++
	g.now.rows[g.last], g.entities[g.last] = r, entity(g.last)
	return g.last
}

// freeCode returns a small value that is nearly always free, and has often just been freed.
func (g *graphEditor) freeCode(table string) int {
	for code := 1; ; code++ {
		if g.oneIn(100) || len(g.now.names(func(_ int, r modelRow) bool { return r.table == table && r.code == code })) == 0 {
			return code
		}
	}
}

func (g *graphEditor) newShelf(parent, favourite int) {
	s := g.add(modelRow{table: "shelf"}, func(name int) any { return &shelf{Name: name} })
	g.note("new shelf %d", s)
	if g.oneIn(2) {
		g.setCode(s, g.freeCode("shelf"))
	}
	if g.oneIn(2) {
		g.setFavourite(s, favourite)
	}
	if g.oneIn(2) {
		g.newTome(s)
	}
	if g.oneIn(2) {
		g.setParent(s, parent)
	}
	g.note("Persist %d", s)
	g.must(g.m.Persist(g.ctx, g.entities[s]))
}

func (g *graphEditor) newTome(s int) {
	slot := g.freeCode("tome")
	t := g.add(modelRow{table: "tome", code: slot, required: s}, func(name int) any { return &tome{Name: name, Slot: slot} })
	if g.oneIn(2) {
		g.note("%d.Tomes.Add(new %d)", s, t)
		modelEntity[shelf](g, s).Tomes.Add(modelEntity[tome](g, t))
		return
	}
	g.note("Persist new tome %d on %d", t, s)
	pointAt(g, &modelEntity[tome](g, t).Shelf, s)
	g.must(g.m.Persist(g.ctx, g.entities[t]))
}

func (g *graphEditor) newMark(next int) {
	code := g.freeCode("mark")
	k := g.add(modelRow{table: "mark", code: code}, func(name int) any { return &mark{Name: name, Code: code} })
	g.note("Persist new mark %d", k)
	if next == 0 {
		next = k
	}
	g.setNext(k, next)
	g.must(g.m.Persist(g.ctx, g.entities[k]))
}

func (g *graphEditor) moveTome(t, to int) {
	e, from := modelEntity[tome](g, t), g.now.rows[t].required
	leave := func() {
		if from != 0 && from != to && g.oneIn(3) {
			g.note("%d.Tomes.Remove(%d)", from, t)
			modelEntity[shelf](g, from).Tomes.Remove(e)
		}
	}
	leave()
	// Only a collection can cascade to a tome that the Manager has yet to hear of.
	if g.oneIn(2) || !g.m.Contains(e) {
		g.note("%d.Tomes.Add(%d)", to, t)
		modelEntity[shelf](g, to).Tomes.Add(e)
	} else {
		g.note("%d.Shelf = %d", t, to)
		pointAt(g, &e.Shelf, to)
	}
	leave()
	g.now.edit(t, func(r *modelRow) { r.required = to })
}

func (g *graphEditor) orphanTomes(s int) {
	tomes, gone := &modelEntity[shelf](g, s).Tomes, g.now.tomesOn(s)
	if g.oneIn(2) {
		gone = g.some(gone)
		g.note("%d.Tomes.Remove(%v)", s, gone)
		tomes.Remove(modelEntities[tome](g, gone)...)
	} else {
		kept := g.some(g.now.table("tome"))
		g.note("%d.Tomes.Replace(%v)", s, kept)
		tomes.Replace(modelEntities[tome](g, kept)...)
		gone = slices.DeleteFunc(gone, func(t int) bool { return slices.Contains(kept, t) })
		for _, t := range kept {
			g.now.edit(t, func(r *modelRow) { r.required = s })
		}
	}
	for _, t := range gone {
		g.now.edit(t, func(r *modelRow) { r.required = 0 })
		g.release(t)
	}
}

func (g *graphEditor) setParent(s, parent int) {
	e, old := modelEntity[shelf](g, s), g.now.rows[s].parent
	switch _, live := g.now.rows[old]; {
	case parent != 0 && g.oneIn(2):
		g.note("%d.Children.Add(%d)", parent, s)
		modelEntity[shelf](g, parent).Children.Add(e)
	case parent == 0 && live && g.oneIn(2):
		g.note("%d.Children.Remove(%d)", old, s)
		modelEntity[shelf](g, old).Children.Remove(e)
	default:
		g.note("%d.Parent = %d", s, parent)
		pointAt(g, &e.Parent, parent)
	}
	g.now.edit(s, func(r *modelRow) { r.parent = parent })
}

func (g *graphEditor) setFavourite(s, t int) {
	g.note("%d.Favourite = %d", s, t)
	pointAt(g, &modelEntity[shelf](g, s).Favourite, t)
	g.now.edit(s, func(r *modelRow) { r.favourite = t })
}

func (g *graphEditor) setNext(k, next int) {
	g.note("%d.Next = %d", k, next)
	pointAt(g, &modelEntity[mark](g, k).Next, next)
	g.now.edit(k, func(r *modelRow) { r.required = next })
}

// recode swaps a row's unique value with another's, or takes it and gives the other a free one.
func (g *graphEditor) recode(a int) {
	table := g.now.rows[a].table
	b := g.any(g.now.table(table))
	mine, theirs := g.now.rows[a].code, g.now.rows[b].code
	if g.oneIn(3) {
		mine = g.freeCode(table)
	}
	g.setCode(a, theirs)
	g.setCode(b, mine)
}

func (g *graphEditor) setCode(name, code int) {
	g.note("%d.Code = %d", name, code)
	switch table := g.now.rows[name].table; {
	case table == "tome":
		modelEntity[tome](g, name).Slot = code
	case table == "mark":
		modelEntity[mark](g, name).Code = code
	case code == 0:
		modelEntity[shelf](g, name).Code = nil
	default:
		modelEntity[shelf](g, name).Code = &code
	}
	g.now.edit(name, func(r *modelRow) { r.code = code })
}

func (g *graphEditor) relink(s, k int) {
	owner, item := modelEntity[shelf](g, s), modelEntity[mark](g, k)
	switch link, n := [2]int{s, k}, g.random.IntN(7); {
	case n < 2:
		g.note("%d.Marks.Add(%d)", s, k)
		owner.Marks.Add(item)
		g.now.links[link] = true
	case n < 4:
		g.note("%d.Shelves.Add(%d)", k, s)
		item.Shelves.Add(owner)
		g.now.links[link] = true
	case n < 5:
		g.note("%d.Marks.Remove(%d)", s, k)
		owner.Marks.Remove(item)
		delete(g.now.links, link)
	case n < 6:
		g.note("%d.Shelves.Remove(%d)", k, s)
		item.Shelves.Remove(owner)
		delete(g.now.links, link)
	default:
		marks := g.some(g.now.table("mark"))
		g.note("%d.Marks.Replace(%v)", s, marks)
		owner.Marks.Replace(modelEntities[mark](g, marks)...)
		for _, k := range g.now.table("mark") {
			if delete(g.now.links, [2]int{s, k}); slices.Contains(marks, k) {
				g.now.links[[2]int{s, k}] = true
			}
		}
	}
}

func (g *graphEditor) remove(name int) {
	var e any
	_, stored := g.flushed.rows[name]
	switch r := g.now.rows[name]; r.table {
	case "shelf":
		e = modelEntity[shelf](g, name)
	case "mark":
		e = modelEntity[mark](g, name)
	default:
		if e = modelEntity[tome](g, name); !stored && r.required != 0 { // or the shelf's cascade would persist it again
			g.note("%d.Tomes.Remove(%d)", r.required, name)
			modelEntity[shelf](g, r.required).Tomes.Remove(modelEntity[tome](g, name))
		}
	}
	g.note("Remove %d", name)
	g.must(g.m.Remove(g.ctx, e))
	if stored && g.now.rows[name].table != "tome" && g.oneIn(5) {
		g.note("Persist %d", name)
		g.must(g.m.Persist(g.ctx, e))
		return
	}
	gone := append(g.now.tomesOn(name), name)
	g.now.delete(name)
	for _, name := range gone {
		g.release(name)
	}
}

// release points elsewhere what refers to a row that is going. Now and then it forgets to.
func (g *graphEditor) release(gone int) {
	for _, name := range g.now.names(func(int, modelRow) bool { return !g.oneIn(20) }) {
		switch r := g.now.rows[name]; {
		case r.parent == gone:
			g.setParent(name, 0)
		case r.favourite == gone:
			g.setFavourite(name, 0)
		case r.required == gone:
			g.setNext(name, g.any(g.now.table("mark")))
		}
	}
}

func (g *graphEditor) read(s, k int) {
	shelfName := func(e *shelf) int { return e.Name }
	switch e := modelEntity[shelf](g, s); g.random.IntN(4) {
	case 0:
		g.note("%d.Tomes.All", s)
		wantMembers(g, &e.Tomes, func(e *tome) int { return e.Name }, g.now.tomesOn(s))
	case 1:
		g.note("%d.Children.All", s)
		wantMembers(g, &e.Children, shelfName, g.now.names(func(_ int, r modelRow) bool { return r.parent == s }))
	case 2:
		g.note("%d.Marks.All", s)
		wantMembers(g, &e.Marks, func(e *mark) int { return e.Name },
			g.now.names(func(k int, _ modelRow) bool { return g.now.links[[2]int{s, k}] }))
	default:
		g.note("%d.Shelves.All", k)
		wantMembers(g, &modelEntity[mark](g, k).Shelves, shelfName,
			g.now.names(func(s int, _ modelRow) bool { return g.now.links[[2]int{s, k}] }))
	}
}

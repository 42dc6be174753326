package integration

import (
	"fmt"
	"maps"
	"slices"

	"github.com/steward/steward/pctx"
)

// The entities of the property test have each kind of constraint that orders a flush, in a form that can be NULL and in
// one that cannot. Name tells the model which row is which before the database has made its key.

type shelf struct {
	ID        int64            `db:"id,pk,auto"`
	Name      int              `db:"name"`
	Code      *int             `db:"code,unique"`
	Parent    pctx.Ref[shelf]  `db:"parent_id"`
	Favourite pctx.Ref[tome]   `db:"favourite_id"`
	Version   int64            `db:"version,version"`
	Children  pctx.Many[shelf] `db:"-" rel:"parent_id"`
	Tomes     pctx.Many[tome]  `db:"-" rel:"shelf_id,cascade,orphans"`
	Marks     pctx.Many[mark]  `db:"-" rel:"shelf_id,through=shelf_marks,to=mark_id"`
}

type tome struct {
	ID    int64           `db:"id,pk,auto"`
	Name  int             `db:"name"`
	Shelf pctx.Ref[shelf] `db:"shelf_id,required,unique=place"`
	Slot  int             `db:"slot,unique=place"`
}

type mark struct {
	Name    int              `db:"name,pk"`
	Code    int              `db:"code,unique"`
	Next    pctx.Ref[mark]   `db:"next_id,required"`
	Shelves pctx.Many[shelf] `db:"-" rel:"mark_id,through=shelf_marks,to=shelf_id"`
}

// modelRow is a row of any of the three tables. It refers to others by name, and zero is NULL.
type modelRow struct {
	table             string
	code              int // a tome's slot
	required          int // a tome's shelf, or a mark's next
	parent, favourite int
}

// claim is the unique value that the row holds, if any.
func (r modelRow) claim() (modelRow, bool) {
	if r.table == "tome" {
		return modelRow{table: r.table, code: r.code, required: r.required}, true
	}
	return modelRow{table: r.table, code: r.code}, r.code != 0
}

type graphModel struct {
	rows  map[int]modelRow
	links map[[2]int]bool // shelf and mark
}

func (g graphModel) clone() graphModel { return graphModel{maps.Clone(g.rows), maps.Clone(g.links)} }

// names returns the names of the rows that match, in order.
func (g graphModel) names(match func(name int, r modelRow) bool) []int {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(g.rows)), func(name int) bool { return !match(name, g.rows[name]) })
}

func (g graphModel) table(table string) []int {
	return g.names(func(_ int, r modelRow) bool { return r.table == table })
}

func (g graphModel) tomesOn(shelf int) []int {
	return g.names(func(_ int, r modelRow) bool { return r.table == "tome" && r.required == shelf })
}

func (g graphModel) edit(name int, change func(*modelRow)) {
	r := g.rows[name]
	change(&r)
	g.rows[name] = r
}

func (g graphModel) delete(name int) {
	for _, tome := range g.tomesOn(name) {
		delete(g.rows, tome)
	}
	delete(g.rows, name)
	maps.DeleteFunc(g.links, func(link [2]int, _ bool) bool { return link[0] == name || link[1] == name })
}

// consistentRows reports whether rows meet every foreign key and unique constraint.
func consistentRows(rows map[int]modelRow) bool {
	taken := map[modelRow]bool{}
	for _, r := range rows {
		for _, target := range []int{r.required, r.parent, r.favourite} {
			if _, ok := rows[target]; target != 0 && !ok {
				return false
			}
		}
		if claim, ok := r.claim(); ok {
			if taken[claim] {
				return false
			}
			taken[claim] = true
		}
	}
	return true
}

// reachableFrom reports whether writing each row once, in some order, leads here with every state on the way consistent.
// What can be NULL is left out, since it can be cleared first and filled in last. It shares no method with the planner:
// it tries each write until none is possible, which is enough because no write makes another impossible.
func (g graphModel) reachableFrom(start graphModel, canDeleteSelfReference bool) bool {
	strict := func(rows map[int]modelRow) map[int]modelRow {
		rows = maps.Clone(rows)
		for name, r := range rows {
			if r.table == "shelf" {
				rows[name] = modelRow{table: r.table}
			}
		}
		return rows
	}
	now, goal := strict(start.rows), strict(g.rows)
	names := slices.Concat(slices.Collect(maps.Keys(now)), slices.Collect(maps.Keys(goal)))
	for progress := true; progress; {
		progress = false
		for _, name := range names {
			if now[name] == goal[name] {
				continue
			}
			next := maps.Clone(now)
			if r, stays := goal[name]; stays {
				next[name] = r
			} else if now[name].required != name || canDeleteSelfReference {
				delete(next, name)
			} else {
				continue
			}
			if consistentRows(next) {
				now, progress = next, true
			}
		}
	}
	return maps.Equal(now, goal)
}

const selectModelRows = `
SELECT 'shelf', s.name, coalesce(s.code, 0), 0, coalesce(p.name, 0), coalesce(f.name, 0)
	FROM shelf s LEFT JOIN shelf p ON p.id = s.parent_id LEFT JOIN tome f ON f.id = s.favourite_id
UNION ALL SELECT 'tome', t.name, t.slot, s.name, 0, 0 FROM tome t LEFT JOIN shelf s ON s.id = t.shelf_id
UNION ALL SELECT 'mark', name, code, next_id, 0, 0 FROM mark
UNION ALL SELECT 'link', s.name, l.mark_id, 0, 0, 0 FROM shelf_marks l LEFT JOIN shelf s ON s.id = l.shelf_id`

// lines returns the model as selectModelRows gives it, sorted.
func (g graphModel) lines() (lines []string) {
	for name, r := range g.rows {
		lines = append(lines, fmt.Sprintf("%s|%d|%d|%d|%d|%d", r.table, name, r.code, r.required, r.parent, r.favourite))
	}
	for link := range g.links {
		lines = append(lines, fmt.Sprintf("link|%d|%d|0|0|0", link[0], link[1]))
	}
	slices.Sort(lines)
	return lines
}

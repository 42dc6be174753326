package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/steward/steward/bench/internal/peer"
)

// report is all that a run measured.
type report struct {
	machine, databases []string
	rounds             int

	tables   []table
	http     *throughput
	tracking *tracking
	growth   []growth
}

// ratio is another library's time over Steward's.
func (r row) ratio(c *cell) float64 { return c.time.median() / r.cells[0].time.median() }

// best is the fastest rival, or nil if none ran.
func (r row) best() (best *cell) {
	for i := range r.cells {
		if c := &r.cells[i]; c.Role == peer.Rival && (best == nil || c.time.median() < best.time.median()) {
			best = c
		}
	}
	return best
}

func (r row) cellOf(name string) *cell {
	if i := slices.IndexFunc(r.cells, func(c cell) bool { return c.Name == name }); i >= 0 {
		return &r.cells[i]
	}
	return nil
}

// page builds Markdown.
type page struct{ strings.Builder }

func (p *page) printf(format string, args ...any) { fmt.Fprintf(p, format, args...) }

func (p *page) row(cells ...string) { p.printf("| %s |\n", strings.Join(cells, " | ")) }

func (p *page) header(cells ...string) {
	p.printf("\n")
	p.row(cells...)
	p.printf("|---|%s\n", strings.Repeat("--:|", len(cells)-1))
}

func (r *report) markdown() string {
	var p page
	for _, line := range slices.Concat(r.machine, r.databases) {
		p.printf("- %s\n", line)
	}
	p.printf("- Medians of %d interleaved rounds; ± is half the distance between the quartiles\n", r.rounds)
	p.wins(r.tables)
	p.losses(r.tables)
	for _, t := range r.tables {
		p.printf("\n### %s\n", t.title)
		switch {
		case t.delay > 0:
			p.printf("\nAn empty query takes %s, of which the relay adds %s.\n", duration(float64(t.trip)), duration(float64(t.trip-t.bare)))
		case t.postgres:
			p.printf("\nAn empty query takes %s.\n", duration(float64(t.trip)))
		}
		p.times(t)
		p.ratios(t)
		if t.delay == 0 {
			p.costs(t)
		}
	}
	if r.http != nil {
		p.http(r.http)
	}
	if r.tracking != nil {
		p.tracking(r.tracking)
	}
	if len(r.growth) > 0 {
		p.growth(r.growth)
	}
	return p.String()
}

// grid writes a column for each library.
func (p *page) grid(t table, title string, text func(*cell) string) {
	names := namesOf(t.libraries, func(l peer.Library) string { return l.Name })
	p.header(append([]string{title}, names...)...)
	for _, r := range t.rows {
		cells := make([]string, len(names)+1)
		cells[0] = r.title
		for i := range r.cells {
			cells[i+1] = text(&r.cells[i])
		}
		p.row(cells...)
	}
}

func (p *page) times(t table) {
	p.grid(t, "Time", func(c *cell) string { return withSpread(duration(c.time.median()), c.time) })
}

func (p *page) costs(t table) {
	p.grid(t, "Allocations (bytes)", func(c *cell) string {
		return fmt.Sprintf("%.0f (%s)", c.allocs.median(), size(c.bytes.median()))
	})
	if t.postgres {
		p.grid(t, "Round trips", func(c *cell) string { return fmt.Sprint(c.trips) })
	}
}

func (p *page) ratios(t table) {
	references := only(t.libraries, func(l peer.Library) bool { return l.Role == peer.Reference })
	header := []string{"Their time over Steward's", "Best peer"}
	for _, l := range references {
		header = append(header, l.Name)
	}
	if t.postgres {
		header = append(header, "Steward's trips")
	}
	p.header(header...)
	for _, r := range t.rows {
		cells := []string{r.title, ""}
		if best := r.best(); best != nil {
			cells[1] = times(r.ratio(best)) + " " + best.Name
		}
		for _, l := range references {
			text := ""
			if c := r.cellOf(l.Name); c != nil {
				text = times(r.ratio(c))
			}
			cells = append(cells, text)
		}
		if t.postgres {
			cells = append(cells, fmt.Sprint(r.cells[0].trips))
		}
		if t.postgres || !r.alone {
			p.row(cells...)
		}
	}
}

func (p *page) http(t *throughput) {
	p.printf("\n### Over HTTP\n\nA pool of %d, %d clients, and a handler that reads, waits %d ms and writes.\n",
		peer.PoolSize, httpClients, httpWait.Milliseconds())
	p.header("", "steward", "sqlx", "Ratio")
	ratio := t.steward.median() / t.sqlx.median()
	rate := func(s samples) string { return withSpread(fmt.Sprintf("%.0f", s.median()), s) }
	p.row("Requests per second", rate(t.steward), rate(t.sqlx), times(ratio))
}

func (p *page) tracking(t *tracking) {
	p.printf("\n### Tracking\n\nPer entity, with 10,000 managed. The entity has 7 fields in %.0f bytes.\n", itemSize)
	p.header("", "Measured")
	check, allocs := t.check.time.median()/seededItems, t.check.allocs.median()/seededItems
	p.row("Check of a clean entity", withSpread(duration(check), t.check.time))
	p.row("Baseline: Go's `==` with a copy", withSpread(duration(t.baseline.time.median()/seededItems), t.baseline.time))
	p.row("Allocations in that check", fmt.Sprintf("%.3f", allocs))
	p.row("Memory beyond the same rows in sqlx", size(t.bytes))
}

func (p *page) growth(all []growth) {
	p.printf("\n### Growth\n")
	p.header("From 10,000 to 100,000 entities", "Time", "Grows", "Allocated", "Grows")
	for _, g := range all {
		p.row(g.title,
			duration(g.time[0].median())+" to "+duration(g.time[1].median()), times(fold(g.time)),
			size(g.bytes[0].median())+" to "+size(g.bytes[1].median()), times(fold(g.bytes)))
	}
}

// wins lists, for each setting, the workloads on which even the fastest rival takes over 10% longer than Steward.
func (p *page) wins(tables []table) {
	var won []string
	for _, t := range tables {
		ahead := only(t.rows, func(r row) bool { return r.best() != nil && r.ratio(r.best()) > 1.1 })
		if len(ahead) > 0 {
			titles := namesOf(ahead, func(r row) string { return r.title })
			won = append(won, fmt.Sprintf("%s: %s.", t.title, strings.Join(titles, "; ")))
		}
	}
	p.list("Where Steward wins", "Even the fastest peer takes over 10% longer on these:", won)
}

// losses lists every rival that beat Steward, and the references that did by more than 10%.
func (p *page) losses(tables []table) {
	var lost []string
	for _, t := range tables {
		for _, r := range t.rows {
			var by []string
			for i := range r.cells {
				c := &r.cells[i]
				if behind := 1/r.ratio(c) - 1; behind > 0.1 || behind > 0 && c.Role == peer.Rival {
					by = append(by, fmt.Sprintf("%.1f%% longer than %s", 100*behind, c.Name))
				}
			}
			if len(by) > 0 {
				lost = append(lost, fmt.Sprintf("%s (%s): %s.", r.title, t.title, strings.Join(by, ", ")))
			}
		}
	}
	p.list("Where Steward loses", "It takes longer than a peer, or over 10% longer than a reference, on these:", lost)
}

// list writes a section that is a list, or nothing if there are no items.
func (p *page) list(title, lead string, items []string) {
	if len(items) > 0 {
		p.printf("\n### %s\n\n%s\n\n- %s\n", title, lead, strings.Join(items, "\n- "))
	}
}

func times(ratio float64) string { return fmt.Sprintf("%.2f×", ratio) }

func withSpread(figure string, s samples) string {
	return fmt.Sprintf("%s ±%.0f%%", figure, 100*s.spread())
}

func duration(ns float64) string {
	switch {
	case ns >= float64(time.Millisecond):
		return scaled(ns/1e6, "ms")
	case ns >= float64(time.Microsecond):
		return scaled(ns/1e3, "µs")
	default:
		return scaled(ns, "ns")
	}
}

func size(bytes float64) string {
	switch {
	case bytes >= 1e6:
		return scaled(bytes/1e6, "MB")
	case bytes >= 1e3:
		return scaled(bytes/1e3, "kB")
	default:
		return fmt.Sprintf("%.0f B", bytes)
	}
}

// scaled keeps three significant digits.
func scaled(v float64, unit string) string {
	switch {
	case v >= 100:
		return fmt.Sprintf("%.0f %s", v, unit)
	case v >= 10:
		return fmt.Sprintf("%.1f %s", v, unit)
	default:
		return fmt.Sprintf("%.2f %s", v, unit)
	}
}

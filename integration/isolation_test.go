package integration

import (
	"database/sql"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/steward/steward/pctx"
)

// anomalies are those that Martin Kleppmann's Hermitage tests, under their names there, and two more for what the identity
// map and write-behind change. Each runs a schedule and reports whether the anomaly came about.
var anomalies = []struct {
	name  string
	occur func(s *schedule, a, b *party) bool
}{
	{"Dirty write (G0)", func(s *schedule, a, b *party) bool {
		a.write(1, 11)
		b.write(1, 12)
		b.write(2, 22)
		a.write(2, 21)
		a.commit()
		b.commit()
		first, second := s.finish()
		return first%10 != second%10
	}},
	{"Aborted read (G1a)", func(s *schedule, a, b *party) bool {
		a.write(1, 101)
		b.read(1)
		a.rollback()
		b.refresh(1)
		b.commit()
		s.finish()
		return slices.Contains(b.saw, 101)
	}},
	{"Intermediate read (G1b)", func(s *schedule, a, b *party) bool {
		a.write(1, 101)
		b.read(1)
		a.write(1, 11)
		a.commit()
		b.refresh(1)
		b.commit()
		s.finish()
		return slices.Contains(b.saw, 101)
	}},
	{"Circular information flow (G1c)", func(s *schedule, a, b *party) bool {
		a.write(1, 11)
		b.write(2, 22)
		a.read(2)
		b.read(1)
		a.commit()
		b.commit()
		s.finish()
		return slices.Contains(a.saw, 22) && slices.Contains(b.saw, 11)
	}},
	{"Observed transaction vanishes (OTV)", func(s *schedule, a, b *party) bool {
		c := s.begin()
		a.write(1, 11)
		a.write(2, 21)
		b.write(1, 12)
		a.commit()
		c.refresh(1)
		c.refresh(2)
		b.write(2, 22)
		b.commit()
		c.refresh(2)
		c.refresh(1)
		c.commit()
		s.finish()
		// The last digit is the writer. Having seen one, c must not see an earlier one.
		return !slices.IsSortedFunc(c.saw, func(x, y int) int { return x%10 - y%10 })
	}},
	{"Non-repeatable read", func(s *schedule, a, b *party) bool {
		a.read(1)
		b.write(1, 11)
		b.commit()
		a.read(1)
		a.commit()
		s.finish()
		return slices.Equal(a.saw, []int{10, 11})
	}},
	{"Phantom (PMP)", func(s *schedule, a, b *party) bool {
		a.search()
		b.insert(3, 30)
		b.commit()
		a.search()
		a.commit()
		s.finish()
		return slices.Equal(a.saw, []int{0, 1})
	}},
	{"Lost update (P4)", func(s *schedule, a, b *party) bool {
		return loseUpdate(s, a, b, (*party).write)
	}},
	{"Lost update, written at commit", func(s *schedule, a, b *party) bool {
		return loseUpdate(s, a, b, (*party).set)
	}},
	{"Read skew (G-single)", func(s *schedule, a, b *party) bool {
		a.read(1)
		b.write(1, 12)
		b.write(2, 18)
		b.commit()
		a.read(2)
		a.commit()
		s.finish()
		return a.committed && a.saw[0]+a.saw[1] != 30
	}},
	{"Write skew (G2-item)", func(s *schedule, a, b *party) bool {
		for _, p := range []*party{a, b} {
			p.read(1)
			p.read(2)
		}
		a.set(1, 11)
		b.set(2, 21)
		a.commit()
		b.commit()
		s.finish()
		return bothCommittedUnaware(a, b, 10, 20)
	}},
	{"Write skew on a search (G2)", func(s *schedule, a, b *party) bool {
		a.search()
		b.search()
		a.insert(3, 30)
		b.insert(4, 40)
		a.commit()
		b.commit()
		s.finish()
		return bothCommittedUnaware(a, b, 0)
	}},
}

func loseUpdate(s *schedule, a, b *party, change func(p *party, id int64, to int)) bool {
	a.read(1)
	b.read(1)
	change(a, 1, 11)
	change(b, 1, 12)
	a.commit()
	b.commit()
	s.finish()
	return bothCommittedUnaware(a, b, 10)
}

func bothCommittedUnaware(a, b *party, original ...int) bool {
	return a.committed && b.committed && slices.Equal(a.saw, original) && slices.Equal(b.saw, original)
}

func TestTheDocumentedIsolationTableIsWhatHappens(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[plainCell]{}, pctx.Entity[versionedCell]{})
		plain := cellTableOf(f, "plain_cell", func(c *plainCell) *int { return &c.Value },
			func(id int64, value int) *plainCell { return &plainCell{id, value} })
		versioned := cellTableOf(f, "versioned_cell", func(c *versionedCell) *int { return &c.Value },
			func(id int64, value int) *versionedCell { return &versionedCell{ID: id, Value: value} })

		table := "| Anomaly | Read committed | Repeatable read | Serializable |\n|---|---|---|---|\n"
		for _, anomaly := range anomalies {
			table += "| " + anomaly.name + " |"
			for _, level := range []sql.IsolationLevel{sql.LevelReadCommitted, sql.LevelRepeatableRead, sql.LevelSerializable} {
				occurs := func(cells cellTable) bool {
					db.exec(`DELETE FROM "` + cells.name + `"`)
					db.seed(f, cells.make(1, 10), cells.make(2, 20))
					s := &schedule{db: db, f: f, table: cells, level: level}
					occurred := anomaly.occur(s, s.begin(), s.begin())
					// Refusing everybody would prevent every anomaly.
					if !slices.ContainsFunc(s.parties, func(p *party) bool { return p.committed }) {
						t.Errorf("%s at %s on %s: nobody committed", anomaly.name, level, cells.name)
					}
					return occurred
				}
				table += fmt.Sprintf(" %s |", isolationVerdicts[[2]bool{occurs(plain), occurs(versioned)}])
			}
			table += "\n"
		}

		page, err := os.ReadFile("../docs/isolation.md")
		must(t, err)
		section := "## " + db.pick("SQLite", "PostgreSQL", "MariaDB") + "\n\n" + table + "\n"
		if !strings.Contains(strings.ReplaceAll(string(page), "\r", ""), section) {
			t.Errorf("docs/isolation.md does not have what happened:\n%s", section)
		}
	})
}

// isolationVerdicts go by whether an anomaly occurs without a version column, and with one.
var isolationVerdicts = map[[2]bool]string{
	{false, false}: "prevented",
	{true, false}:  "**needs a version**",
	{true, true}:   "**possible**",
	{false, true}:  "**only with a version**",
}

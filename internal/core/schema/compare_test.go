package schema

import (
	"strings"
	"testing"

	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

const id, email, team, at = 0, 1, 2, 3

func unique(columns ...string) driver.Index {
	return driver.Index{Terms: driver.IndexOn(columns...).Terms, Unique: true}
}

// mismatches returns the lines of ValidateSchema.
func mismatches(want *driver.Table, live *driver.LiveTable) (lines []string) {
	noSQL := func(driver.Table, *driver.LiveTable, driver.Change) []string { return nil }
	for _, f := range Compare([]Pair{{model.Table{Table: *want}, live}}, noSQL) {
		if f.Invalid {
			lines = append(lines, f.String())
		}
	}
	return lines
}

func matchingTables() (*driver.Table, *driver.LiveTable) {
	toTeams := driver.ForeignKey{Columns: []string{"team"}, Table: "teams", References: []string{"id"}}
	want := &driver.Table{Name: "members", Key: []string{"id"}, Uniques: [][]string{{"email", "team"}}, ForeignKeys: []driver.ForeignKey{toTeams}, Columns: []driver.Column{
		{Name: "id", Kind: value.Int, Auto: true},
		{Name: "email", Kind: value.Text},
		{Name: "team", Kind: value.Int, Nullable: true},
		{Name: "at", Kind: value.Time, Scale: 6},
	}}
	live := &driver.LiveTable{Key: []string{"id"}, Indexes: []driver.Index{unique("team", "email")}, ForeignKeys: []driver.LiveForeignKey{{ForeignKey: toTeams}}, Columns: []driver.LiveColumn{
		{Name: "id", Type: "bigint", Holds: []value.Kind{value.Int}, Filled: true},
		{Name: "email", Type: "text", Holds: []value.Kind{value.Text}},
		{Name: "team", Type: "bigint", Holds: []value.Kind{value.Int}, Nullable: true},
		{Name: "at", Type: "timestamp", Holds: []value.Kind{value.Time}, Scale: -1},
	}}
	return want, live
}

func TestEachMismatchGetsOneLineWithACure(t *testing.T) {
	var want *driver.Table
	var live *driver.LiveTable
	for words, change := range map[string]func(){
		"table members is missing": func() { live = nil },
		"members.team is missing;": func() {
			live = &driver.LiveTable{Key: live.Key, Columns: append(live.Columns[:team], live.Columns[at])}
		},
		"though Team exists": func() { live.Columns[team].Name = "Team" },
		"members.email is text, which does not hold integer": func() { want.Columns[email].Kind = value.Int },
		"members.email allows NULL":                          func() { live.Columns[email].Nullable = true },
		"members.team is NOT NULL, but":                      func() { live.Columns[team].Nullable = false },
		"members.id is mapped as auto":                       func() { live.Columns[id].Filled = false },
		"members.at is mapped as generated":                  func() { want.Columns[at].Generated = true },
		"keeps 3 digits after the point where the mapping keeps 6; widen the column or tag it precision=3": func() { live.Columns[at].Scale = 3 },
		"members.extra is NOT NULL with no default":                                                        func() { live.Columns = append(live.Columns, driver.LiveColumn{Name: "extra"}) },
		"add PRIMARY KEY (id)":                         func() { live.Key = nil },
		"has the primary key (id, at)":                 func() { live.Key = []string{"id", "at"} },
		"add UNIQUE (email, team)":                     func() { live.Indexes[0] = unique("team", "email", "at") },
		"add FOREIGN KEY (team) REFERENCES teams (id)": func() { live.ForeignKeys[0].Table = "clubs" },
		"no foreign key from (team) to teams":          func() { live.ForeignKeys[0].References = []string{"code"} },
		"create an index on (team)":                    func() { live.Indexes[0] = unique("email", "team") },
	} {
		want, live = matchingTables()
		change()
		if lines := mismatches(want, live); len(lines) != 1 || !strings.Contains(lines[0], words) || !strings.Contains(lines[0], "; ") || strings.Contains(lines[0], "%!") {
			t.Errorf("got %q, want one line with %q", lines, words)
		}
	}
}

func TestHarmlessDifferencesAreNotReported(t *testing.T) {
	var want *driver.Table
	var live *driver.LiveTable
	for name, change := range map[string]func(){
		"none":                     func() {},
		"case, where it is folded": func() { live.FoldsCase, live.Columns[email].Name, live.Key = true, "EMail", []string{"ID"} },
		"a custom type": func() {
			want.Columns[email].Custom, live.Columns[email].Holds, live.Columns[email].Nullable = true, nil, true
		},
		"a key that is called nullable": func() { live.Columns[id].Nullable = true },
		"a key that is only unique":     func() { live.Key, live.Indexes = nil, append(live.Indexes, unique("id")) },
		"a default in place of NULL":    func() { live.Columns[team].Nullable, live.Columns[team].Filled = false, true },
		"more digits":                   func() { want.Columns[at].Scale, live.Columns[at].Scale = 3, 6 },
		"a schema's name":               func() { want.ForeignKeys[0].Table = "public.teams" },
		"a view": func() {
			live = &driver.LiveTable{View: true, Columns: live.Columns}
			live.Columns[id].Filled, live.Columns[email].Nullable = false, true
		},
		"unmapped optional columns": func() {
			live.Columns = append(live.Columns, driver.LiveColumn{Name: "a", Nullable: true}, driver.LiveColumn{Name: "b", Filled: true})
		},
	} {
		want, live = matchingTables()
		change()
		if lines := mismatches(want, live); len(lines) > 0 {
			t.Errorf("%s: %q", name, lines)
		}
	}
}

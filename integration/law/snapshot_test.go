package law

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
)

// snapshot is the committed rows, named by label.
type snapshot struct {
	records []record
	rows    map[string]record
	labels  map[rowKey]string
	down    map[side][]place // by owner, the members that are not hidden, in order
	up      map[side][]place // by member, the owners that are not hidden
}

type rowKey struct {
	kind *kind
	key  string
}

type place struct {
	label string
	pos   int
}

func labelsOf(places []place) []string {
	return mapped(places, func(p place) string { return p.label })
}

func newSnapshot(records []record) *snapshot {
	n := len(records)
	s := &snapshot{
		records: records, rows: make(map[string]record, n), labels: make(map[rowKey]string, n),
		down: make(map[side][]place, n), up: make(map[side][]place, n),
	}
	for _, r := range records {
		if r.table.kind != nil {
			s.rows[r.get("label")] = r
			s.labels[rowKey{r.table.kind, r.key()}] = r.get("label")
		}
	}
	for _, r := range records {
		for _, rel := range relations {
			if !r.holds(rel) {
				continue
			}
			owner, member := s.ends(rel, r)
			pos := 0
			if rel.ordered {
				pos, _ = strconv.Atoi(cmp.Or(r.get("pos"), "-1")) // the column is an integer or NULL
			}
			if owner != "" && s.visible(member) {
				s.down[side{rel, owner}] = append(s.down[side{rel, owner}], place{member, pos})
			}
			if s.visible(owner) {
				s.up[side{rel, member}] = append(s.up[side{rel, member}], place{label: owner})
			}
		}
	}
	for _, lists := range []map[side][]place{s.down, s.up} {
		for _, list := range lists {
			slices.SortFunc(list, func(a, b place) int { return cmp.Or(a.pos-b.pos, strings.Compare(a.label, b.label)) })
		}
	}
	return s
}

// holds reports whether the record has the columns of the relation.
func (r record) holds(rel *relation) bool {
	return r.table.rel == rel || r.table.kind == rel.member && !rel.linked()
}

func (s *snapshot) ends(rel *relation, r record) (owner, member string) {
	owner = s.labels[rowKey{rel.owner, r.get(rel.columns...)}]
	if rel.linked() {
		return owner, s.labels[rowKey{rel.member, r.get(rel.to)}]
	}
	return owner, r.get("label")
}

func (s *snapshot) visible(label string) bool {
	r, ok := s.rows[label]
	return ok && r.get("deleted_at") == ""
}

// fact is what two forms must agree on about a record. It leaves out generated keys and versions, and the position of
// a row that is hidden or has no parent, since that is a place in no collection.
func (s *snapshot) fact(r record) string {
	if r.table == attachments {
		return "attachment of " + s.labels[rowKey{cards, r.key()}]
	}
	words := make([]string, 0, 24)
	if r.table.kind != nil {
		words = append(words, r.get("label"))
		for _, column := range []string{"name", "slug", "score", "org", "deleted_at", "legacy"} {
			if cell := r.get(column); cell != "" {
				words = append(words, " ", column, "=", cell)
			}
		}
	}
	for _, rel := range relations {
		if !r.holds(rel) {
			continue
		}
		owner, member := s.ends(rel, r)
		if rel.linked() {
			words = append(words, "link ", owner, "-", member)
		} else {
			words = append(words, " ", rel.up.name, "=", cmp.Or(owner, "NULL"))
		}
		if rel.ordered && owner != "" && s.visible(member) {
			words = append(words, " pos=", r.get("pos"))
		}
	}
	return strings.Join(words, "")
}

// differences lists the facts that only s has, with a minus, and those that only other has, with a plus.
func (s *snapshot) differences(other *snapshot) (lines []string) {
	surplus := map[string]int{}
	for _, r := range subtract(s.records, other.records) {
		surplus[s.fact(r)]++
	}
	for _, r := range subtract(other.records, s.records) {
		surplus[other.fact(r)]--
	}
	for fact, n := range surplus {
		for ; n > 0; n-- {
			lines = append(lines, "- "+fact)
		}
		for ; n < 0; n++ {
			lines = append(lines, "+ "+fact)
		}
	}
	slices.SortFunc(lines, func(a, b string) int {
		return cmp.Or(strings.Compare(strings.Fields(a)[1], strings.Fields(b)[1]), -int(a[0])+int(b[0]), strings.Compare(a, b))
	})
	return lines
}

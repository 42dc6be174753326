package plan_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/steward/steward/internal/core/plan"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

const (
	team = iota
	player
)

// key returns NULL for zero, and for -n the key that the database will make for change n-1.
func key(n int) value.Value {
	switch {
	case n == 0:
		return value.Value{}
	case n < 0:
		return value.Value{Kind: value.Pending, N: int64(-n - 1)}
	}
	return value.OfInt(int64(n))
}

func change(op driver.Op) func(table, id int, links ...plan.Link) plan.Change {
	return func(table, id int, links ...plan.Link) plan.Change {
		for i := range links {
			links[i].Tag = int32(i)
		}
		return plan.Change{Op: op, Table: table, Key: key(id), Links: links}
	}
}

var insert, update, remove = change(driver.Insert), change(driver.Update), change(driver.Delete)

func ref(table, from, to int) plan.Link {
	return plan.Link{Space: int32(table), Old: key(from), New: key(to)}
}

func unique(from, to int) plan.Link { return plan.Link{Unique: true, Old: key(from), New: key(to)} }

func nullable(l plan.Link) plan.Link {
	l.Nullable = true
	return l
}

func shaped(shape int, c plan.Change) plan.Change {
	c.Shape = shape
	return c
}

func early(c plan.Change) plan.Change {
	c.Early = true
	return c
}

func keyed(text string, c plan.Change) plan.Change {
	c.Key = value.OfText(text)
	return c
}

// describe writes out a whole plan, or the cycle that prevents one.
func describe(changes []plan.Change) string {
	id := func(i int32) string {
		if key := changes[i].Key; key.Kind != value.Pending {
			return fmt.Sprint(key.Any())
		}
		return fmt.Sprint(-i - 1)
	}
	rows := func(indexes ...int32) string {
		var text []string
		for n, i := range indexes {
			if table := changes[i].Table; n == 0 || table != changes[indexes[n-1]].Table {
				text = append(text, [...]string{"team", "player"}[table])
			}
			text = append(text, id(i))
		}
		return strings.Join(text, " ")
	}
	p, err := plan.Build(changes)
	if cycle, ok := errors.AsType[*plan.CycleError](err); ok {
		return "cycle " + rows(slices.Sorted(slices.Values(cycle.Changes))...)
	}
	var parts []string
	for _, patch := range p.Clear {
		parts = append(parts, fmt.Sprintf("clear %s.%d", rows(patch.Change), patch.Tag))
	}
	for _, step := range p.Steps {
		parts = append(parts, [...]string{"insert ", "update ", "delete "}[changes[step[0]].Op]+rows(step...))
	}
	for _, patch := range p.Fill {
		parts = append(parts, fmt.Sprintf("fill %s.%d", rows(patch.Change), patch.Tag))
	}
	if p.Swapped != nil {
		parts = append(parts, "swapped "+rows(slices.Compact(slices.Sorted(slices.Values(p.Swapped)))...))
	}
	return strings.Join(parts, "; ")
}

func TestBuild(t *testing.T) {
	type changes = []plan.Change
	for _, c := range []struct {
		name    string
		changes changes
		want    string
	}{
		{"NoChanges", nil, ""},
		{"IndependentRowsGoByTableAndKey",
			changes{update(player, 10), update(team, 2), update(player, 9), update(team, 1)},
			"update team 1 2; update player 9 10"},
		{"TextKeysAreSortedToo",
			changes{keyed("b", update(team, 0)), keyed("a", update(team, 0))},
			"update team a b"},
		{"ExistingRowsKeepKeyOrderAcrossShapesAndGoBeforeInserts",
			changes{insert(team, 1), update(team, 5), remove(team, 4), shaped(1, update(team, 3)), update(team, 2)},
			"update team 2; update team 3; delete team 4; update team 5; insert team 1"},
		{"InsertsAreGroupedByShape",
			changes{insert(team, 1), shaped(1, insert(team, 2)), insert(team, 3)},
			"insert team 1 3; insert team 2"},
		{"GeneratedKeysKeepTheOrderOfPersist",
			changes{insert(team, -1), insert(team, -2), insert(team, -3)},
			"insert team -1 -2 -3"},
		{"AParentIsInsertedFirstWhateverTheOrderOfTables",
			changes{insert(team, 1, ref(player, 0, 7)), insert(player, 7)},
			"insert player 7; insert team 1"},
		{"ChildrenOfNewAndOldParentsShareAStep",
			changes{insert(player, 1, ref(team, 0, -3)), insert(player, 2, ref(team, 0, 9)), insert(team, -3)},
			"insert team -3; insert player 1 2"},
		{"AChildIsDeletedFirst",
			changes{remove(team, 1), remove(player, 7, ref(team, 1, 0))},
			"delete player 7; delete team 1"},
		{"AnEarlyDeleteAndItsChildrenGoBeforeTheRestOfItsTable",
			changes{update(team, 1), early(remove(team, 2)), insert(team, 3), remove(player, 7, ref(team, 2, 0)), remove(player, 6)},
			"delete player 7; delete team 2; update team 1; insert team 3; delete player 6"},
		{"AnEarlyDeleteStillWaitsForAMove",
			changes{early(remove(team, 1)), update(player, 7, ref(team, 1, 2)), insert(team, 2)},
			"insert team 2; update player 7; delete team 1"},
		{"AMoveComesBetweenItsParents",
			changes{remove(team, 1), update(player, 7, ref(team, 1, 2)), insert(team, 2)},
			"insert team 2; update player 7; delete team 1"},
		{"EqualKeysOfOtherTablesAreOtherRows",
			changes{insert(team, 1, ref(team, 0, 7)), insert(player, 7)},
			"insert team 1; insert player 7"},
		{"ATreeGoesALevelAtATime",
			changes{insert(team, 1, ref(team, 0, 2)), insert(team, 2, ref(team, 0, 4)), insert(team, 3, ref(team, 0, 4)), insert(team, 4)},
			"insert team 4; insert team 2 3; insert team 1"},
		{"AKeyIsFreedBeforeItIsTaken",
			changes{insert(team, 1), remove(team, 1), remove(player, 7, ref(team, 1, 0))},
			"delete player 7; delete team 1; insert team 1"},
		{"AUniqueValueIsFreedBeforeItIsTaken",
			changes{insert(team, 1, unique(0, 5)), update(team, 2, unique(5, 6)), remove(team, 3, unique(6, 0))},
			"delete team 3; update team 2; insert team 1"},
		{"NullsDependOnNothing",
			changes{update(team, 1, nullable(unique(5, 0))), update(team, 2, nullable(unique(0, 6)))},
			"update team 1 2"},
		{"AChainOfNullableValuesNeedsNoPatch",
			changes{update(team, 1, nullable(unique(1, 2))), update(team, 2, nullable(unique(2, 3)))},
			"update team 2; update team 1"},
		{"NullableValuesAreSwappedThroughNull",
			changes{update(team, 1, nullable(unique(5, 6))), update(team, 2, nullable(unique(6, 5)))},
			"clear team 2.0; update team 1; update team 2"},
		{"OtherSwapsAreLeftToADeferredConstraint",
			changes{update(team, 1, unique(5, 6)), update(team, 2, unique(6, 5))},
			"update team 1; update team 2; swapped team 1 2"},
		{"NullIsPreferredToADeferredConstraint",
			changes{remove(team, 1, unique(5, 0)), insert(team, 2, unique(0, 5)), update(player, 7, nullable(ref(team, 1, 2)))},
			"clear player 7.0; delete team 1; insert team 2; update player 7"},
		{"ACycleOfInsertsIsFilledInAfterwards",
			changes{insert(player, -1, ref(team, 0, -2)), insert(team, -2, nullable(ref(player, 0, -1)))},
			"insert team -2; insert player -1; fill team -2.0"},
		{"ACycleOfDeletesIsClearedFirst",
			changes{remove(player, 7, ref(team, 1, 0)), remove(team, 1, nullable(ref(player, 7, 0)))},
			"clear team 1.0; delete player 7; delete team 1"},
		{"OnlyALinkOnTheCycleIsBroken",
			changes{insert(team, 1, nullable(ref(team, 0, 2))), insert(team, 2, nullable(ref(team, 0, 3))), insert(team, 3, ref(team, 0, 2))},
			"insert team 2; insert team 1 3; fill team 2.0"},
		{"ARowWithAKeyMayReferToItself",
			changes{insert(team, 1, ref(team, 0, 1))},
			"insert team 1"},
		{"ARowWithNoKeyYetRefersToItselfAfterwards",
			changes{insert(team, -1, nullable(ref(team, 0, -1)))},
			"insert team -1; fill team -1.0"},
		{"ARowLetsGoOfItselfBeforeItIsDeleted",
			changes{remove(team, 1, nullable(ref(team, 1, 0)))},
			"clear team 1.0; delete team 1"},
		{"ARowWithNoKeyYetCannotRequireItself",
			changes{insert(team, -1, ref(team, 0, -1))},
			"cycle team -1"},
		{"AnUnbreakableCycleNamesOnlyItsMembers",
			changes{insert(player, 1, ref(team, 0, 2)), insert(team, 2, ref(player, 0, 3)), insert(player, 3, ref(team, 0, 2)), insert(team, 4)},
			"cycle team 2 player 3"},
	} {
		t.Run(c.name, func(t *testing.T) {
			if got := describe(c.changes); got != c.want {
				t.Errorf("\n got %s\nwant %s", got, c.want)
			}
		})
	}
}

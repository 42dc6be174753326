package plan_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/steward/steward/internal/core/plan"
)

// row has a required and a nullable reference, and then a required and a nullable unique value. Zero is NULL.
type row [4]int

// database is two tables that check their constraints after every write. A row's table is the parity of its key.
type database map[int]row

func (d database) consistent() bool {
	taken := map[[2]int]bool{}
	for _, r := range d {
		for column, v := range r {
			_, found := d[v]
			if v != 0 && (column < 2 && !found || column >= 2 && taken[[2]int{column, v}]) {
				return false
			}
			taken[[2]int{column, v}] = true
		}
	}
	return true
}

func (d database) write(id int, goal database) {
	if delete(d, id); goal[id] != (row{}) {
		d[id] = goal[id]
	}
}

const mostRows = 7

// randomDatabase returns consistent rows. A reference in column c leads to table c, where keys 1 and 2 always exist.
func randomDatabase(random *rand.Rand) database {
	ids := [2][]int{{2}, {1, 0}}
	for id := 3; id <= mostRows; id++ {
		if random.IntN(3) > 0 {
			ids[id%2] = append(ids[id%2], id)
		}
	}
	d, required, optional := database{}, random.Perm(5*mostRows), random.Perm(mostRows+1)
	for _, id := range slices.Concat(ids[:]...) {
		d[id] = row{ids[0][random.IntN(len(ids[0]))], ids[1][random.IntN(len(ids[1]))], 1 + required[id], optional[id]}
	}
	delete(d, 0)
	return d
}

func changesBetween(start, goal database) (changes []plan.Change) {
	for id := 1; id <= mostRows; id++ {
		from, to := start[id], goal[id]
		c := update(id%2, id)
		switch {
		case from == to:
			continue
		case from == row{}:
			c = insert(id%2, id)
		case to == row{}:
			c = remove(id%2, id)
		}
		for column := range from {
			if from[column] != to[column] {
				c.Links = append(c.Links, plan.Link{
					Old: key(from[column]), New: key(to[column]), Space: int32(column % 2), Tag: int32(column), Unique: column >= 2, Nullable: column%2 == 1,
				})
			}
		}
		changes = append(changes, c)
	}
	return changes
}

// orderExists tries each write until none is possible, on the columns that cannot be NULL meanwhile.
func orderExists(start, goal database) bool {
	now, goal := maps.Clone(start), maps.Clone(goal)
	for _, d := range []database{now, goal} {
		for id, r := range d {
			d[id] = row{r[0], 0, r[2], 0}
		}
	}
	for range mostRows {
		for id := 1; id <= mostRows; id++ {
			next := maps.Clone(now)
			if next.write(id, goal); next.consistent() {
				now = next
			}
		}
	}
	return maps.Equal(now, goal)
}

// execute carries out a plan. The rows of a step are written in a random order, since one statement promises none.
func execute(p plan.Plan, changes []plan.Change, start, goal database, random *rand.Rand) error {
	now, withheld := maps.Clone(start), maps.Clone(goal)
	patch := func(d database, p plan.Patch, from database) {
		id := int(changes[p.Change].Key.N)
		r := d[id]
		r[p.Tag] = from[id][p.Tag]
		d[id] = r
	}
	for _, p := range p.Clear {
		patch(now, p, nil)
	}
	for _, p := range p.Fill {
		patch(withheld, p, nil)
	}
	for _, step := range p.Steps {
		for _, i := range random.Perm(len(step)) {
			c := changes[step[i]]
			if first := changes[step[0]]; c.Op != first.Op || c.Table != first.Table {
				return errors.New("a step mixes statements")
			}
			if now.write(int(c.Key.N), withheld); !now.consistent() && p.Swapped == nil {
				return fmt.Errorf("writing row %d breaks a constraint", c.Key.N)
			}
		}
	}
	for _, p := range p.Fill {
		patch(now, p, goal)
	}
	if !maps.Equal(now, goal) || len(slices.Concat(p.Steps...)) != len(changes) {
		return fmt.Errorf("the plan ends at %v", now)
	}
	return nil
}

func TestAPlanBreaksNoConstraintAndIsFoundIfOneExists(t *testing.T) {
	outcomes := map[string]int{}
	for seed := range uint64(3000) {
		random := rand.New(rand.NewPCG(seed, 0))
		start, goal := randomDatabase(random), randomDatabase(random)
		changes := changesBetween(start, goal)
		p, err := plan.Build(changes)
		outcome := "plain"
		switch {
		case err != nil:
			outcome = "cycle"
		case p.Swapped != nil:
			outcome = "swapped"
		case p.Fill != nil:
			outcome = "filled"
		case p.Clear != nil:
			outcome = "cleared"
		}
		outcomes[outcome]++

		var fault error
		if exists := orderExists(start, goal); exists != (err == nil && p.Swapped == nil) {
			fault = fmt.Errorf("that an order exists is %t", exists)
		} else if err == nil {
			fault = execute(p, changes, start, goal, random)
		}
		if fault != nil {
			t.Fatalf("seed %d: %v\nfrom %v\n  to %v\nplan %s", seed, fault, start, goal, describe(changes))
		}
	}
	if len(outcomes) != 5 {
		t.Errorf("some kinds of plan were never made: %v", outcomes)
	}
}

func TestAPlanWithNoCycleDoesNotDependOnTheOrderOfItsChanges(t *testing.T) {
	for seed := range uint64(3000) {
		random := rand.New(rand.NewPCG(seed, 1))
		changes := changesBetween(randomDatabase(random), randomDatabase(random))
		if p, err := plan.Build(changes); err != nil || p.Swapped != nil || p.Clear != nil || p.Fill != nil {
			continue
		}
		want := describe(changes)
		random.Shuffle(len(changes), func(i, j int) { changes[i], changes[j] = changes[j], changes[i] })
		if got := describe(changes); got != want {
			t.Fatalf("seed %d: shuffled, the plan is\n%s, and not\n%s", seed, got, want)
		}
	}
}

package integration

import (
	"bytes"
	"cmp"
	"database/sql"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// specimen has a field of each type that can be sorted by.
type specimen struct {
	ID      int64              `db:"id,pk"`
	Small   int8               `db:"small"`
	Big     *int64             `db:"big"`
	Flag    *bool              `db:"flag"`
	Single  *float32           `db:"single"`
	Double  float64            `db:"dbl"`
	Word    sql.Null[string]   `db:"word,size=20"`
	Prose   string             `db:"prose"`
	Blob    []byte             `db:"blb"`
	At      *time.Time         `db:"at"`
	Second  time.Time          `db:"sec,precision=0"`
	UUID    *uuid.UUID         `db:"uid"`
	Amount  *decimal.Decimal   `db:"amount,size=30,scale=4"`
	Sibling pctx.Ref[specimen] `db:"sibling_id"`

	sibling *specimen
}

// truth is SQL's logic, in which And is the least of its operands and Or the greatest.
type truth int

const (
	isFalse truth = iota - 1
	isUnknown
	isTrue
)

func truthOf(b bool) truth {
	if b {
		return isTrue
	}
	return isFalse
}

// predicate is a condition, its meaning in memory, and its text for a failure.
type predicate struct {
	cond repo.Cond[specimen]
	eval func(*specimen) truth
	text string
}

type sortTerm struct {
	order   repo.Order[specimen]
	compare func(a, b *specimen) int
	text    string
}

type trait interface {
	predicate(*rand.Rand) predicate
	sortTerm(*rand.Rand) sortTerm
}

type traitOf[V any] struct {
	name    string
	expr    repo.Expr[specimen, V]
	get     func(*specimen) *V
	compare func(a, b V) int
	values  []V
}

func anyOf[V any](r *rand.Rand, values []V) V { return values[r.IntN(len(values))] }

func anyOrNil[V any](r *rand.Rand, values []V) *V {
	if r.IntN(4) == 0 {
		return nil
	}
	return new(anyOf(r, values))
}

func (f traitOf[V]) predicate(r *rand.Rand) predicate {
	v := anyOf(r, f.values)
	on := func(cond repo.Cond[specimen], operator string, holds func(V) bool) predicate {
		return predicate{cond, func(s *specimen) truth {
			if field := f.get(s); field != nil {
				return truthOf(holds(*field))
			}
			return isUnknown
		}, fmt.Sprint(f.name, " ", operator, " ", v)}
	}
	switch r.IntN(8) {
	case 0:
		return on(f.expr.Eq(v), "=", func(x V) bool { return f.compare(x, v) == 0 })
	case 1:
		return on(f.expr.Ne(v), "<>", func(x V) bool { return f.compare(x, v) != 0 })
	case 2:
		return on(f.expr.Lt(v), "<", func(x V) bool { return f.compare(x, v) < 0 })
	case 3:
		return on(f.expr.Le(v), "<=", func(x V) bool { return f.compare(x, v) <= 0 })
	case 4:
		return on(f.expr.Gt(v), ">", func(x V) bool { return f.compare(x, v) > 0 })
	case 5:
		return on(f.expr.Ge(v), ">=", func(x V) bool { return f.compare(x, v) >= 0 })
	case 6:
		return predicate{f.expr.IsNull(), func(s *specimen) truth { return truthOf(f.get(s) == nil) }, f.name + " is null"}
	}
	list := slices.Repeat([]V{v, anyOf(r, f.values)}, anyOf(r, []int{0, 1, 1, 20}))
	if len(list) == 0 {
		return predicate{f.expr.In(), func(*specimen) truth { return isFalse }, f.name + " in ()"}
	}
	return on(f.expr.In(list...), fmt.Sprint("in ", len(list), " of ", list[1]), func(x V) bool { return f.compare(x, v) == 0 || f.compare(x, list[1]) == 0 })
}

func (f traitOf[V]) sortTerm(r *rand.Rand) sortTerm {
	order, direction := f.expr.Asc(), 1
	if r.IntN(2) == 0 {
		order, direction = f.expr.Desc(), -1
	}
	null := direction
	switch r.IntN(4) {
	case 0:
		order, null = order.NullsFirst(), -1
	case 1:
		order, null = order.NullsLast(), 1
	}
	return sortTerm{order, func(a, b *specimen) int {
		switch x, y := f.get(a), f.get(b); {
		case x == nil && y == nil:
			return 0
		case x == nil:
			return null
		case y == nil:
			return -null
		default:
			return direction * f.compare(*x, *y)
		}
	}, fmt.Sprintf("%s %+d nulls %+d", f.name, direction, null)}
}

// viaSibling is a trait of the specimen that another refers to.
func viaSibling[V any](f traitOf[V]) traitOf[V] {
	return traitOf[V]{"Sibling." + f.name, repo.Via(specimenSibling, f.expr), func(s *specimen) *V {
		if s.sibling == nil {
			return nil
		}
		return f.get(s.sibling)
	}, f.compare, f.values}
}

var specimenSibling = repo.Ref(func(s *specimen) *pctx.Ref[specimen] { return &s.Sibling })

func newTrait[V any](name string, get func(*specimen) *V, compare func(a, b V) int, values ...V) traitOf[V] {
	expr, err := repo.Named[specimen, V](name)
	if err != nil {
		panic(err)
	}
	return traitOf[V]{name, expr, get, compare, values}
}

// newSpecimens commits rows with many ties and NULLs. Their texts sort alike under every collation.
func newSpecimens(db *testDB, r *rand.Rand, n int) (*repo.Repository[specimen, int64], []*specimen, []trait) {
	noon, amount := time.Date(2024, 5, 6, 12, 0, 0, 0, time.UTC), decimal.RequireFromString
	small := newTrait("Small", func(s *specimen) *int8 { return &s.Small }, cmp.Compare, -128, 0, 2, 127)
	big := newTrait("Big", func(s *specimen) *int64 { return s.Big }, cmp.Compare, math.MinInt64, 0, 9, 10, math.MaxInt64-1, math.MaxInt64)
	flag := newTrait("Flag", func(s *specimen) *bool { return s.Flag }, func(a, b bool) int { return int(truthOf(a) - truthOf(b)) }, false, true)
	single := newTrait("Single", func(s *specimen) *float32 { return s.Single }, cmp.Compare, -1.5, 0, 0.1, 1.2345678, 1.2345679, 3e38)
	double := newTrait("Double", func(s *specimen) *float64 { return &s.Double }, cmp.Compare, -1e300, 0, 0.3, 0.30000000000000004, 1e-300)
	word := newTrait("Word", func(s *specimen) *string {
		if !s.Word.Valid {
			return nil
		}
		return &s.Word.V
	}, cmp.Compare, "", "10", "9", "a", "ab", "b")
	prose := newTrait("Prose", func(s *specimen) *string { return &s.Prose }, cmp.Compare, "", "x", "xy", "z")
	blob := newTrait("Blob", func(s *specimen) *[]byte {
		if s.Blob == nil {
			return nil
		}
		return &s.Blob
	}, bytes.Compare, []byte{}, []byte{0}, []byte{0, 0}, []byte{'a'}, []byte{0xff})
	at := newTrait("At", func(s *specimen) *time.Time { return s.At }, time.Time.Compare, newYear(1000), newYear(1969), noon, noon.Add(time.Microsecond), newYear(9999))
	second := newTrait("Second", func(s *specimen) *time.Time { return &s.Second }, time.Time.Compare, noon, noon.Add(time.Second), newYear(2040))
	id := newTrait("UUID", func(s *specimen) *uuid.UUID { return s.UUID }, func(a, b uuid.UUID) int { return bytes.Compare(a[:], b[:]) },
		uuid.Nil, uuid.MustParse("00000001-0000-1000-8000-ffffffffffff"), uuid.MustParse("a0000000-0000-1000-8000-000000000001"), uuid.Max)
	money := newTrait("Amount", func(s *specimen) *decimal.Decimal { return s.Amount }, decimal.Decimal.Cmp,
		amount("-10"), amount("-9.5"), amount("0"), amount("9.5"), amount("12345678901234567890.0001"), amount("12345678901234567890.0002"))

	rows, entities := make([]*specimen, n), make([]any, n)
	for i := range rows {
		s := &specimen{
			ID: int64(i + 1), Small: anyOf(r, small.values), Big: anyOrNil(r, big.values), Flag: anyOrNil(r, flag.values),
			Single: anyOrNil(r, single.values), Double: anyOf(r, double.values), Prose: anyOf(r, prose.values),
			Word: sql.Null[string]{V: anyOf(r, word.values), Valid: r.IntN(4) > 0}, Blob: anyOf(r, append([][]byte{nil}, blob.values...)),
			At: anyOrNil(r, at.values), Second: anyOf(r, second.values), UUID: anyOrNil(r, id.values), Amount: anyOrNil(r, money.values),
		}
		if i > 0 && r.IntN(4) > 0 {
			s.sibling = anyOf(r, rows[:i])
			s.Sibling.Set(s.sibling)
		}
		rows[i], entities[i] = s, s
	}
	f := db.factory(pctx.Entity[specimen]{})
	db.seed(f, entities...)
	return repo.MustNew[specimen, int64](f), rows, []trait{
		small, big, flag, single, double, word, prose, blob, at, second, id, money,
		viaSibling(word), viaSibling(at), viaSibling(money), viaSibling(single), viaSibling(id), viaSibling(flag),
	}
}

func randomPredicate(r *rand.Rand, traits []trait, depth int) predicate {
	if depth == 0 {
		return anyOf(r, traits).predicate(r)
	}
	a, b := randomPredicate(r, traits, r.IntN(depth)), randomPredicate(r, traits, depth-1)
	switch r.IntN(5) {
	case 0:
		return predicate{repo.And(a.cond, b.cond), func(s *specimen) truth { return min(a.eval(s), b.eval(s)) }, "(" + a.text + " and " + b.text + ")"}
	case 1:
		return predicate{repo.Not(b.cond), func(s *specimen) truth { return -b.eval(s) }, "not (" + b.text + ")"}
	case 2:
		return predicate{specimenSibling.Has(b.cond), func(s *specimen) truth {
			return truthOf(s.sibling != nil && b.eval(s.sibling) == isTrue)
		}, "sibling has (" + b.text + ")"}
	}
	return predicate{repo.Or(a.cond, b.cond), func(s *specimen) truth { return max(a.eval(s), b.eval(s)) }, "(" + a.text + " or " + b.text + ")"}
}

func TestRandomQueriesAgreeWithTheSameInMemory(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		r := rand.New(rand.NewPCG(5, 1))
		specimens, rows, traits := newSpecimens(db, r, 40)
		ctx, _ := db.begin(specimens.Factory())
		for round := range 150 {
			p := randomPredicate(r, traits, r.IntN(4))
			q, text, terms := specimens.Where(p.cond), []string{p.text}, make([]sortTerm, r.IntN(4))
			for i := range terms {
				terms[i] = anyOf(r, traits).sortTerm(r)
				q, text = q.OrderBy(terms[i].order), append(text, terms[i].text)
			}
			matching := slices.DeleteFunc(slices.Clone(rows), func(s *specimen) bool { return p.eval(s) != isTrue })
			slices.SortStableFunc(matching, func(a, b *specimen) (order int) {
				for _, term := range terms {
					order = cmp.Or(order, term.compare(a, b))
				}
				return order
			})
			size := 2 + r.IntN(8)
			t.Run(fmt.Sprint(round), func(t *testing.T) {
				t.Log(strings.Join(text, "; "))
				want := keysIn(specimens, matching)
				equal(t, "stream", keysIn(specimens, streamAll(ctx, t, q)), want)
				equal(t, "keyset pages", keysIn(specimens, seekAll(ctx, t, q, size)), want)
				equal(t, "offset pages", keysIn(specimens, pageAll(ctx, t, q, 2*size)), want)
			})
		}
	})
}

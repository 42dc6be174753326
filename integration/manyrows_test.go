package integration

import (
	"context"
	"math"
	"reflect"
	"testing"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

type gauge struct {
	ID      int64      `db:"id,pk,auto"`
	Wide    *int64     `db:"wide"`
	Narrow  int32      `db:"narrow"`
	Flag    *bool      `db:"flag"`
	Ratio   float64    `db:"ratio"`
	Label   *string    `db:"label"`
	Code    string     `db:"code,size=12"`
	Seen    *time.Time `db:"seen"`
	Version int64      `db:"version,version"`
}

func (g *gauge) fill(n int) {
	g.Wide = []*int64{nil, new(int64(math.MinInt64)), new(int64(math.MaxInt64)), new(int64(0))}[n%4]
	g.Narrow = []int32{math.MinInt32, -1, math.MaxInt32}[n%3]
	g.Flag = []*bool{nil, new(true), new(false)}[n%3]
	g.Ratio = []float64{0, -1.5, math.MaxFloat64, math.SmallestNonzeroFloat64}[n%4]
	g.Label = []*string{nil, new(""), new("NULL"), new(`{"a",\}`), new("żółć 🙂")}[n%5]
	g.Code = []string{"", " x ", "twelve chars"}[n%3]
	g.Seen = []*time.Time{nil, new(time.Time{}), new(time.Date(9999, 12, 31, 23, 59, 59, 999999000, time.UTC)), new(time.Unix(-1, 1000).UTC())}[n%4]
}

// A connection changes the form in which it sends many rows once it has seen a statement, and a unit of work reuses the
// memory of the one before.
func TestManyRowsSurviveRepeatedWritesOnOneConnection(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[gauge]{})
		db.DB().SetMaxOpenConns(1)
		gauges := repo.MustNew[gauge, int64](f)
		var want []*gauge
		for round := range 4 {
			db.run(f, func(ctx context.Context, _ *pctx.Manager) {
				got, err := gauges.FindAll(ctx)
				must(t, err)
				equal(t, "rows", len(got), len(want))
				for i, g := range got {
					if !reflect.DeepEqual(g, want[i]) {
						t.Fatalf("round %d read %+v, want %+v", round, g, want[i])
					}
					g.fill(i + round)
				}
				for range 100 {
					g := &gauge{}
					g.fill(len(got) + round)
					got = append(got, g)
					must(t, gauges.Persist(ctx, g))
				}
				want = got
			})
			equal(t, "the first row's version", want[0].Version, int64(round+1))
		}
	})
}

package integration

import (
	"context"
	"flag"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"reflect"
	"testing"
	"time"
	_ "time/tzdata" // for machines with no zone files

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

var valueSeed = flag.Uint64("value-seed", 1, "seed of the property test of values")

func TestAnyValueRoundTripsAndAnyChangeIsWritten(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) { checkValues(db, 60) })
}

// checkValues inserts one to three random rows in each round, since drivers send one row and many differently, and then
// changes one field of each a few times.
func checkValues(db *testDB, rounds int) {
	t := db.t
	factories := []*pctx.Factory{
		db.factory(pctx.Entity[everyValue]{}),
		db.factory(pctx.Entity[everyValue]{DynamicUpdate: true, DynamicInsert: true}),
	}
	for round := range rounds {
		r := valueSource{rand.New(rand.NewPCG(*valueSeed, uint64(round)))}
		f := factories[round%2]
		rows := make([]*everyValue, 1+r.IntN(3))
		want := make([]map[string]string, len(rows))
		versions := make([]int64, len(rows))

		ctx, m := db.begin(f)
		for i := range rows {
			rows[i] = &everyValue{}
			r.fill(reflect.ValueOf(&rows[i].valueFields).Elem())
			must(t, m.Persist(ctx, rows[i]))
		}
		for step := range 5 {
			for i, e := range rows {
				if step > 0 {
					fields := reflect.ValueOf(&e.valueFields).Elem()
					r.mutate(fields.Field(r.IntN(fields.NumField())))
				}
				if now := describeFields(&e.valueFields, false); !maps.Equal(now, want[i]) {
					want[i] = now
					versions[i]++
				}
			}
			if err := m.Commit(ctx); err != nil {
				t.Fatalf("seed %d, round %d, step %d: %v", *valueSeed, round, step, err)
			}

			db.sent.Reset()
			must(t, m.Begin(pctx.TxOptions{}))
			must(t, m.Commit(ctx))
			db.wantSent(counts{})

			var ids []int64
			for _, e := range rows {
				ids = append(ids, e.ID)
			}
			readCtx, reader := db.begin(f)
			read, err := repo.MustNew[everyValue, int64](f).FindAllByID(readCtx, ids)
			must(t, err)
			must(t, reader.Commit(readCtx))
			db.wantSent(counts{Select: 1})
			for i := range rows {
				equal(t, "version", read[i].Version, versions[i])
				wantFields(t, "read back", describeFields(&read[i].valueFields, true), want[i])
				wantFields(t, "held after the flush", describeFields(&rows[i].valueFields, false), want[i])
			}
			if t.Failed() {
				t.Fatalf("seed %d, round %d, step %d", *valueSeed, round, step)
			}

			// The next change is made to the entities just written or just loaded, whose snapshots are taken apart.
			if r.IntN(2) == 0 {
				ctx, m, reader, rows = readCtx, reader, m, read
			}
			must(t, reader.Close())
			must(t, m.Begin(pctx.TxOptions{}))
		}
		must(t, m.Close())
	}
}

func wantFields(t *testing.T, when string, got, want map[string]string) {
	t.Helper()
	for field := range want {
		if got[field] != want[field] {
			t.Errorf("%s %s:\n got %s\nwant %s", field, when, got[field], want[field])
		}
	}
}

// The zone is read once per process, so each one gets a process of its own.
func TestValuesRoundTripInEveryProcessTimeZone(t *testing.T) {
	const kindVariable, dsnVariable = "STEWARD_ZONE_TEST_KIND", "STEWARD_ZONE_TEST_DSN"
	if dsn := os.Getenv(dsnVariable); dsn != "" {
		if _, offset := time.Now().Zone(); offset == 0 {
			t.Skip("this system ignores TZ")
		}
		checkValues(openTestDB(t, testserver.Kind(os.Getenv(kindVariable)), dsn), 8)
		return
	}
	name := t.Name()
	testserver.Each(t, func(t *testing.T, kind testserver.Kind) {
		dsn := kind.DSN(t)
		for _, zone := range []string{"America/New_York", "Asia/Kathmandu", "Pacific/Kiritimati"} {
			cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+name+"$", "-value-seed="+flag.Lookup("value-seed").Value.String())
			cmd.Env = append(os.Environ(), "TZ="+zone, kindVariable+"="+string(kind), dsnVariable+"="+dsn)
			if output, err := cmd.CombinedOutput(); err != nil {
				t.Errorf("in %s: %v\n%s", zone, err, output)
			}
		}
	})
}

func TestAnEntityHoldsAfterTheFlushWhatIsReadBack(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[boxed[time.Time]]{Table: "box"})
		e := &boxed[time.Time]{ID: 1, V: time.Now().In(time.FixedZone("+0545", 345*60))}
		db.seed(f, e)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			read := find[boxed[time.Time]](ctx, t, m, 1)
			equal(t, "after an insert", read, e)
			e = read
			e.V = time.Now().Add(time.Hour) // local, and with a monotonic reading
		})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			equal(t, "after an update", find[boxed[time.Time]](ctx, t, m, 1), e)
		})
	})
}

package integration

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"testing"

	"github.com/steward/steward/internal/testing/wiretap"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

type ware struct {
	ID      int64  `db:"id,pk,auto"`
	Name    string `db:"name"`
	Stock   int64  `db:"stock"`
	Version int64  `db:"version,version"`
}

type basket struct {
	ID    int64                 `db:"id,pk,auto"`
	Total int64                 `db:"total"`
	Lines pctx.Many[basketLine] `db:"-" rel:"basket_id,cascade"`
}

type basketLine struct {
	ID     int64            `db:"id,pk,auto"`
	Basket pctx.Ref[basket] `db:"basket_id,required"`
	Ware   pctx.Ref[ware]   `db:"ware_id,required"`
}

// wareShop holds wares with the keys 1 to n.
type wareShop struct {
	f     *pctx.Factory
	wares *repo.Repository[ware, int64]
}

func newWareShop(db *testDB, n int) wareShop {
	db.t.Helper()
	f := db.factory(pctx.Entity[ware]{}, pctx.Entity[basket]{}, pctx.Entity[basketLine]{})
	rows := make([]any, n)
	for i := range rows {
		rows[i] = &ware{Name: fmt.Sprint("ware ", i)}
	}
	db.seed(f, rows...)
	db.wantRows(`SELECT min(id), max(id) FROM ware`, fmt.Sprint("1|", n))
	return wareShop{f, repo.MustNew[ware, int64](f)}
}

// tappedPostgres returns a database that is reached through a relay.
func tappedPostgres(t *testing.T) (*testDB, *wiretap.Relay) {
	t.Helper()
	onPostgres.Need(t)
	db := newTestDB(t, onPostgres)
	address, err := url.Parse(db.dsn)
	if err != nil || address.Hostname() == "" {
		t.Fatal("counting round trips needs STEWARD_POSTGRES_DSN as a URL with a host")
	}
	relay, err := wiretap.Start(net.JoinHostPort(address.Hostname(), cmp.Or(address.Port(), "5432")))
	must(t, err)
	t.Cleanup(func() { must(t, relay.Close()) })
	address.Host = relay.Addr()
	return db.reopen(address.String()), relay
}

func TestRoundTripsOnTheSocket(t *testing.T) {
	// The first run prepares the statements. Of the others the fewest trips count, because the pool pings a connection
	// that a stalled machine has left idle for a second.
	const runs = 3
	for _, c := range []struct {
		name        string
		trips       int64
		work        func(ctx context.Context, t *testing.T, s wareShop, m *pctx.Manager)
		query, want string // what the runs leave
	}{
		{
			name: "TouchingNoData", trips: 0,
			work: func(context.Context, *testing.T, wareShop, *pctx.Manager) {},
		},
		{
			name: "FindingOneTwice", trips: 1,
			work: func(ctx context.Context, t *testing.T, _ wareShop, m *pctx.Manager) {
				equal(t, "key", find[ware](ctx, t, m, 7).ID, 7)
				equal(t, "key", find[ware](ctx, t, m, 7).ID, 7)
			},
		},
		{
			name: "LoadingAThousand", trips: 1,
			work: func(ctx context.Context, t *testing.T, s wareShop, m *pctx.Manager) {
				all, err := s.wares.FindAll(ctx)
				must(t, err)
				equal(t, "loaded", len(all), 1000)
				equal(t, "tracked", m.Contains(all[999]), true)
			},
		},
		{
			name: "ChangingOne", trips: 2,
			work:  func(ctx context.Context, t *testing.T, _ wareShop, m *pctx.Manager) { find[ware](ctx, t, m, 7).Stock++ },
			query: `SELECT id, stock, version FROM ware WHERE version > 1`, want: "7|3|4",
		},
		{
			name: "CheckingOut", trips: 3,
			work: func(ctx context.Context, t *testing.T, s wareShop, m *pctx.Manager) {
				wares, err := s.wares.FindAllByID(ctx, []int64{1, 2, 3, 4, 5})
				must(t, err)
				must(t, m.Persist(ctx, sell(wares)))
			},
			query: `SELECT count(*), count(DISTINCT basket_id), min(stock), max(stock)
				FROM basket_line JOIN ware ON ware.id = ware_id`, want: "15|3|-3|-3",
		},
		{
			name: "ChangingAThousandDifferently", trips: 2,
			work: func(ctx context.Context, t *testing.T, s wareShop, _ *pctx.Manager) {
				all, err := s.wares.FindAll(ctx)
				must(t, err)
				for _, w := range all {
					w.Stock += w.ID
				}
			},
			query: `SELECT count(*) FROM ware WHERE stock = 3 * id AND version = 4`, want: "1000",
		},
		{
			name: "InsertingAThousand", trips: 2,
			work: func(ctx context.Context, t *testing.T, s wareShop, _ *pctx.Manager) {
				for i := range 1000 {
					must(t, s.wares.Persist(ctx, &ware{Name: "new", Stock: int64(i)}))
				}
			},
			query: `SELECT count(*), count(DISTINCT stock) FROM ware WHERE name = 'new'`, want: "3000|1000",
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			db, relay := tappedPostgres(t)
			s := newWareShop(db, 1000)
			var trips [runs]int64
			for i := range trips {
				before := relay.Trips()
				db.run(s.f, func(ctx context.Context, m *pctx.Manager) { c.work(ctx, t, s, m) })
				trips[i] = relay.Trips() - before
			}
			// None where some are due would mean that the relay is not in the path.
			if got := min(trips[1], trips[2]); got > c.trips || got == 0 && c.trips > 0 {
				t.Errorf("the runs took %v round trips, want at most %d after the first", trips, c.trips)
			}
			if c.query != "" {
				db.wantRows(c.query, c.want)
			}
		})
	}
}

// sell takes one of each ware from stock, and returns a new basket with a line for each.
func sell(wares []*ware) *basket {
	b := &basket{}
	for _, w := range wares {
		w.Stock--
		b.Total++
		b.Lines.Add(&basketLine{Basket: pctx.RefTo(b), Ware: pctx.RefTo(w)})
	}
	return b
}

func TestAStaleRowAnywhereInABatchIsNamedAndRollsEverythingBack(t *testing.T) {
	// A flush of one statement needs no BEGIN, and one with keys to make may take two trips, so each is a path of its own.
	flushes := map[string]func(ctx context.Context, t *testing.T, m *pctx.Manager, wares []*ware){
		"Updates": func(_ context.Context, _ *testing.T, _ *pctx.Manager, wares []*ware) {
			for _, w := range wares {
				w.Stock += w.ID
			}
		},
		"UpdatesAndInserts": func(ctx context.Context, t *testing.T, m *pctx.Manager, wares []*ware) {
			must(t, m.Persist(ctx, sell(wares)))
		},
		"Deletes": func(ctx context.Context, t *testing.T, m *pctx.Manager, wares []*ware) {
			for _, w := range wares {
				must(t, m.Remove(ctx, w))
			}
		},
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		s := newWareShop(db, 1100)
		const firstKey = 101 // so that a key in the error cannot be mistaken for a position, a count or a version
		for size, positions := range map[int][]int64{1: {0}, 2: {0, 1}, 5: {0, 1, 2, 3, 4}, 1000: {0, 500, 999}} {
			keys := make([]int64, size)
			for i := range keys {
				keys[i] = firstKey + int64(i)
			}
			for name, change := range flushes {
				for _, position := range positions {
					t.Run(fmt.Sprintf("%s/Row%dOf%d", name, position+1, size), func(t *testing.T) {
						db, stale := db.in(t), keys[position]
						err := db.try(s.f, func(ctx context.Context, m *pctx.Manager) error {
							wares, err := s.wares.FindAllByID(ctx, keys)
							must(t, err)
							db.exec(`UPDATE ware SET version = 2 WHERE id = ?`, stale)
							change(ctx, t, m, wares)
							return nil
						})
						wantOnlyStale(t, err, stale)
						db.wantRows(`SELECT id, stock FROM ware WHERE version <> 1 OR stock <> 0`, fmt.Sprint(stale, "|0"))
						db.wantRows(`SELECT (SELECT count(*) FROM ware), (SELECT count(*) FROM basket), (SELECT count(*) FROM basket_line)`,
							"1100|0|0")
						db.exec(`UPDATE ware SET version = 1 WHERE id = ?`, stale)
					})
				}
			}
		}
	})
}

func TestARowDeletedUnderABatchIsNamedAndStaysDeleted(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		s := newWareShop(db, 1000)
		for i, gone := range []int64{1, 500, 1000} {
			err := db.try(s.f, func(ctx context.Context, _ *pctx.Manager) error {
				all, err := s.wares.FindAll(ctx)
				db.exec(`DELETE FROM ware WHERE id = ?`, gone)
				for _, w := range all {
					w.Stock++
				}
				return err
			})
			wantOnlyStale(t, err, gone)
			db.wantRows(`SELECT count(*), max(stock), max(version) FROM ware`, fmt.Sprint(999-i, "|0|1"))
		}
	})
}

var namedWare = regexp.MustCompile(`\bware \d+`)

func wantOnlyStale(t *testing.T, err error, key int64) {
	t.Helper()
	wantErr(t, err, pctx.ErrStale)
	equal(t, fmt.Sprintf("rows named in %q", err), namedWare.FindAllString(fmt.Sprint(err), -1), []string{fmt.Sprint("ware ", key)})
}

package integration

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
)

func TestChinookLoadsShuffledAndGivesItsTotals(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := loadChinook(db)
		must(t, f.ValidateSchema(db.ctx))
		rows := map[string]int{}
		for _, table := range []string{
			"Genre", "MediaType", "Artist", "Album", "Track", "Employee", "Customer", "Invoice", "InvoiceLine", "Playlist", "PlaylistTrack",
		} {
			rows[table] = scalar[int](db, `SELECT count(*) FROM "`+table+`"`)
			rows["all"] += rows[table]
		}
		equal(t, "rows", rows, map[string]int{
			"Genre": 25, "MediaType": 5, "Artist": 275, "Album": 347, "Track": 3503, "Employee": 8, "Customer": 59,
			"Invoice": 412, "InvoiceLine": 2240, "Playlist": 18, "PlaylistTrack": 8715, "all": 15607,
		})

		for name, walk := range map[string]struct {
			check   func(context.Context, *testing.T, *pctx.Factory)
			selects int // one for each association and chunk of 1,000 owners
		}{
			"Sales":     {walkChinookSales, 5},
			"Catalogue": {walkChinookCatalogue, 11},
			"Playlists": {walkChinookPlaylists, 6},
		} {
			t.Run(name, func(t *testing.T) {
				db := db.in(t)
				db.sent.Reset()
				db.run(f, func(ctx context.Context, _ *pctx.Manager) { walk.check(ctx, t, f) })
				db.wantSent(counts{Select: walk.selects})
			})
		}

		t.Run("MergingTheFilesAgainWritesNothing", func(t *testing.T) {
			db := db.in(t)
			db.run(f, func(ctx context.Context, m *pctx.Manager) {
				mergers := []func(any){
					chinookMerger[chinookGenre](ctx, t, f, m), chinookMerger[chinookMediaType](ctx, t, f, m),
					chinookMerger[chinookArtist](ctx, t, f, m), chinookMerger[chinookAlbum](ctx, t, f, m),
					chinookMerger[chinookTrack](ctx, t, f, m), chinookMerger[chinookEmployee](ctx, t, f, m),
					chinookMerger[chinookCustomer](ctx, t, f, m), chinookMerger[chinookInvoice](ctx, t, f, m),
					chinookMerger[chinookInvoiceLine](ctx, t, f, m), chinookMerger[chinookPlaylist](ctx, t, f, m),
				}
				for _, e := range readChinook(t) {
					for _, merge := range mergers {
						merge(e)
					}
				}
			})
			db.wantSent(counts{Select: 11})
		})
	})
}

// chinookMerger loads every T, and returns a function that merges its argument if that is a T.
func chinookMerger[T any](ctx context.Context, t *testing.T, f *pctx.Factory, m *pctx.Manager) func(any) {
	everyRow[T](ctx, t, f)
	return func(e any) {
		if e, ok := e.(*T); ok {
			must(t, errOf(pctx.Merge(ctx, m, e)))
		}
	}
}

func walkChinookSales(ctx context.Context, t *testing.T, f *pctx.Factory) {
	var total decimal.Decimal
	byCountry, byCustomer, reports := chinookTally{}, chinookTally{}, 0
	for _, employee := range everyRow[chinookEmployee](ctx, t, f) {
		reports += len(itemsOf(ctx, t, &employee.Reports))
		for _, customer := range itemsOf(ctx, t, &employee.Customers) {
			for _, invoice := range itemsOf(ctx, t, &customer.Invoices) {
				var sum decimal.Decimal
				for _, line := range itemsOf(ctx, t, &invoice.Lines) {
					sum = sum.Add(line.UnitPrice.Mul(decimal.NewFromInt(line.Quantity)))
				}
				if !sum.Equal(invoice.Total) {
					t.Errorf("the lines of invoice %d come to %s, want %s", invoice.ID, sum, invoice.Total)
				}
				total = total.Add(sum)
				byCountry.add(*invoice.BillingCountry, sum)
				byCustomer.add(fmt.Sprint(targetOf(ctx, t, &invoice.Customer).ID), sum)
			}
		}
	}
	equal(t, "employees with a manager", reports, 7)
	equal(t, "sales", total.StringFixed(2), "2328.60")
	equal(t, "best countries", byCountry.top(2), []string{"USA 523.06", "Canada 303.96"})
	equal(t, "best customer", byCustomer.top(1), []string{"6 49.62"})
}

func walkChinookCatalogue(ctx context.Context, t *testing.T, f *pctx.Factory) {
	type totals struct{ milliseconds, bytes, noComposer, neverSold, noAlbum int64 }
	var got totals
	byArtist, byGenre, one := chinookTally{}, chinookTally{}, decimal.NewFromInt(1)
	for _, artist := range everyRow[chinookArtist](ctx, t, f) {
		albums := itemsOf(ctx, t, &artist.Albums)
		if len(albums) == 0 {
			got.noAlbum++
		}
		for _, album := range albums {
			for _, track := range itemsOf(ctx, t, &album.Tracks) {
				byArtist.add(*artist.Name, one)
				byGenre.add(*targetOf(ctx, t, &track.Genre).Name, one)
				got.milliseconds += track.Milliseconds
				got.bytes += *track.Bytes
				if track.Composer == nil {
					got.noComposer++
				}
				if len(itemsOf(ctx, t, &track.Sales)) == 0 {
					got.neverSold++
				}
			}
		}
	}
	equal(t, "totals", got, totals{1_378_778_040, 117_386_255_350, 977, 1519, 71})
	equal(t, "top artists", byArtist.top(3), []string{"Iron Maiden 213", "U2 135", "Led Zeppelin 114"})
	equal(t, "top genres", byGenre.top(2), []string{"Rock 1297", "Latin 579"})
}

func walkChinookPlaylists(ctx context.Context, t *testing.T, f *pctx.Factory) {
	links := 0
	for _, playlist := range everyRow[chinookPlaylist](ctx, t, f) {
		for _, track := range itemsOf(ctx, t, &playlist.Tracks) {
			if links++; !slices.Contains(itemsOf(ctx, t, &track.Playlists), playlist) {
				t.Fatalf("playlist %d has track %d, which does not have it", playlist.ID, track.ID)
			}
		}
	}
	equal(t, "links", links, 8715)
}

type chinookTally map[string]decimal.Decimal

func (c chinookTally) add(name string, amount decimal.Decimal) { c[name] = c[name].Add(amount) }

func (c chinookTally) top(n int) (lines []string) {
	names := slices.SortedFunc(maps.Keys(c), func(a, b string) int { return cmp.Or(c[b].Cmp(c[a]), cmp.Compare(a, b)) })
	for _, name := range names[:n] {
		lines = append(lines, name+" "+c[name].String())
	}
	return lines
}

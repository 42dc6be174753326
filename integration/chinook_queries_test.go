package integration

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// leaders returns the n groups with the greatest measure.
func leaders[T, K, V any](ctx context.Context, t *testing.T, q repo.Query[T], key repo.Expr[T, K], measure repo.Expr[T, V], n int) string {
	t.Helper()
	type row struct {
		Key     K
		Measure V
	}
	return fmt.Sprint(got(repo.Project(ctx, q.GroupBy(key).OrderBy(measure.Desc()).Limit(n),
		repo.Into(key, func(r *row) *K { return &r.Key }), repo.Into(measure, func(r *row) *V { return &r.Measure }))).ok(t))
}

func TestTypedQueriesGiveChinooksTotals(t *testing.T) {
	var (
		total      = repo.Field(func(i *chinookInvoice) *decimal.Decimal { return &i.Total })
		date       = repo.Field(func(i *chinookInvoice) *time.Time { return &i.InvoiceDate })
		country    = repo.PtrField(func(i *chinookInvoice) **string { return &i.BillingCountry })
		customer   = repo.Ref(func(i *chinookInvoice) *pctx.Ref[chinookCustomer] { return &i.Customer })
		customerID = repo.Field(func(c *chinookCustomer) *int64 { return &c.ID })
		invoice    = repo.Ref(func(l *chinookInvoiceLine) *pctx.Ref[chinookInvoice] { return &l.Invoice })
		invoiceID  = repo.Field(func(i *chinookInvoice) *int64 { return &i.ID })
		price      = repo.Field(func(l *chinookInvoiceLine) *decimal.Decimal { return &l.UnitPrice })
		quantity   = repo.Field(func(l *chinookInvoiceLine) *int64 { return &l.Quantity })
		name       = repo.Field(func(t *chinookTrack) *string { return &t.Name })
		length     = repo.Field(func(t *chinookTrack) *int64 { return &t.Milliseconds })
		size       = repo.PtrField(func(t *chinookTrack) **int64 { return &t.Bytes })
		composer   = repo.PtrField(func(t *chinookTrack) **string { return &t.Composer })
		sales      = repo.Many(func(t *chinookTrack) *pctx.Many[chinookInvoiceLine] { return &t.Sales })
		playlists  = repo.Many(func(t *chinookTrack) *pctx.Many[chinookPlaylist] { return &t.Playlists })
		genre      = repo.Ref(func(t *chinookTrack) *pctx.Ref[chinookGenre] { return &t.Genre })
		genreName  = repo.PtrField(func(g *chinookGenre) **string { return &g.Name })
		album      = repo.Ref(func(t *chinookTrack) *pctx.Ref[chinookAlbum] { return &t.Album })
		artist     = repo.Ref(func(a *chinookAlbum) *pctx.Ref[chinookArtist] { return &a.Artist })
		artistName = repo.PtrField(func(a *chinookArtist) **string { return &a.Name })
		albums     = repo.Many(func(a *chinookArtist) *pctx.Many[chinookAlbum] { return &a.Albums })
	)
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := loadChinook(db)
		ctx, _ := db.begin(f)
		invoices, lines := repo.MustNew[chinookInvoice, int64](f).Query(), repo.MustNew[chinookInvoiceLine, int64](f).Query()
		tracks, artists := repo.MustNew[chinookTrack, int64](f).Query(), repo.MustNew[chinookArtist, int64](f).Query()
		charged := repo.Sum(repo.Times(price, quantity))

		equal(t, "invoiced", got(repo.Scalar(ctx, invoices, repo.Sum(total))).ok(t).String(), "2328.6")
		equal(t, "charged", got(repo.Scalar(ctx, lines, charged)).ok(t).String(), "2328.6")
		got(lines.GroupBy(repo.Via(invoice, invoiceID)).Having(repo.Equal(charged, repo.Max(repo.Via(invoice, total)))).Count(ctx)).is(t, 412)
		equal(t, "artists", leaders(ctx, t, tracks, repo.Via(album, repo.Via(artist, artistName)), repo.Count[chinookTrack](), 3),
			"[{Iron Maiden 213} {U2 135} {Led Zeppelin 114}]")
		equal(t, "genres", leaders(ctx, t, tracks, repo.Via(genre, genreName), repo.Count[chinookTrack](), 2), "[{Rock 1297} {Latin 579}]")
		equal(t, "countries", leaders(ctx, t, invoices, country, repo.Sum(total), 2), "[{USA 523.06} {Canada 303.96}]")
		equal(t, "customers", leaders(ctx, t, invoices, repo.Via(customer, customerID), repo.Sum(total), 1), "[{6 49.62}]")
		got(repo.Scalar(ctx, tracks, repo.Sum(length))).is(t, 1_378_778_040)
		got(repo.Scalar(ctx, tracks, repo.Sum(size))).is(t, 117_386_255_350)
		got(repo.Scalar(ctx, tracks, repo.Sum(playlists.Count()))).is(t, 8715)
		got(tracks.Where(composer.IsNull()).Count(ctx)).is(t, 977)
		got(tracks.Where(sales.None()).Count(ctx)).is(t, 1519)
		got(artists.Where(albums.None()).Count(ctx)).is(t, 71)
		got(tracks.Where(repo.Contains(name, `\`)).Count(ctx)).is(t, 4)

		// Real text has ties that only the collation sees.
		for _, q := range []repo.Query[chinookTrack]{tracks.OrderBy(composer.Desc(), name.Asc()), tracks.OrderBy(name.Desc())} {
			if !slices.Equal(seekAll(ctx, t, q, 400), got(q.All(ctx)).ok(t)) {
				t.Error("keyset pages of tracks differ from the whole result")
			}
		}
		equal(t, "invoices walked", len(seekAll(ctx, t, invoices.OrderBy(total.Desc(), date.Asc()), 50)), 412)
	})
}

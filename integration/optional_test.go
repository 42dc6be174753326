package integration

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

type (
	postal struct {
		Town   *string    `json:"town"`
		Street string     `json:"street" db:"street,size=10" validate:"required"`
		Since  *time.Time `json:"since"`
	}
	phone struct{ Prefix, Number *string }
	buyer struct {
		ID      int64   `db:"id,pk"`
		Version int64   `db:"version,version"`
		Home    *postal `db:"home_,embed"`
		*phone
	}
)

const buyerRows = `SELECT home_street, home_town, number, version FROM buyer ORDER BY id`

func TestAnOptionalStructIsNilWhenAllItsColumnsAreNull(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[buyer]{DynamicInsert: true})
		must(t, f.ValidateSchema(db.ctx))
		home := &postal{Street: "High", Since: new(time.Now())}
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			must(t, m.Persist(ctx, &buyer{ID: 1}))
			must(t, m.Persist(ctx, &buyer{ID: 2, Home: home, phone: &phone{Number: new("7")}}))
			must(t, m.Flush(ctx))
			home.Town = new("Ely") // through a pointer from before the flush
		})
		db.wantRows(buyerRows, "NULL|NULL|NULL|1", "High|Ely|7|2")
		buyers := repo.MustNew[buyer, int64](f)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			first, second := find[buyer](ctx, t, m, 1), find[buyer](ctx, t, m, 2)
			equal(t, "rows", []*buyer{first, second}, []*buyer{{ID: 1, Version: 1}, {2, 2, home, &phone{Number: new("7")}}})
			first.Home, second.Home, second.phone = second.Home, nil, nil
			street := repo.Field(func(b *buyer) *string { return &b.Home.Street })
			number := repo.PtrField(func(b *buyer) **string { return &b.Number })
			wantKeys(ctx, t, buyers, buyers.Where(street.Eq("High"), number.IsNull()), 1)
			wantKeys(ctx, t, buyers, buyers.Query().OrderBy(street.Desc()), 2, 1)
		})
		db.wantRows(buyerRows, "High|Ely|NULL|2", "NULL|NULL|NULL|3")

		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			return m.Persist(ctx, &buyer{ID: 3, Home: &postal{}})
		}), pctx.ErrInvalid, "Home.Street")
		db.exec(`UPDATE buyer SET home_street = NULL`)
		wantText(t, fmt.Sprint(db.try(f, func(ctx context.Context, _ *pctx.Manager) error { return errOf(buyers.FindByID(ctx, 1)) })), "Home.Street", "NULL")
	})
}

func TestAnOptionalStructIsMergedAndRestoredWhole(t *testing.T) {
	type (
		street struct{ Street string }
		moving struct{ Home *street }
	)
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[buyer]{})
		buyers := repo.MustNew[buyer, int64](f)
		db.seed(f, &buyer{ID: 1, Home: &postal{Street: "High", Town: new("Ely")}}, &buyer{ID: 2, phone: &phone{Prefix: new("1")}})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			given := &buyer{2, 1, &postal{Street: "Low"}, &phone{Number: new("7")}}
			merged := got(pctx.Merge(ctx, m, given)).ok(t)
			equal(t, "merged", merged, given)
			given.Home.Street = "unseen"
			equal(t, "merged nil", got(pctx.Merge(ctx, m, &buyer{ID: 1, Version: 1})).ok(t).Home, nil)

			wantErr(t, m.Savepoint(ctx, func(context.Context) error {
				merged.Home.Street, merged.phone = "undone", nil
				return pctx.ErrInvalid
			}), pctx.ErrInvalid)
			equal(t, "restored", []any{merged.Home, merged.phone}, []any{&postal{Street: "Low"}, &phone{Number: new("7")}})
		})
		db.wantRows(buyerRows, "NULL|NULL|NULL|2", "Low|NULL|7|2")

		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			got(buyers.MergeDTO(ctx, 2, moving{&street{"far too long a name"}})).fails(t, pctx.ErrInvalid, "Street")
			got(repo.ToDTO[moving](ctx, find[buyer](ctx, t, m, 2))).is(t, moving{&street{"Low"}})
			got(repo.ToDTO[moving](ctx, find[buyer](ctx, t, m, 1))).is(t, moving{})
			must(t, errOf(buyers.MergeDTO(ctx, 1, moving{&street{"New"}})))
			must(t, errOf(buyers.MergeDTO(ctx, 2, moving{})))
			got(buyers.MergeDTO(ctx, 2, buyer{})).fails(t, pctx.ErrUsage, "embedded pointer")
		})
		db.wantRows(buyerRows, "New|NULL|NULL|3", "NULL|NULL|7|3")
	})
}

func TestListsAddressesAndOptionalStructsPassThroughAResource(t *testing.T) {
	type host struct {
		ID    int64      `db:"id,pk,auto" json:"id"`
		Addr  netip.Addr `json:"addr"`
		Ports []uint16   `json:"ports"`
		Site  *postal    `db:"site_,embed" json:"site"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[host]{})
		router := chi.NewRouter()
		router.Use(middleware.Transaction(f))
		api := web.New(router, web.Config{})
		web.Mount(api, "/hosts", web.Resource[host, int64, host, host]{Repo: repo.MustNew[host, int64](f), Filters: []string{"addr"}})
		call := func(method, target, body string, status int, words ...string) {
			t.Helper()
			w, r := httptest.NewRecorder(), httptest.NewRequest(method, target, strings.NewReader(body))
			r.Header.Set("Content-Type", "application/json")
			router.ServeHTTP(w, r)
			reply := string(got(io.ReadAll(w.Body)).ok(t))
			equal(t, method+" "+body+": "+reply, w.Code, status)
			wantText(t, reply, words...)
		}
		call(http.MethodPost, "/hosts", `{"addr":"192.0.2.7","ports":[80,443],"site":{"street":"High"}}`, http.StatusCreated, `"ports":[80,443]`)
		call(http.MethodPatch, "/hosts/1", `{"site":{"town":"Ely"}}`, http.StatusOK, `"town":"Ely","street":"High"`, `"addr":"192.0.2.7"`)
		call(http.MethodPatch, "/hosts/1", `{"site":{"street":"far too long a name"}}`, http.StatusUnprocessableEntity, "/site/street")
		call(http.MethodPatch, "/hosts/1", `{"ports":[22]}`, http.StatusOK, `"town":"Ely"`)
		call(http.MethodGet, "/hosts?addr=192.0.2.7", ``, http.StatusOK, `"ports":[22]`)
		db.wantRows(`SELECT site_street, site_town FROM host`, "High|Ely")
		call(http.MethodPatch, "/hosts/1", `{"site":null}`, http.StatusOK, `"site":null`)
		db.wantRows(`SELECT site_street, site_town FROM host`, "NULL|NULL")
		wantText(t, string(api.OpenAPI()), `"ports"`, `"street"`)
	})
}

package integration

import (
	"context"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"strings"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

type berth struct {
	Deck   string            `db:"deck,pk,size=5"`
	Number int               `db:"number,pk"`
	Price  int               `db:"price"`
	Guest  pctx.Ref[voyager] `db:"-" rel:"berth_deck+berth_number"`
}

type berthKey struct {
	Deck   string
	Number int
}

type voyager struct {
	ID    int64           `db:"id,pk"`
	Berth pctx.Ref[berth] `db:"berth_deck+berth_number,unique"`
	Likes map[string]int  `db:"likes,json"`
}

func TestQueriesCrossCompositeAndInverseReferences(t *testing.T) {
	var (
		price = repo.Field(func(b *berth) *int { return &b.Price })
		deck  = repo.Field(func(b *berth) *string { return &b.Deck })
		guest = repo.Ref(func(b *berth) *pctx.Ref[voyager] { return &b.Guest })
		id    = repo.Field(func(v *voyager) *int64 { return &v.ID })
		likes = repo.Field(func(v *voyager) *map[string]int { return &v.Likes })
		bed   = repo.Ref(func(v *voyager) *pctx.Ref[berth] { return &v.Berth })
	)
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[berth]{}, pctx.Entity[voyager]{})
		a1, a2, b1 := &berth{Deck: "a", Number: 1, Price: 10}, &berth{Deck: "a", Number: 2, Price: 20}, &berth{Deck: "b", Number: 1, Price: 30}
		db.seed(f, a1, a2, b1, &voyager{1, pctx.RefTo(a1), map[string]int{"tea": 1, "ale": 2}}, &voyager{ID: 2, Berth: pctx.RefTo(b1)}, &voyager{ID: 3})
		berths, voyagers := repo.MustNew[berth, berthKey](f), repo.MustNew[voyager, int64](f)
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			wantKeys(ctx, t, voyagers, voyagers.Where(bed.Is(b1)), 2)
			wantKeys(ctx, t, voyagers, voyagers.Where(bed.IsNull()), 3)
			wantKeys(ctx, t, voyagers, voyagers.Where(repo.Via(bed, deck).Eq("a")), 1)
			wantKeys(ctx, t, voyagers, voyagers.Query().OrderBy(repo.Via(bed, price).Desc()), 3, 2, 1)
			wantKeys(ctx, t, voyagers, voyagers.Where(likes.Eq(map[string]int{"ale": 2, "tea": 1})), 1)
			got(repo.Values(ctx, voyagers.Query().Limit(1), likes)).is(t, []map[string]int{{"ale": 2, "tea": 1}})
			got(repo.Values(ctx, berths.Where(guest.IsNull()), price)).is(t, []int{20})
			got(repo.Values(ctx, berths.Where(guest.Is(&voyager{ID: 2})), price)).is(t, []int{30})
			got(repo.Values(ctx, berths.Query(), repo.Via(guest, id))).is(t, []int64{1, 0, 2})

			free := got(berths.LockByID(ctx, berthKey{"a", 2}, pctx.ForUpdate)).ok(t)
			equal(t, "guest", targetOf(ctx, t, &free.Guest), nil)
			got(voyagers.Where(id.Eq(3)).Update(ctx, bed.Set(free))).is(t, 1)
			got(berths.Where(guest.Has(id.Gt(1))).Update(ctx, price.Set(0))).is(t, 2)
			equal(t, "price and guest", []int64{int64(free.Price), voyagers.ID(targetOf(ctx, t, &free.Guest))}, []int64{0, 3})
		})
	})
}

func TestANativeEnumLosesNoRowsFromKeysetPages(t *testing.T) {
	type parcel struct {
		ID   int64  `db:"id,pk"`
		Body string `db:"body,type=enum('small','large')"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.skipOn(onSQLite, "it has no enums")
		if db.is(onPostgres) {
			db.exec(`CREATE TYPE size AS ENUM ('small', 'large')`)
		}
		db.exec(`CREATE TABLE parcel (id bigint PRIMARY KEY, body ` + db.pick("", "size", "ENUM('small', 'large')") + ` NOT NULL)`)
		db.exec(`INSERT INTO parcel VALUES (1, 'large'), (2, 'small'), (3, 'large'), (4, 'small')`)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[parcel]{})
		ctx, _ := db.begin(f)
		parcels := repo.MustNew[parcel, int64](f)
		q := parcels.Query().OrderBy(repo.Field(func(p *parcel) *string { return &p.Body }).Asc())
		wantKeys(ctx, t, parcels, q, keysIn(parcels, seekAll(ctx, t, q, 1))...)

		raw := got(base64.RawURLEncoding.DecodeString(got(q.Seek(ctx, "", 1)).ok(t).Next)).ok(t)
		raw = []byte(strings.NewReplacer("small", "bogus", "large", "bogus").Replace(string(raw[:len(raw)-crc32.Size])))
		forged := base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(raw, crc32.ChecksumIEEE(raw)))
		if _, err := q.Seek(ctx, forged, 1); err != nil && !errors.Is(err, repo.ErrCursor) {
			t.Errorf("a label that the enum lacks gives %v", err)
		}
	})
}

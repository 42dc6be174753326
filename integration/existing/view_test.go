package existing

import (
	"errors"
	"testing"

	"github.com/steward/steward/pctx"
)

type AlbumSize struct {
	ID     int64 `db:"id,pk"`
	Photos int64 `db:"photos"`
}

func eachLibraryWithView(t *testing.T, test func(*database)) {
	eachLibrary(t, func(db *database) {
		db.exec("CREATE VIEW album_size AS SELECT album_id AS id, count(*) AS photos FROM photo GROUP BY album_id")
		db.mapped(pctx.Entity[Album]{}, pctx.Entity[Photo]{}, pctx.Entity[AlbumSize]{View: true})
		test(db)
	})
}

func TestAViewSeesPendingChanges(t *testing.T) {
	reads := map[string]func(unit) *AlbumSize{
		"FindAll":     func(u unit) *AlbumSize { return got(all[AlbumSize](u).FindAll(u))[0] },
		"ReadOnly":    func(u unit) *AlbumSize { return got(all[AlbumSize](u).Query().ReadOnly().First(u)) },
		"FindByID":    func(u unit) *AlbumSize { return find[AlbumSize](u, 1) },
		"FindAllByID": func(u unit) *AlbumSize { return got(all[AlbumSize](u).FindAllByID(u, []int64{1, 2}))[0] },
	}
	eachLibraryWithView(t, func(db *database) {
		for name, read := range reads {
			db.fillLibrary()
			db.commit(func(u unit) {
				first := read(u)
				find[Photo](u, 3).Album.Set(find[Album](u, 1))
				if size := read(u); size != first || size.Photos != 3 {
					db.Errorf("%s: after a move the view has %v at %p, want 3 photos at %p", name, size, size, first)
				}
				ok(all[Photo](u).DeleteByID(u, 1))
				if size := read(u); size.Photos != 2 {
					db.Errorf("%s: after a removal the view has %d photos, want 2", name, size.Photos)
				}
				if _, err := pctx.Find[AlbumSize](u, u.m, 2); !errors.Is(err, pctx.ErrNotFound) || got(all[AlbumSize](u).ExistsByID(u, 2)) {
					db.Errorf("%s: finding a row that has left the view gave %v", name, err)
				}
			})
		}
	})
}

func TestWritingToAViewIsRefused(t *testing.T) {
	eachLibraryWithView(t, func(db *database) {
		for _, write := range []func(unit){
			func(u unit) { find[AlbumSize](u, 1).Photos++ },
			func(u unit) { ok(u.m.Persist(u, &AlbumSize{ID: 9})) },
			func(u unit) { got(all[AlbumSize](u).Save(u, &AlbumSize{ID: 1, Photos: 7})) },
			func(u unit) { ok(all[AlbumSize](u).DeleteByID(u, 1)) },
			func(u unit) { got(all[AlbumSize](u).Query().AllRows().Delete(u)) },
		} {
			db.refuses(pctx.ErrReadOnly, "AlbumSize is mapped to a view", write)
		}
	})
}

package existing

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/repo"
)

// Row is what the entities of the photo library share.
type Row struct {
	ID      int64  `db:"id,pk"`
	Name    string `db:"name"`
	Version int64  `db:"version,version"`
}

type Album struct {
	Row
	Photos pctx.Many[Photo] `db:"-" rel:"album_id"`
}

type Photo struct {
	Row
	Album pctx.Ref[Album] `db:"album_id,required,ondelete=cascade"`
}

type Remark struct {
	Row
	Photo pctx.Ref[Photo] `db:"photo_id,required,ondelete=cascade"`
}

type Poster struct {
	Row
	Photo pctx.Ref[Photo] `db:"photo_id,ondelete=setnull"`
}

// eachLibrary has the albums 1 to 3. Photos 1 and 2 are in album 1, and photo 3 in album 2. Each photo has a remark and
// a poster with its own number.
func eachLibrary(t *testing.T, test func(*database)) {
	eachDatabase(t, func(db *database) {
		const row = "id bigint PRIMARY KEY, name varchar(20) NOT NULL UNIQUE, version bigint NOT NULL"
		db.exec("CREATE TABLE album ("+row+")",
			"CREATE TABLE photo ("+row+", album_id bigint NOT NULL, FOREIGN KEY (album_id) REFERENCES album (id) ON DELETE CASCADE)",
			"CREATE TABLE remark ("+row+", photo_id bigint NOT NULL, FOREIGN KEY (photo_id) REFERENCES photo (id) ON DELETE CASCADE)",
			"CREATE TABLE poster ("+row+", photo_id bigint, FOREIGN KEY (photo_id) REFERENCES photo (id) ON DELETE SET NULL)")
		db.fillLibrary()
		db.mapped(pctx.Entity[Album]{}, pctx.Entity[Photo]{}, pctx.Entity[Remark]{}, pctx.Entity[Poster]{})
		test(db)
	})
}

func (db *database) fillLibrary() {
	db.exec("DELETE FROM poster", "DELETE FROM album", "INSERT INTO album VALUES (1, 'a', 1), (2, 'b', 1), (3, 'c', 1)",
		"INSERT INTO photo VALUES (1, 'a', 1, 1), (2, 'b', 1, 1), (3, 'c', 1, 2)",
		"INSERT INTO remark VALUES (1, 'a', 1, 1), (2, 'b', 1, 2), (3, 'c', 1, 3)",
		"INSERT INTO poster VALUES (1, 'a', 1, 1), (2, 'b', 1, 2), (3, 'c', 1, 3)")
}

func TestManagedEntitiesFollowTheDatabasesRules(t *testing.T) {
	deletes := map[string]func(unit){
		"Remove": func(u unit) { ok(all[Album](u).DeleteByID(u, 1)); ok(u.m.Flush(u)) },
		"bulk": func(u unit) {
			got(all[Album](u).Where(repo.Field(func(a *Album) *int64 { return &a.ID }).Eq(1)).Delete(u))
		},
	}
	eachLibrary(t, func(db *database) {
		for name, deleteAlbum := range deletes {
			db.fillLibrary()
			db.commit(func(u unit) {
				remark, poster, other := find[Remark](u, 1), find[Poster](u, 2), find[Remark](u, 3) // their photos are not loaded
				remark.Name, poster.Name = "edited", "edited"
				deleteAlbum(u)
				if _, err := pctx.Find[Remark](u, u.m, 1); !errors.Is(err, pctx.ErrNotFound) || u.m.Contains(remark) || !u.m.Contains(other) {
					db.Errorf("%s: finding a remark that went with its album gave %v", name, err)
				}
				if photo := got(poster.Photo.Get(u)); photo != nil {
					db.Errorf("%s: the poster still shows photo %d", name, photo.ID)
				}
				poster.Name = "again"
			})
			db.want("3", "SELECT id FROM remark")
			db.want("a,1,- again,3,- c,1,3", "SELECT name, version, photo_id FROM poster ORDER BY id")
		}
	})
}

func TestADeleteThatTheDatabaseCascadesLoadsNothingBelowIt(t *testing.T) {
	eachLibrary(t, func(db *database) {
		var sent pctxtest.Recorder
		var changes []string
		db.must(db.factory.Run(pctx.WithObserver(db.Context(), &sent), func(ctx context.Context) error {
			m := got(db.factory.From(ctx))
			ok(m.AfterCommit(func(_ context.Context, committed []pctx.Change) {
				for _, c := range committed {
					changes = append(changes, fmt.Sprint(c.Op, " ", c.Entity, " ", c.Key))
				}
			}))
			return repo.MustNew[Album, int64](db.factory).DeleteByID(ctx, 1)
		}))
		sent.WantStatements(db, pctxtest.Counts{Select: 1, Delete: 1})
		if want := "delete Album 1, delete Photo <nil>, delete Remark <nil>, update Poster <nil>"; strings.Join(changes, ", ") != want {
			db.Errorf("the changes are %q, want %s", changes, want)
		}
	})
}

func TestARuleIsTakenBackWithItsSavepointOrTransaction(t *testing.T) {
	eachLibrary(t, func(db *database) {
		var poster *Poster
		db.commit(func(u unit) {
			remark := find[Remark](u, 1)
			poster = find[Poster](u, 1)
			u.failingSavepoint(func() { ok(all[Album](u).DeleteByID(u, 1)); ok(u.m.Flush(u)) })
			remark.Name, poster.Name = "kept", "kept"
		})
		db.want("kept,1 kept,1", "SELECT name, photo_id FROM remark WHERE id = 1 UNION ALL SELECT name, photo_id FROM poster WHERE id = 1")
		db.refuses(errRejected, "", func(u unit) {
			poster = find[Poster](u, 1)
			ok(all[Album](u).DeleteByID(u, 1))
			ok(u.m.Flush(u))
			ok(errRejected)
		})
		if key := poster.Photo.Key(); key != int64(1) {
			db.Errorf("after a rollback the poster's photo is %v", key)
		}
	})
}

func TestAnEntityGivenToARemovedTargetIsRefusedAndNotDeleted(t *testing.T) {
	eachLibrary(t, func(db *database) {
		for _, give := range []func(unit, *Album){
			func(u unit, a *Album) { find[Photo](u, 3).Album.Set(a) },
			func(u unit, _ *Album) { ok(find[Photo](u, 3).Album.SetKey(1)); got(all[Album](u).Count(u)) },
			func(u unit, a *Album) { ok(u.m.Persist(u, &Photo{Row{ID: 9, Name: "new"}, pctx.RefTo(a)})) },
		} {
			db.refuses(pctx.ErrConstraint, "has been removed", func(u unit) {
				a := find[Album](u, 1)
				ok(u.m.Remove(u, a))
				give(u, a)
			})
		}
	})
}

func TestAUniqueValueThatACascadeFreesCanBeTakenInTheSameFlush(t *testing.T) {
	eachLibrary(t, func(db *database) {
		db.commit(func(u unit) {
			ok(all[Album](u).DeleteByID(u, 1))
			find[Photo](u, 3).Name = "a"
		})
		db.want("3,a", "SELECT id, name FROM photo")
	})
}

func TestAQueryThatWouldMissACascadeKeepsItsTargetFromComingBack(t *testing.T) {
	eachLibrary(t, func(db *database) {
		removeAndKeep := func(between func(unit)) func(unit) {
			return func(u unit) {
				a := find[Album](u, 1)
				ok(u.m.Remove(u, a))
				between(u)
				ok(u.m.Persist(u, a))
			}
		}
		db.commit(removeAndKeep(func(u unit) { got(all[Album](u).Count(u)) }))
		db.refuses(pctx.ErrUsage, "the rows of photo", removeAndKeep(func(u unit) {
			if n := got(all[Remark](u).Count(u)); n != 1 {
				db.Errorf("counted %d remarks, want the 1 of the other album", n)
			}
		}))
		db.want("3", "SELECT count(*) FROM remark")
	})
}

type Folder struct {
	Row
	Album pctx.Ref[Album] `db:"album_id,required,ondelete=cascade"`
	Notes pctx.Many[Note] `db:"-" rel:"photo_id,cascade"`
}

type Note struct {
	Row
	Folder pctx.Ref[Folder] `db:"photo_id,required,ondelete=cascade"`
}

func TestARowThatARuleHasDeletedDoesNotComeBackWithoutItsChildren(t *testing.T) {
	eachLibrary(t, func(db *database) {
		db.exec("DROP TABLE poster")
		db.mapped(pctx.Entity[Album]{}, pctx.Entity[Photo]{Table: "unused"}, pctx.Entity[Folder]{Table: "photo"}, pctx.Entity[Note]{Table: "remark"})
		move := func(between func(unit)) func(unit) {
			return func(u unit) {
				folder := find[Folder](u, 1)
				ok(all[Album](u).DeleteByID(u, 1))
				between(u)
				folder.Album.Set(find[Album](u, 2))
			}
		}
		db.refuses(pctx.ErrUsage, "the rows of remark", move(func(u unit) { got(all[Folder](u).Count(u)) }))
		db.refuses(pctx.ErrUsage, "the rows of remark", move(func(u unit) { ok(u.m.Flush(u)) }))
		db.commit(move(func(unit) {}))
		db.want("1 3", "SELECT id FROM remark ORDER BY id")
	})
}

func TestAChangeGoesBeforeEveryDeleteThatTakesItsRow(t *testing.T) {
	type Pair struct {
		Row
		Album pctx.Ref[Album] `db:"album_id,required,ondelete=cascade"`
		Photo pctx.Ref[Photo] `db:"photo_id,required,ondelete=cascade"`
	}
	eachLibrary(t, func(db *database) {
		db.mapped(pctx.Entity[Album]{}, pctx.Entity[Photo]{}, pctx.Entity[Pair]{})
		db.must(db.factory.CreateSchema(db.Context()))
		db.exec("INSERT INTO pair (id, name, version, album_id, photo_id) VALUES (1, 'a', 1, 3, 1)")
		db.commit(func(u unit) {
			find[Pair](u, 1).Name = "edited"
			ok(all[Album](u).DeleteByID(u, 3))
			ok(all[Album](u).DeleteByID(u, 1))
		})
		db.want("0", "SELECT count(*) FROM pair")
	})
}

type Wall struct {
	Row
	Frames pctx.Many[Frame] `db:"-" rel:"wall_id,cascade,index=place"`
}

type Frame struct {
	Row
	Place int             `db:"place"`
	Wall  pctx.Ref[Wall]  `db:"wall_id,required"`
	Photo pctx.Ref[Photo] `db:"photo_id,ondelete=cascade"`
}

func TestAnEditedCollectionIsNumberedWithoutTheMembersThatARuleDeletes(t *testing.T) {
	eachLibrary(t, func(db *database) {
		db.mapped(pctx.Entity[Album]{}, pctx.Entity[Photo]{}, pctx.Entity[Wall]{}, pctx.Entity[Frame]{})
		db.must(db.factory.CreateSchema(db.Context()))
		for _, between := range []func(unit){func(unit) {}, func(u unit) { got(all[Wall](u).Count(u)) }, func(u unit) { got(all[Frame](u).Count(u)) }} {
			db.exec("DELETE FROM frame", "DELETE FROM wall", "INSERT INTO wall (id, name, version) VALUES (1, 'a', 1)")
			db.fillLibrary()
			db.exec("INSERT INTO frame (id, name, version, place, wall_id, photo_id) VALUES (1, 'a', 1, 0, 1, 1), (2, 'b', 1, 1, 1, 3)")
			db.commit(func(u unit) {
				ok(all[Album](u).DeleteByID(u, 1))
				between(u)
				find[Wall](u, 1).Frames.Add(&Frame{Row: Row{ID: 3}})
				between(u)
			})
			db.want("2,0 3,1", "SELECT id, place FROM frame ORDER BY id")
		}
	})
}

func TestANullThatARolledBackRuleLeftIsNotMerged(t *testing.T) {
	eachLibrary(t, func(db *database) {
		var nulled, spared *Poster
		db.refuses(errRejected, "", func(u unit) {
			ok(all[Photo](u).DeleteByID(u, 1))
			ok(u.m.Flush(u))
			nulled, spared = find[Poster](u, 1), find[Poster](u, 2)
			ok(errRejected)
		})
		db.refuses(pctx.ErrStale, "Poster 1", func(u unit) { got(all[Poster](u).Merge(u, nulled)) })
		db.commit(func(u unit) { got(all[Poster](u).Merge(u, spared)) })
	})
}

func TestALinkThatRestrictProtectsIsNotDeletedWithItsRow(t *testing.T) {
	type Actor struct {
		ID int64 `db:"id,pk"`
	}
	type Film struct {
		ID     int64            `db:"id,pk"`
		Actors pctx.Many[Actor] `db:"-" rel:"film_id,through=film_actor,to=actor_id,ondelete=restrict"`
	}
	eachDatabase(t, func(db *database) {
		db.exec("CREATE TABLE actor (id bigint PRIMARY KEY)", "CREATE TABLE film (id bigint PRIMARY KEY)",
			`CREATE TABLE film_actor (film_id bigint NOT NULL, actor_id bigint NOT NULL, PRIMARY KEY (film_id, actor_id),
				FOREIGN KEY (film_id) REFERENCES film (id) ON DELETE CASCADE, FOREIGN KEY (actor_id) REFERENCES actor (id) ON DELETE RESTRICT)`,
			"INSERT INTO actor VALUES (1), (2), (3)", "INSERT INTO film VALUES (1)", "INSERT INTO film_actor VALUES (1, 1), (1, 2)")
		db.mapped(pctx.Entity[Film]{}, pctx.Entity[Actor]{})
		db.refuses(pctx.ErrConstraint, "Actor 1", func(u unit) { ok(all[Actor](u).DeleteByID(u, 1)) })
		db.refuses(pctx.ErrConstraint, "Actor 3", func(u unit) {
			find[Film](u, 1).Actors.Add(find[Actor](u, 3))
			ok(all[Actor](u).DeleteByID(u, 3))
		})
		db.commit(func(u unit) {
			find[Film](u, 1).Actors.Remove(find[Actor](u, 1))
			ok(all[Actor](u).DeleteByID(u, 1))
		})
		db.want("1,2", "SELECT * FROM film_actor")
		db.commit(func(u unit) { ok(all[Film](u).DeleteByID(u, 1)); ok(all[Actor](u).DeleteByID(u, 2)) })
		db.want("3", "SELECT id FROM actor")
	})
}

func TestABadDeleteRuleIsRefused(t *testing.T) {
	type Unknown struct {
		Row
		Album pctx.Ref[Album] `db:"album_id,ondelete=nothing"`
	}
	type Required struct {
		Row
		Album pctx.Ref[Album] `db:"album_id,required,ondelete=setnull"`
	}
	type Link struct {
		Row
		Albums pctx.Many[Album] `db:"-" rel:"link_id,through=links,to=album_id,ondelete=setnull"`
	}
	type Inverse struct {
		Row
		Parent pctx.Ref[Inverse]  `db:"parent_id"`
		Others pctx.Many[Inverse] `db:"-" rel:"parent_id,ondelete=cascade"`
	}
	_, err := pctx.NewFactory(pctxtest.SQLite(t), pctx.Config{}, pctx.Entity[Unknown]{}, pctx.Entity[Required]{}, pctx.Entity[Link]{}, pctx.Entity[Inverse]{})
	for _, want := range []string{
		"Unknown.Album has ondelete=nothing; use cascade", "Required.Album has ondelete=setnull but cannot be NULL",
		"Link.Albums has ondelete=setnull; use cascade or restrict", "Inverse.Others has ondelete but no foreign key",
	} {
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("the error does not say %q: %v", want, err)
		}
	}
}

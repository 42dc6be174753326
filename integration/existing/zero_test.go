package existing

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

type Country struct {
	ID   int64  `db:"id,pk,auto"`
	Name string `db:"name"`
}

type City struct {
	ID      int64             `db:"id,pk,auto"`
	Version int64             `db:"version,version"`
	Country pctx.Ref[Country] `db:"country_id,cascade=save"`
}

type Code struct {
	ID      int64  `db:"id,pk"`
	Name    string `db:"name"`
	Version int64  `db:"version,version"`
}

// eachAtlas has a country, a city and a code with the key 0. City 7 and code 7 are at version 0.
func eachAtlas(t *testing.T, test func(*database)) {
	eachDatabase(t, func(db *database) {
		db.exec("CREATE TABLE country (id {id}, name text NOT NULL)", "CREATE TABLE city (id {id}, version bigint NOT NULL, country_id bigint)",
			"CREATE TABLE code (id bigint PRIMARY KEY, name text NOT NULL, version bigint NOT NULL)",
			"INSERT INTO country VALUES (9, 'unknown')", "INSERT INTO city VALUES (9, 4, NULL), (7, 0, NULL)",
			"UPDATE country SET id = 0", "UPDATE city SET id = 0 WHERE id = 9", "INSERT INTO code VALUES (0, 'none', 1), (7, 'old', 0)")
		db.mapped(pctx.Entity[Country]{}, pctx.Entity[City]{}, pctx.Entity[Code]{})
		test(db)
	})
}

func detached[T any](db *database, id int64) (entity *T) {
	db.commit(func(u unit) { entity = find[T](u, id) })
	return entity
}

func TestAnEntityThatWasReadWithTheKeyZeroStandsForThatRow(t *testing.T) {
	eachAtlas(t, func(db *database) {
		country, code := detached[Country](db, 0), detached[Code](db, 0)
		country.Name, code.Name = "saved", "saved"
		db.commit(func(u unit) {
			if state := u.m.State(country); state != pctx.Detached {
				db.Errorf("the country is %s", state)
			}
			got(all[Country](u).Save(u, country))
			got(all[Code](u).Save(u, code))
			got(all[Country](u).Save(u, &Country{Name: "new"}))
		})
		db.want("saved new", "SELECT name FROM country ORDER BY id")
		db.want("saved,2", "SELECT name, version FROM code WHERE id = 0")
		db.refuses(pctx.ErrDetached, "Country 0 already has a key", func(u unit) { ok(u.m.Persist(u, country)) })

		db.commit(func(u unit) { find[City](u, 7).Country.Set(country) })
		db.want("0,2", "SELECT country_id, (SELECT count(*) FROM country) FROM city WHERE id = 7")
		db.commit(func(u unit) { ok(all[Country](u).Delete(u, country)) })
		db.want("new", "SELECT name FROM country")
	})
}

func TestACopyThatMayStandForTheRowWithTheKeyZeroIsRefused(t *testing.T) {
	eachAtlas(t, func(db *database) {
		db.refuses(pctx.ErrUsage, "a copy of City 0", func(u unit) { got(all[City](u).Save(u, &City{Version: 4})) })
		db.refuses(pctx.ErrUsage, "a copy of City 0", func(u unit) { got(all[City](u).Merge(u, &City{Version: 4})) })
		db.refuses(pctx.ErrUsage, "cannot be inserted again", func(u unit) {
			city := find[City](u, 0)
			ok(u.m.Remove(u, city))
			ok(u.m.Flush(u))
			ok(u.m.Persist(u, city))
		})
		db.exec("DELETE FROM city")
		db.commit(func(u unit) { got(all[City](u).Save(u, &City{Version: 4})) })
		db.want("1", "SELECT version FROM city")
	})
}

func TestARowAtVersionZeroIsUpdatedAndNeverBroughtBack(t *testing.T) {
	eachAtlas(t, func(db *database) {
		city, code, edited := detached[City](db, 7), detached[Code](db, 7), detached[Code](db, 7)
		edited.Name = "edited"
		db.commit(func(u unit) { got(all[Code](u).Save(u, edited)) })
		db.want("edited,1", "SELECT name, version FROM code WHERE id = 7")
		db.refuses(pctx.ErrStale, "is at version 1", func(u unit) { got(all[Code](u).Save(u, code)) })
		db.exec("DELETE FROM city", "DELETE FROM code")
		db.refuses(pctx.ErrStale, "was deleted", func(u unit) { got(all[Code](u).Save(u, code)) })
		db.refuses(pctx.ErrStale, "was deleted", func(u unit) { got(all[City](u).Save(u, city)) })
		db.commit(func(u unit) { got(all[Code](u).Save(u, &Code{ID: 7, Name: "new"})) })
		db.want("new,1", "SELECT name, version FROM code")
	})
}

type Land struct {
	ID    int64           `db:"id,pk,auto"`
	Towns pctx.Many[Town] `db:"-" rel:"country_id,cascade,orphans"`
}

type Town struct {
	ID   int64          `db:"id,pk,auto"`
	Land pctx.Ref[Land] `db:"country_id"`
}

func TestADTOThatRepeatsAKeyOfZeroKeepsItsRow(t *testing.T) {
	type townForm struct{ ID, LandID int64 }
	type landForm struct{ Towns []townForm }
	eachAtlas(t, func(db *database) {
		db.exec("UPDATE city SET country_id = 0")
		db.mapped(pctx.Entity[Land]{Table: "country"}, pctx.Entity[Town]{Table: "city"})
		db.commit(func(u unit) { got(all[Land](u).MergeDTO(u, 0, landForm{[]townForm{{ID: 0}, {ID: 7}}})) })
		db.commit(func(u unit) { got(all[Town](u).MergeDTO(u, 7, townForm{})) })
		db.want("0,0 7,0", "SELECT id, country_id FROM city ORDER BY id")
		db.refuses(pctx.ErrInvalid, "twice", func(u unit) { got(all[Land](u).MergeDTO(u, 0, landForm{make([]townForm, 2)})) })
	})
}

func TestAPatchKeepsAReferenceToTheRowWithTheKeyZero(t *testing.T) {
	type townForm struct {
		LandID int64 `json:"landId"`
	}
	eachAtlas(t, func(db *database) {
		db.exec("UPDATE city SET country_id = 0 WHERE id = 7")
		db.mapped(pctx.Entity[Land]{Table: "country"}, pctx.Entity[Town]{Table: "city"})
		router := chi.NewRouter()
		router.Use(middleware.Transaction(db.factory))
		web.Mount(web.New(router, web.Config{Title: "Atlas"}), "/towns", web.Resource[Town, int64, townForm, townForm]{Repo: repo.MustNew[Town, int64](db.factory)})
		patch := func(path, body string) {
			request, reply := httptest.NewRequestWithContext(db.Context(), http.MethodPatch, path, strings.NewReader(body)), httptest.NewRecorder()
			request.Header.Set("Content-Type", "application/json")
			if router.ServeHTTP(reply, request); reply.Code != http.StatusOK {
				db.Errorf("PATCH %s: %d %s", path, reply.Code, reply.Body)
			}
		}
		patch("/towns/0", "{}")
		patch("/towns/7", "{}")
		db.want("0,- 7,0", "SELECT id, country_id FROM city ORDER BY id")
		patch("/towns/7", `{"landId": null}`)
		db.want("0,- 7,-", "SELECT id, country_id FROM city ORDER BY id")
	})
}

package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"testing"

	"github.com/google/uuid"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// A voyage's key is made by the database, and is part of its cabins' keys, which are part of their hammocks'.
type voyage struct {
	ID     int64            `db:"id,pk,auto"`
	Name   string           `db:"name"`
	Cabins pctx.Many[cabin] `db:"-" rel:"voyage_id,cascade,orphans"`
}

type cabin struct {
	Voyage   pctx.Ref[voyage]   `db:"voyage_id,pk"`
	Number   int                `db:"number,pk"`
	Class    string             `db:"class"`
	Hammocks pctx.Many[hammock] `db:"-" rel:"voyage_id+cabin_number,cascade,orphans"`
	Porters  pctx.Many[porter]  `db:"-" rel:"voyage_id+cabin_number,through=cabin_porters,to=porter_id"`
}

type cabinID struct {
	VoyageID int64
	Number   int
}

type hammock struct {
	Cabin  pctx.Ref[cabin] `db:"voyage_id+cabin_number,pk"`
	Letter string          `db:"letter,pk,size=1"`
}

type porter struct {
	ID     uuid.UUID        `db:"id,pk,uuid"`
	Bunk   pctx.Ref[cabin]  `db:"bunk_voyage+bunk_number"`
	Cabins pctx.Many[cabin] `db:"-" rel:"porter_id,through=cabin_porters,to=voyage_id+cabin_number"`
}

// twoVoyages stores voyages 1 and 2 with cabins 0 and 1 of hammocks a and b, and a porter who serves and sleeps in cabin 1 of the first.
func twoVoyages(db *testDB) (*pctx.Factory, *porter) {
	f, p := db.factory(pctx.Entity[hammock]{}, pctx.Entity[porter]{}, pctx.Entity[cabin]{}, pctx.Entity[voyage]{}), &porter{}
	for _, name := range []string{"north", "south"} {
		v := &voyage{Name: name}
		for number := range 2 {
			c := &cabin{Number: number, Class: fmt.Sprint(name, number)}
			c.Hammocks.Add(&hammock{Letter: "a"}, &hammock{Letter: "b"})
			v.Cabins.Add(c)
			if c.Class == "north1" {
				p.Bunk.Set(c)
				c.Porters.Add(p)
			}
		}
		if name == "north" {
			db.seed(f, p, v)
		} else {
			db.seed(f, v)
		}
	}
	return f, p
}

const selectHammocks = `SELECT voyage_id, cabin_number, letter FROM hammock ORDER BY 1, 2, 3`

func TestAGeneratedKeyFlowsIntoTheKeysOfDescendants(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, _ := twoVoyages(db)
		must(t, f.ValidateSchema(db.ctx))
		db.wantRows(selectHammocks, "1|0|a", "1|0|b", "1|1|a", "1|1|b", "2|0|a", "2|0|b", "2|1|a", "2|1|b")
		db.wantRows(`SELECT bunk_voyage, bunk_number, voyage_id, cabin_number FROM porter JOIN cabin_porters ON porter_id = id`, "1|1|1|1")
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			v, c := &voyage{}, &cabin{Number: 7}
			v.Cabins.Add(c)
			must(t, m.Persist(ctx, v))
			must(t, m.Flush(ctx))
			db.sent.Reset()
			equal(t, "the flushed cabin is found", find[cabin](ctx, t, m, cabinID{v.ID, 7}) == c, true)
		})
		db.wantSent(counts{})
	})
}

func TestACompositeKeyIsAStruct(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, _ := twoVoyages(db)
		cabins := repo.MustNew[cabin, cabinID](f)
		wantErr(t, errOf(repo.New[cabin, int64](f)), pctx.ErrUsage, "cabin")
		wantErr(t, errOf(repo.New[cabin, struct{ Number int }](f)), pctx.ErrUsage, "VoyageID")
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			found, err := cabins.FindAllByID(ctx, []cabinID{{2, 0}, {9, 9}, {1, 1}})
			must(t, err)
			equal(t, "classes", []string{found[0].Class, found[1].Class}, []string{"south0", "north1"})
			equal(t, "ID", cabins.ID(found[1]), cabinID{1, 1})
			found[1].Class = "suite"
			must(t, cabins.DeleteByID(ctx, cabinID{2, 1}))
			must(t, errOf(pctx.Merge(ctx, m, &cabin{Voyage: found[0].Voyage, Number: 0, Class: "merged"})))
			wantErr(t, m.Persist(ctx, &cabin{Number: 5}), pctx.ErrNoID, "Voyage")
			wantErr(t, m.Persist(ctx, &cabin{Voyage: found[0].Voyage}), pctx.ErrDuplicate)
		})
		db.wantRows(`SELECT class FROM cabin ORDER BY voyage_id, number`, "north0", "suite", "merged")
	})
}

func TestAssociationsOverCompositeKeysLoadInBatches(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, p := twoVoyages(db)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			p, hammocks := find[porter](ctx, t, m, p.ID), 0
			for _, v := range everyRow[voyage](ctx, t, f) {
				for _, c := range itemsOf(ctx, t, &v.Cabins) {
					hammocks += len(itemsOf(ctx, t, &c.Hammocks))
					if c == targetOf(ctx, t, &p.Bunk) {
						wantItems(ctx, t, &c.Porters, p)
						wantItems(ctx, t, &p.Cabins, c)
					} else {
						wantItems(ctx, t, &c.Porters)
					}
				}
			}
			equal(t, "hammocks", hammocks, 8)
		})
		db.wantSent(counts{Select: 6})
	})
}

func TestAReferenceToACompositeKeyIsSetByKeyAndSurvivesJSON(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, p := twoVoyages(db)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			p := find[porter](ctx, t, m, p.ID)
			text, err := json.Marshal(p.Bunk)
			must(t, err)
			var decoded pctx.Ref[cabin]
			must(t, json.Unmarshal(text, &decoded))
			equal(t, "class after "+string(text), targetOf(ctx, t, &decoded).Class, "north1")
			must(t, decoded.SetKey(p.Bunk.Key()))
			must(t, p.Bunk.SetKey(cabinID{2, 0}))
		})
		db.wantRows(`SELECT bunk_voyage, bunk_number FROM porter`, "2|0")
		db.run(f, func(ctx context.Context, m *pctx.Manager) { find[porter](ctx, t, m, p.ID).Bunk.Set(nil) })
		db.wantRows(`SELECT bunk_voyage, bunk_number FROM porter`, "NULL|NULL")
	})
}

func TestAChildWhoseKeyHoldsItsParentIsOrphanedAndReplacedButNotMoved(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, _ := twoVoyages(db)
		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			c := find[cabin](ctx, t, m, cabinID{1, 0})
			find[voyage](ctx, t, m, 2).Cabins.Add(c)
			return nil
		}), pctx.ErrUsage, "key")
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			find[voyage](ctx, t, m, 1).Cabins.Remove(find[cabin](ctx, t, m, cabinID{1, 0}))
			find[cabin](ctx, t, m, cabinID{1, 1}).Hammocks.Replace(&hammock{Letter: "b"}, &hammock{Letter: "c"})
			fresh := &cabin{Number: 1, Class: "fresh"}
			fresh.Hammocks.Add(&hammock{Letter: "a"})
			find[voyage](ctx, t, m, 2).Cabins.Replace(fresh)
		})
		db.wantRows(selectHammocks, "1|1|b", "1|1|c", "2|1|a")
		db.wantRows(`SELECT class FROM cabin ORDER BY voyage_id, number`, "north1", "fresh")
	})
}

func TestChildrenWhoseKeyHoldsTheirParentAreMergedByTheRestOfIt(t *testing.T) {
	type hammockDTO struct{ Letter string }
	type cabinDTO struct {
		Number   int
		Class    string
		Hammocks []hammockDTO
	}
	type voyageDTO struct{ Cabins []cabinDTO }
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, _ := twoVoyages(db)
		voyages := repo.MustNew[voyage, int64](f)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			must(t, errOf(voyages.MergeDTO(ctx, 2, voyageDTO{[]cabinDTO{{0, "kept", []hammockDTO{{"b"}, {"z"}}}, {5, "new", []hammockDTO{{"a"}}}}})))
			must(t, errOf(voyages.PersistDTO(ctx, voyageDTO{[]cabinDTO{{1, "third", []hammockDTO{{"q"}}}}})))
			north := &voyage{ID: 1}
			north.Cabins.Add(&cabin{Number: 1, Class: "merged"})
			must(t, errOf(pctx.Merge(ctx, m, north)))
		})
		db.wantRows(selectHammocks, "1|1|a", "1|1|b", "2|0|b", "2|0|z", "2|5|a", "3|1|q")
		db.wantRows(`SELECT class FROM cabin ORDER BY voyage_id, number`, "merged", "kept", "new", "third")
	})
}

type applicant struct {
	ID     int64            `db:"id,pk,auto"`
	Resume pctx.Ref[resume] `db:"-" rel:"applicant_id,cascade,orphans"`
}

type resume struct {
	Applicant pctx.Ref[applicant] `db:"applicant_id,pk"`
	Text      string              `db:"text"`
}

func TestAOneToOneCanShareItsOwnersKey(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[applicant]{}, pctx.Entity[resume]{})
		db.seed(f, &applicant{})
		db.seed(f, &applicant{Resume: pctx.RefTo(&resume{Text: "old"})})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			r, err := repo.MustNew[resume, int64](f).FindByID(ctx, 2)
			must(t, err)
			a := find[applicant](ctx, t, m, 2)
			wantTarget(ctx, t, &a.Resume, r)
			a.Resume.Set(&resume{Text: "new"})
		})
		db.wantRows(`SELECT applicant_id, text FROM resume`, "2|new")
	})
}

package pctx_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/pctx/sqlite"
	"github.com/steward/steward/repo"
)

type Band struct {
	ID        int64               `db:"id,pk,auto"`
	Name      string              `db:"name"`
	Musicians pctx.Many[Musician] `db:"-" rel:"band_id,cascade,orphans,order=name"`
}

type Musician struct {
	ID   int64          `db:"id,pk,auto"`
	Name string         `db:"name"`
	Band pctx.Ref[Band] `db:"band_id,required"`
}

// withBands runs each unit of work on a database that has band 1, with Ann and Bea, and band 2, with Cat.
func withBands(units ...func(context.Context, bandRepository, musicianRepository) error) {
	db, err := sqlite.Open(":memory:")
	if err != nil {
		log.Panic(err)
	}
	defer db.Close()
	f, err := pctx.NewFactory(db, pctx.Config{Observers: []pctx.Observer{&bandStatements}}, pctx.Entity[Band]{}, pctx.Entity[Musician]{})
	if err != nil {
		log.Panic(err)
	}
	if err := f.CreateSchema(context.Background()); err != nil {
		log.Panic(err)
	}
	db.DB().MustExec(`INSERT INTO band VALUES (1, 'Reds'), (2, 'Blues')`)
	db.DB().MustExec(`INSERT INTO musician VALUES (1, 'Ann', 1), (2, 'Bea', 1), (3, 'Cat', 2)`)
	bands, musicians := repo.MustNew[Band, int64](f), repo.MustNew[Musician, int64](f)
	for _, unit := range units {
		bandStatements.Reset()
		if err := f.Run(context.Background(), func(ctx context.Context) error { return unit(ctx, bands, musicians) }); err != nil {
			log.Panic(err)
		}
	}
}

var bandStatements pctxtest.Recorder

type (
	bandRepository     = *repo.Repository[Band, int64]
	musicianRepository = *repo.Repository[Musician, int64]
)

func printBands(ctx context.Context, bands bandRepository, _ musicianRepository) error {
	all, err := bands.FindAll(ctx)
	if err != nil {
		return err
	}
	for _, band := range all {
		members, err := band.Musicians.All(ctx) // the first call loads every band's
		if err != nil {
			return err
		}
		for _, m := range members {
			fmt.Println(band.Name, m.Name)
		}
	}
	return nil
}

func ExampleRef() {
	withBands(func(ctx context.Context, _ bandRepository, musicians musicianRepository) error {
		ann, err := musicians.FindByID(ctx, 1)
		if err != nil {
			return err
		}
		fmt.Println(ann.Band.Key(), ann.Band.Loaded())
		if err := ann.Band.SetKey(2); err != nil {
			return err
		}
		band, err := ann.Band.Get(ctx) // only this loads
		if err != nil {
			return err
		}
		fmt.Println(band.Name)
		return nil
	})
	// Output:
	// 1 false
	// Blues
}

// A loop over bands and their musicians takes two statements, however many bands there are.
func ExampleMany_All() {
	withBands(printBands)
	fmt.Println(bandStatements.Counts().Select, "SELECTs")
	// Output:
	// Reds Ann
	// Reds Bea
	// Blues Cat
	// 2 SELECTs
}

func ExampleMany() {
	withBands(func(ctx context.Context, bands bandRepository, musicians musicianRepository) error {
		reds, err := bands.FindByID(ctx, 1)
		if err != nil {
			return err
		}
		found, err := musicians.FindAllByID(ctx, []int64{1, 2})
		if err != nil {
			return err
		}
		ann, bea := found[0], found[1]

		greens := &Band{Name: "Greens"}
		greens.Musicians.Add(&Musician{Name: "Dee"}) // inserted with the band's new key
		reds.Musicians.Remove(ann, bea)              // Ann is deleted as an orphan
		greens.Musicians.Add(bea)                    // Bea is moved
		return bands.Persist(ctx, greens)
	}, printBands)
	// Output:
	// Blues Cat
	// Greens Bea
	// Greens Dee
}

// What is preloaded stays usable after the unit of work has ended.
func ExampleMany_preload() {
	var reds, blues *Band
	withBands(func(ctx context.Context, bands bandRepository, _ musicianRepository) (err error) {
		lineUp := repo.Many(func(b *Band) *pctx.Many[Musician] { return &b.Musicians })
		reds, err = bands.Query().Preload(lineUp).First(ctx)
		return err
	}, func(ctx context.Context, bands bandRepository, _ musicianRepository) (err error) {
		blues, err = bands.FindByID(ctx, 2)
		return err
	})
	for _, band := range []*Band{reds, blues} {
		text, _ := json.Marshal(band)
		_, err := band.Musicians.All(context.Background())
		fmt.Println(string(text), errors.Is(err, pctx.ErrDetached))
	}
	// Output:
	// {"ID":1,"Name":"Reds","Musicians":[{"ID":1,"Name":"Ann","Band":1},{"ID":2,"Name":"Bea","Band":1}]} false
	// {"ID":2,"Name":"Blues","Musicians":null} true
}

func ExampleMany_mergeDTO() {
	withBands(func(ctx context.Context, bands bandRepository, _ musicianRepository) error {
		type musicianForm struct {
			ID   int64
			Name string
		}
		type bandForm struct{ Musicians []musicianForm }

		// Musician 1 is renamed, Dee is inserted, and the others are deleted.
		_, err := bands.MergeDTO(ctx, 1, bandForm{[]musicianForm{{ID: 1, Name: "Anna"}, {Name: "Dee"}}})
		return err
	}, printBands)
	// Output:
	// Reds Anna
	// Reds Dee
	// Blues Cat
}

package integration

import (
	"context"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// A sale owns its lines. Every key is made by the database.
type sale struct {
	ID      int64               `db:"id,pk,auto" json:"id"`
	Note    string              `db:"note" json:"note"`
	Version int64               `db:"version,version" json:"version"`
	Lines   pctx.Many[saleLine] `db:"-" rel:"sale_id,cascade,orphans" json:"lines"`
}

type saleLine struct {
	ID       int64              `db:"id,pk,auto" json:"id"`
	Sale     pctx.Ref[sale]     `db:"sale_id,required" json:"sale"`
	Item     pctx.Ref[saleItem] `db:"item_id" json:"item"`
	Quantity int                `db:"quantity" json:"quantity" validate:"gte=0"`
}

type saleItem struct {
	ID   int64  `db:"id,pk" json:"id"`
	Name string `db:"name" json:"name"`
}

func salesFactory(db *testDB) *pctx.Factory {
	return db.factory(pctx.Entity[saleLine]{}, pctx.Entity[sale]{}, pctx.Entity[saleItem]{})
}

// newSale returns a transient sale with a line for each quantity.
func newSale(note string, quantities ...int) *sale {
	s := &sale{Note: note}
	for _, quantity := range quantities {
		s.Lines.Add(&saleLine{Quantity: quantity})
	}
	return s
}

// twoSales stores sale 1 with lines 1 and 2, and sale 2 with line 3. Each line's quantity is its key.
func twoSales(db *testDB) *pctx.Factory {
	f := salesFactory(db)
	for _, s := range []*sale{newSale("a", 1, 2), newSale("b", 3)} {
		db.seed(f, s)
	}
	db.wantRows(`SELECT id, sale_id, quantity FROM sale_line ORDER BY id`, "1|1|1", "2|1|2", "3|2|3")
	return f
}

const (
	selectSales     = `SELECT id, note, version FROM sale ORDER BY id`
	selectSaleLines = `SELECT sale_id, quantity FROM sale_line ORDER BY quantity`
)

// A club only lists its athletes: nothing cascades. Keys are assigned.
type club struct {
	ID       int64              `db:"id,pk" json:"id"`
	Name     string             `db:"name" json:"name"`
	Version  int64              `db:"version,version" json:"-"`
	Athletes pctx.Many[athlete] `db:"-" rel:"club_id" json:"athletes"`
}

type athlete struct {
	ID   int64          `db:"id,pk" json:"id"`
	Name string         `db:"name" json:"name"`
	Club pctx.Ref[club] `db:"club_id" json:"club"`
}

// twoClubs stores club 1 with athletes 1 and 2, club 2 with athlete 3, and athlete 4 with no club.
func twoClubs(db *testDB) *pctx.Factory {
	f := db.factory(pctx.Entity[athlete]{}, pctx.Entity[club]{})
	red, blue := &club{ID: 1, Name: "red"}, &club{ID: 2, Name: "blue"}
	db.seed(f, &athlete{ID: 1, Name: "ann", Club: pctx.RefTo(red)}, &athlete{ID: 2, Name: "bea", Club: pctx.RefTo(red)},
		&athlete{ID: 3, Name: "cat", Club: pctx.RefTo(blue)}, &athlete{ID: 4, Name: "dee"}, red, blue)
	return f
}

const selectAthletes = `SELECT id, club_id FROM athlete ORDER BY id`

// Essays and topics are many-to-many, mapped from both sides.
type essay struct {
	ID      int64            `db:"id,pk" json:"id"`
	Title   string           `db:"title" json:"title"`
	Version int64            `db:"version,version" json:"-"`
	Topics  pctx.Many[topic] `db:"-" rel:"essay_id,through=essay_topics,to=topic_id" json:"topics"`
}

type topic struct {
	ID     int64            `db:"id,pk" json:"id"`
	Slug   string           `db:"slug,unique,size=20" json:"slug"`
	Essays pctx.Many[essay] `db:"-" rel:"topic_id,through=essay_topics,to=essay_id" json:"essays"`
}

// twoEssays stores essay 1 with topics 1 and 2, essay 2 with topic 2, and topic 3 with no essay.
func twoEssays(db *testDB) *pctx.Factory {
	f := db.factory(pctx.Entity[essay]{}, pctx.Entity[topic]{})
	first, second := &essay{ID: 1, Title: "first"}, &essay{ID: 2, Title: "second"}
	golang, sql := &topic{ID: 1, Slug: "go"}, &topic{ID: 2, Slug: "sql"}
	first.Topics.Add(golang, sql)
	second.Topics.Add(sql)
	db.seed(f, first, second, golang, sql, &topic{ID: 3, Slug: "web"})
	return f
}

const selectEssayTopics = `SELECT essay_id, topic_id FROM essay_topics ORDER BY 1, 2`

func itemsOf[T any](ctx context.Context, t testing.TB, c *pctx.Many[T]) []*T {
	t.Helper()
	items, err := c.All(ctx)
	must(t, err)
	return items
}

func targetOf[T any](ctx context.Context, t testing.TB, r *pctx.Ref[T]) *T {
	t.Helper()
	target, err := r.Get(ctx)
	must(t, err)
	return target
}

// wantItems checks that a collection holds these very instances, in this order.
func wantItems[T any](ctx context.Context, t testing.TB, c *pctx.Many[T], want ...*T) {
	t.Helper()
	got := itemsOf(ctx, t, c)
	same := len(got) == len(want)
	for i := 0; same && i < len(got); i++ {
		same = got[i] == want[i]
	}
	if !same {
		values := func(items []*T) (all []T) {
			for _, item := range items {
				all = append(all, *item)
			}
			return all
		}
		t.Errorf("the collection holds %+v, want %+v", values(got), values(want))
	}
}

// wantTarget checks that a reference leads to this very instance.
func wantTarget[T any](ctx context.Context, t testing.TB, r *pctx.Ref[T], want *T) {
	t.Helper()
	if got := targetOf(ctx, t, r); got != want {
		t.Errorf("the reference leads to %+v, want %+v", got, want)
	}
}

// wantSelects is wantSent for reads alone, since databases differ in how many rows one statement can write.
func wantSelects(db *testDB, want int) {
	db.t.Helper()
	sent := db.sent.Counts()
	sent.Select = want
	db.wantSent(sent)
}

// everyRow is FindAll for an entity with an integer key.
func everyRow[T any](ctx context.Context, t testing.TB, f *pctx.Factory) []*T {
	t.Helper()
	all, err := repo.MustNew[T, int64](f).FindAll(ctx)
	must(t, err)
	return all
}

// detachedCopy returns an entity from a unit of work that has ended, with the paths preloaded.
func detachedCopy[T any](db *testDB, f *pctx.Factory, id int64, paths ...repo.Path[T]) (e *T) {
	db.t.Helper()
	db.run(f, func(ctx context.Context, m *pctx.Manager) {
		e = find[T](ctx, db.t, m, id)
		must(db.t, repo.MustNew[T, int64](f).Preload(ctx, []*T{e}, paths...))
	})
	db.sent.Reset()
	return e
}

var (
	saleLines    = repo.Many(func(s *sale) *pctx.Many[saleLine] { return &s.Lines })
	saleLineItem = repo.Ref(func(l *saleLine) *pctx.Ref[saleItem] { return &l.Item })
	clubAthletes = repo.Many(func(c *club) *pctx.Many[athlete] { return &c.Athletes })
	essayTopics  = repo.Many(func(e *essay) *pctx.Many[topic] { return &e.Topics })
)

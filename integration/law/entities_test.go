package law

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/steward/steward/pctx"
)

// Base is what every entity has.
type Base struct {
	Label     string     `db:"label"` // names the row in every form, whatever key it gets
	Name      string     `db:"name"`
	Slug      string     `db:"slug"`  // derived from Name by the hooks
	Score     int        `db:"score"` // set by bulk updates
	Org       string     `db:"org"`
	DeletedAt *time.Time `db:"deleted_at"`
}

func (b *Base) base() *Base { return b }

type entity interface{ base() *Base }

type Board struct {
	ID int64 `db:"id,pk,auto"`
	Base
	Version int64           `db:"version,version"`
	Cards   pctx.Many[Card] `db:"-" rel:"board_id,cascade,orphans,index=pos"`
	Notes   pctx.Many[Note] `db:"-" rel:"board_id,cascade=remove"`
	Cover   pctx.Ref[Cover] `db:"-" rel:"board_id,cascade,orphans"`
}

type Card struct {
	ID int64 `db:"id,pk,auto"`
	Base
	Version int64           `db:"version,version"`
	Pos     int             `db:"pos"`
	Board   pctx.Ref[Board] `db:"board_id,required"`
	Tasks   pctx.Many[Task] `db:"-" rel:"card_id,cascade,orphans"`
	Books   pctx.Many[Book] `db:"-" rel:"card_id,cascade=save"`
	Tags    pctx.Many[Tag]  `db:"-" rel:"card_id,through=card_tags,to=tag_id"`
}

type Task struct {
	ID int64 `db:"id,pk,auto"`
	Base
	Card pctx.Ref[Card] `db:"card_id"`
}

type Note struct {
	ID int64 `db:"id,pk"`
	Base
	Version int64           `db:"version,version"`
	Board   pctx.Ref[Board] `db:"board_id,required"`
}

type Tag struct {
	ID string `db:"id,pk,size=20"`
	Base
	Version int64            `db:"version,version"`
	Cards   pctx.Many[Card]  `db:"-" rel:"tag_id,through=card_tags,to=card_id"`
	Shelves pctx.Many[Shelf] `db:"-" rel:"tag_id,through=shelf_tags,to=shelf_room+shelf_number"`
	Books   pctx.Many[Book]  `db:"-" rel:"tag_id"`
	Cover   pctx.Ref[Cover]  `db:"-" rel:"tag_id"`
}

type Cover struct {
	ID int64 `db:"id,pk,auto"`
	Base
	Board pctx.Ref[Board] `db:"board_id,unique"`
	Tag   pctx.Ref[Tag]   `db:"tag_id,unique"`
}

type Shelf struct {
	Room   int64 `db:"room,pk"`
	Number int64 `db:"number,pk"`
	Base
	Books pctx.Many[Book] `db:"-" rel:"shelf_room+shelf_number,cascade,index=pos"`
	Tags  pctx.Many[Tag]  `db:"-" rel:"shelf_room+shelf_number,through=shelf_tags,to=tag_id,cascade=save,index=pos"`
}

type shelfID struct{ Room, Number int64 }

type Book struct {
	ID int64 `db:"id,pk,auto"`
	Base
	Pos   int             `db:"pos"`
	Shelf pctx.Ref[Shelf] `db:"shelf_room+shelf_number"`
	Card  pctx.Ref[Card]  `db:"card_id"`
	Tag   pctx.Ref[Tag]   `db:"tag_id"`
}

// A label is its kind's letter and a number, from which the key follows unless the database makes it.
func number(label string) int64 {
	n, _ := strconv.ParseInt(label[1:], 10, 64) // labels are made by this package
	return n
}

func tagKey(label string) string    { return label }
func shelfKey(label string) shelfID { return shelfID{1, number(label)} }

var (
	boards  = newKind[Board](kind{letter: 'b', generated: true, versioned: true, soft: true}, number)
	cards   = newKind[Card](kind{letter: 'c', generated: true, versioned: true, soft: true}, number)
	tasks   = newKind[Task](kind{letter: 't', generated: true, soft: true, leaf: true}, number)
	notes   = newKind[Note](kind{letter: 'n', versioned: true, soft: true, leaf: true}, number)
	tags    = newKind[Tag](kind{letter: 'g', versioned: true}, tagKey)
	covers  = newKind[Cover](kind{letter: 'v', generated: true}, number)
	shelves = newKind[Shelf](kind{letter: 's'}, shelfKey)
	books   = newKind[Book](kind{letter: 'k', generated: true}, number)

	// kinds has each kind after those that it refers to.
	kinds = []*kind{boards, cards, tasks, notes, tags, covers, shelves, books}
)

func kindOf(label string) *kind {
	for _, k := range kinds {
		if k.letter == label[0] {
			return k
		}
	}
	panic("no kind has the label " + label)
}

// relation is an association with both its sides, and what its tags say.
type relation struct {
	owner, member *kind
	down, up      *field   // the owner's field, and the member's
	columns       []string // those that hold the owner's key
	through, to   string   // the join table, and its column that holds the member's key

	saves, removes, orphans, required, ordered bool
}

func (r *relation) linked() bool   { return r.through != "" }
func (r *relation) oneToOne() bool { return !r.down.many }

// owned reports whether a change of members must raise the owner's version.
func (r *relation) owned() bool { return r.down.many && (r.saves || r.orphans || r.linked()) }

var (
	boardID, cardID, tagID = []string{"board_id"}, []string{"card_id"}, []string{"tag_id"}
	shelfColumns           = []string{"shelf_room", "shelf_number"}

	boardCards = &relation{
		owner: boards, down: manyField[Board, Card]("Cards"), member: cards, up: refField[Card, Board]("Board"),
		columns: boardID, saves: true, removes: true, orphans: true, required: true, ordered: true,
	}
	boardNotes = &relation{
		owner: boards, down: manyField[Board, Note]("Notes"), member: notes, up: refField[Note, Board]("Board"),
		columns: boardID, removes: true, required: true,
	}
	boardCover = &relation{
		owner: boards, down: refField[Board, Cover]("Cover"), member: covers, up: refField[Cover, Board]("Board"),
		columns: boardID, saves: true, removes: true, orphans: true,
	}
	cardTasks = &relation{
		owner: cards, down: manyField[Card, Task]("Tasks"), member: tasks, up: refField[Task, Card]("Card"),
		columns: cardID, saves: true, removes: true, orphans: true,
	}
	cardBooks = &relation{
		owner: cards, down: manyField[Card, Book]("Books"), member: books, up: refField[Book, Card]("Card"),
		columns: cardID, saves: true,
	}
	cardTags = &relation{
		owner: cards, down: manyField[Card, Tag]("Tags"), member: tags, up: manyField[Tag, Card]("Cards"),
		columns: cardID, through: "card_tags", to: "tag_id",
	}
	tagBooks = &relation{
		owner: tags, down: manyField[Tag, Book]("Books"), member: books, up: refField[Book, Tag]("Tag"),
		columns: tagID,
	}
	tagCover = &relation{
		owner: tags, down: refField[Tag, Cover]("Cover"), member: covers, up: refField[Cover, Tag]("Tag"),
		columns: tagID,
	}
	shelfBooks = &relation{
		owner: shelves, down: manyField[Shelf, Book]("Books"), member: books, up: refField[Book, Shelf]("Shelf"),
		columns: shelfColumns, saves: true, removes: true, ordered: true,
	}
	shelfTags = &relation{
		owner: shelves, down: manyField[Shelf, Tag]("Tags"), member: tags, up: manyField[Tag, Shelf]("Shelves"),
		columns: shelfColumns, through: "shelf_tags", to: "tag_id", saves: true, ordered: true,
	}

	relations = []*relation{
		boardCards, boardNotes, boardCover, cardTasks, cardBooks, cardTags, tagBooks, tagCover, shelfBooks, shelfTags,
	}
)

// setup says which scopes the entities have.
type setup struct{ soft, tenants bool }

// Programs work for one tenant, and must leave the rows of the other alone.
const ourOrg, theirOrg = "ours", "theirs"

type orgKey struct{}

func withOrg(ctx context.Context, org string) context.Context {
	return context.WithValue(ctx, orgKey{}, org)
}

func currentOrg(ctx context.Context) (string, bool) {
	org, ok := ctx.Value(orgKey{}).(string)
	return org, ok
}

func slugOf(name string) string { return strings.ToUpper(name) }

package law

import (
	"testing"

	"github.com/steward/steward/pctx"
)

// These tests are about entities that go and come back, in orders that random programs meet too seldom for a quick run.

func TestAHiddenParentTakesANewChildThatIsNoLongerLoaded(t *testing.T) {
	eachScene(t, softDelete, func(s scene) {
		s.commit(func(u unit) {
			b := u.board(2)
			b.Cover.Set(&Cover{Base: named("v1")})
			ok(u.m.Flush(u))
			ok(u.m.Refresh(u, b))
			ok(u.m.Remove(u, b))
		})
		s.want("0", "SELECT count(*) FROM cover")
	})
}

func TestAnAssignedChildKeepsItsPlaceWhenItsParentGoesAndComesBack(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) {
			b, c := u.board(1), u.card(2)
			b.Cards.Replace(u.card(1), u.card(3))
			c.Board = pctx.RefTo(b)
			ok(u.m.Remove(u, b))
			ok(u.m.Persist(u, b))
		})
		s.want("c1 c3 c2", "SELECT label FROM card WHERE board_id = 1 ORDER BY pos")
	})
}

func TestAChildThatAnAssignmentDisplacedStaysOutWhenItComesBack(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		first, second := &Cover{Base: named("v1")}, &Cover{Base: named("v2")}
		s.commit(func(u unit) { ok(u.m.Persist(u, first)); ok(u.m.Persist(u, second)) })
		s.commit(func(u unit) {
			displaced := got(pctx.Find[Cover](u, u.m, first.ID))
			ok(displaced.Tag.SetKey("g2"))
			u.tag("g2").Cover = pctx.RefTo(got(pctx.Find[Cover](u, u.m, second.ID)))
			ok(u.m.Remove(u, displaced))
			ok(u.m.Persist(u, displaced))
		})
		s.want("v2", "SELECT label FROM cover WHERE tag_id = 'g2'")
	})
}

func TestADeletedOrphanComesBackWithTheOrphanThatItWasGivenTo(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) {
			c, task := u.card(1), u.task(2)
			c.Tasks.Remove(task)
			ok(u.m.Flush(u))
			u.board(1).Cards.Remove(c)
			u.query()
			c.Tasks.Add(task)
			u.board(2).Cards.Add(c)
		})
		s.want("t1 t2", "SELECT label FROM task WHERE card_id = 1 ORDER BY id")
	})
}

func TestTheChildOfAnOrphanIsFoundOnceThatHasBeenAssignedAParent(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) {
			c := u.card(1)
			u.board(1).Cards.Remove(c)
			u.query()
			c.Board = pctx.RefTo(u.board(2))
			u.task(1).Name = "found"
		})
		s.want("found", "SELECT name FROM task WHERE id = 1")
	})
}

func TestARowThatCameBackUnderANewParentCanBeRemovedAgain(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) {
			task, c := u.task(1), &Card{Base: named("c9")}
			u.card(1).Tasks.Remove(task)
			ok(u.m.Flush(u))
			u.board(1).Cards.Add(c)
			c.Tasks.Add(task)
			ok(u.m.Persist(u, c))
			ok(u.m.Remove(u, task))
		})
		s.want("t2", "SELECT label FROM task")
	})
}

func TestAChildGoesWithANewParentThatItKnowsOnlyByKey(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) {
			book, shelf := got(pctx.Find[Book](u, u.m, int64(1))), &Shelf{Room: 1, Number: 9, Base: named("s9")}
			book.Shelf = pctx.RefTo[Shelf](nil)
			ok(book.Shelf.SetKey(shelfID{1, 9}))
			ok(u.m.Persist(u, shelf))
			ok(u.m.Remove(u, shelf))
		})
		s.want("k2", "SELECT label FROM book")
	})
}

func TestAMovedChildThatWasRemovedDuringAQueryKeepsItsPlace(t *testing.T) {
	eachScene(t, twoTenants, func(s scene) {
		s.commit(func(u unit) {
			b, first := &Board{Base: named("b9")}, u.card(4)
			b.Cards.Add(first, u.card(3))
			ok(u.m.Persist(u, b))
			ok(u.m.Remove(u, first))
			got(u.cards().Count(u))
			ok(u.m.Persist(u, first))
		})
		s.want("c4 c3", "SELECT c.label FROM card c JOIN board b ON b.id = c.board_id WHERE b.label = 'b9' ORDER BY c.pos")
	})
}

func TestAFlushRestoresAHiddenOrphanThatHasBeenAssignedAParent(t *testing.T) {
	eachScene(t, softDelete, func(s scene) {
		s.commit(func(u unit) {
			b, c := u.board(2), u.card(4)
			b.Cards.Remove(c)
			got(u.cards().Count(pctx.WithDeleted(u)))
			c.Board = pctx.RefTo(b)
			ok(u.m.Flush(u))
			ok(u.m.Refresh(u, c))
		})
		s.want("c4", "SELECT label FROM card WHERE board_id = 2 AND deleted_at IS NULL")
	})
}

package law

import (
	"context"
	"errors"
	"testing"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// Moves and removals.

func TestAFailedSavepointTakesBackTheSecondHalfOfAMove(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) {
			c := u.card(1)
			u.board(1).Cards.Remove(c)
			u.failingSavepoint(func() {
				c.Name = "rejected"
				u.board(2).Cards.Add(c)
			})
		})
		s.want("c4", "SELECT name FROM card WHERE board_id = 2 ORDER BY pos")
	})
}

// moveAroundAQuery moves card 1 to board 2 in two steps.
func moveAroundAQuery(u unit) *Card {
	c := u.card(1)
	u.board(1).Cards.Remove(c)
	u.query()
	u.board(2).Cards.Add(c)
	return c
}

func TestAQueryDuringAMoveKeepsUnmappedData(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) { moveAroundAQuery(u) })
		s.want("kept", "SELECT legacy FROM card WHERE id = 1")
		s.want("1", "SELECT card_id FROM attachment WHERE card_id = 1")
	})
}

func TestAMoveDoesNotRestoreAChildThatWasDeletedEarlier(t *testing.T) {
	eachScene(t, softDelete, func(s scene) {
		s.commit(func(u unit) { ok(u.m.Remove(u, u.task(1))) })
		s.commit(func(u unit) {
			u.Context = pctx.WithDeleted(u.Context)
			moveAroundAQuery(u)
		})
		s.want("t2", "SELECT name FROM task WHERE deleted_at IS NULL")
	})
}

func TestASoftlyDeletableRowTakesChildrenAfterAMoveAroundAQuery(t *testing.T) {
	eachScene(t, softDelete, func(s scene) {
		s.commit(func(u unit) { moveAroundAQuery(u).Tasks.Add(&Task{Base: named("t3")}) })
		s.want("t1 t2 t3", "SELECT name FROM task WHERE deleted_at IS NULL ORDER BY id")
	})
}

func TestAQueryDoesNotDecideWhetherARemovalHolds(t *testing.T) {
	testserver.Each(t, func(t *testing.T, server testserver.Kind) {
		left := func(between func(unit)) string {
			s := newScene(t, server, plain)
			s.commit(func(u unit) {
				c := u.card(1)
				ok(u.m.Remove(u, c))
				between(u)
				u.board(2).Cards.Add(c)
			})
			return s.rows("SELECT count(*) FROM card WHERE id = 1")
		}
		if quiet, queried := left(func(unit) {}), left(unit.query); quiet != queried {
			t.Errorf("%s rows are left without the query, and %s with it", quiet, queried)
		}
	})
}

func TestAnEntityComesBackWithoutItsLinkToARemovedOne(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) {
			c := u.card(1)
			ok(u.m.Remove(u, c))
			ok(u.m.Remove(u, u.tag("g1")))
			u.query()
			ok(u.m.Persist(u, c))
		})
		s.want("c1", "SELECT name FROM card WHERE id = 1")
		s.want("", "SELECT tag_id FROM card_tags")
	})
}

// Collections.

func TestReadingACollectionKeepsAChildThatWasAssignedBack(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) {
			b, c := u.board(1), u.card(1)
			b.Cards.Remove(c)
			c.Board = pctx.RefTo(b)
			got(b.Cards.All(u))
		})
		s.want("c1", "SELECT name FROM card WHERE id = 1")
	})
}

// A shelf has no version, so nothing else has a reason to load it.
func TestAChildAddedByKeyGoesToTheEnd(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) {
			k := &Book{Base: named("k3")}
			ok(k.Shelf.SetKey(shelfKey("s1")))
			ok(u.m.Persist(u, k))
		})
		s.want("k1,0 k2,1 k3,2", "SELECT name, pos FROM book ORDER BY pos, id")
	})
}

func TestAChildThatReturnsToAnUnloadedCollectionGoesToTheEnd(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) {
			b, c := u.board(1), u.card(1)
			u.board(2).Cards.Add(c)
			b.Cards.Add(c)
		})
		s.want("c2 c3 c1", "SELECT name FROM card WHERE board_id = 1 ORDER BY pos, id")
	})
}

func TestALinkMadeFromTheOtherSideMakesAnOlderCopyStale(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		var older *Card
		s.commit(func(u unit) {
			older = u.card(1)
			got(older.Tags.All(u))
		})
		s.commit(func(u unit) {
			c := u.card(1)
			u.tag("g2").Cards.Add(c)
		})
		if err := s.try(func(u unit) { got(pctx.Merge(u, u.m, older)) }); !errors.Is(err, pctx.ErrStale) {
			s.Errorf("Merge gave %v, want ErrStale", err)
		}
		s.want("g1 g2", "SELECT tag_id FROM card_tags ORDER BY 1")
	})
}

func TestALockRenewsALoadedCollectionOrReportsItStale(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		err := s.try(func(u unit) {
			b := u.board(2)
			got(b.Cards.All(u))
			s.commit(func(other unit) { other.board(2).Cards.Add(&Card{Base: named("theirs")}) })
			ok(u.m.Lock(u, b, pctx.ForUpdate))
			b.Cards.Add(&Card{Base: named("mine")})
		})
		if !errors.Is(err, pctx.ErrStale) {
			s.want("c4,0 theirs,1 mine,2", "SELECT name, pos FROM card WHERE board_id = 2 ORDER BY id")
		}
	})
}

func TestARestoredChildJoinsALoadedCollection(t *testing.T) {
	eachScene(t, softDelete, func(s scene) {
		s.commit(func(u unit) { ok(u.m.Remove(u, u.card(2))) })
		s.commit(func(u unit) {
			b := u.board(1)
			got(b.Cards.All(u))
			got(pctx.Find[Card](pctx.WithDeleted(u), u.m, int64(2))).DeletedAt = nil
			ok(u.m.Flush(u))
			ok(u.m.Remove(u, b))
		})
		s.want("", "SELECT name FROM card WHERE board_id = 1 AND deleted_at IS NULL")
	})
}

func TestALoadForOneTenantDoesNotEmptyTheCollectionOfAnother(t *testing.T) {
	eachScene(t, twoTenants, func(s scene) {
		s.commit(func(u unit) {
			all := got(u.boards().FindAll(pctx.AllTenants(u)))
			ours, theirs := all[0], all[2]
			got(ours.Cards.All(u))
			theirs.Cards.Replace()
		})
		s.want("c1 c2 c3 c4", "SELECT name FROM card ORDER BY id")
	})
}

func TestARemovedChildComesBackAfterALoadedCollectionIsReplaced(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) {
			b, c := u.board(1), u.card(1)
			got(b.Cards.All(u))
			ok(u.m.Remove(u, c))
			b.Cards.Replace(u.card(3), u.card(2))
			ok(u.m.Persist(u, c))
		})
		s.want("c1", "SELECT name FROM card WHERE id = 1")
	})
}

// Copies and detached entities.

func TestPersistingACopyLeavesTheOriginalItsChildren(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		err := s.try(func(u unit) {
			c := u.card(1)
			got(c.Tasks.All(u))
			duplicate := *c
			duplicate.ID, duplicate.Version = 0, 0
			ok(u.m.Persist(u, &duplicate))
		})
		if err != nil {
			s.Log("the copy is refused:", err)
		}
		s.want("t1 t2", "SELECT name FROM task WHERE card_id = 1 ORDER BY id")
	})
}

func TestAssigningAnUnloadedCollectionCopiesItsLinksOrFails(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		want := "1 2"
		if s.try(func(u unit) { c := u.card(1); u.card(2).Tags = c.Tags }) != nil {
			want = "1"
		}
		s.want(want, "SELECT card_id FROM card_tags ORDER BY 1")
	})
}

func TestMergingTheOldParentLastKeepsAMoveToANewOne(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		var old *Board
		var members []*Card
		s.commit(func(u unit) {
			old = u.board(2)
			members = got(old.Cards.All(u))
		})
		fresh := &Board{Base: named("new")}
		fresh.Cards.Add(members[0])
		s.commit(func(u unit) {
			got(u.boards().Merge(u, fresh))
			got(u.boards().Merge(u, old))
		})
		s.want("new", "SELECT b.name FROM card c JOIN board b ON b.id = c.board_id WHERE c.id = 4")
	})
}

// Rollbacks.

func TestAFailedSavepointKeepsAnEarlierMoveToANewParent(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) {
			b, c := u.board(2), &Card{Base: named("new")}
			c.Tasks.Add(u.task(1))
			u.failingSavepoint(func() {
				b.Cards.Add(c)
				u.query()
			})
			b.Cards.Add(c)
		})
		s.want("new", "SELECT c.name FROM task t JOIN card c ON c.id = t.card_id WHERE t.id = 1")
	})
}

func TestPersistingAgainAfterARollbackKeepsChildrenAttachedByTheirRef(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		c, child := &Card{Base: named("new")}, &Task{Base: named("child")}
		must(s, c.Board.SetKey(int64(2)))
		s.rollBack(func(u unit) {
			ok(u.m.Persist(u, c))
			child.Card.Set(c)
			ok(u.m.Persist(u, child))
		})
		s.commit(func(u unit) { ok(u.m.Persist(u, c)) })
		s.want("child", "SELECT name FROM task WHERE id > 2")
	})
}

func TestALaterMergeDoesNotCommitARemovalThatWasRolledBack(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		var b *Board
		s.rollBack(func(u unit) {
			b = u.board(1)
			ok(u.m.Remove(u, got(b.Cards.All(u))[0]))
			u.query()
		})
		s.commit(func(u unit) { got(pctx.Merge(u, u.m, b)) })
		s.want("c1", "SELECT name FROM card WHERE id = 1")
	})
}

// The board is read at a version that is never committed, and that another unit of work then gives the row.
func TestAVersionFromARolledBackBulkUpdateOverwritesNothing(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		var b *Board
		s.rollBack(func(u unit) {
			name := repo.Field(func(b *Board) *string { return &b.Name })
			got(u.boards().Query().AllRows().Update(u, name.Set("rolled back")))
			b = u.board(1)
		})
		s.commit(func(u unit) { u.board(1).Name = "theirs" })
		if err := s.try(func(u unit) { got(pctx.Merge(u, u.m, b)) }); !errors.Is(err, pctx.ErrStale) {
			s.Errorf("Merge gave %v, want ErrStale", err)
		}
		s.want("theirs", "SELECT name FROM board WHERE id = 1")
	})
}

// Read-only entities.

func TestAnEditThroughAReferenceIsWrittenAfterAReadOnlyQuery(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) {
			c := u.card(1)
			got(u.boards().Query().ReadOnly().Preload(repo.Many(func(b *Board) *pctx.Many[Card] { return &b.Cards })).All(u))
			got(c.Board.Get(u)).Name = "renamed"
		})
		s.want("renamed", "SELECT name FROM board WHERE id = 1")
	})
}

func TestACascadeReachesAChildThatJoinedAfterAReadOnlyQuery(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) {
			got(u.cards().Query().ReadOnly().All(u))
			ok(u.task(1).Card.SetKey(int64(2)))
			ok(u.m.Remove(u, u.card(2)))
		})
		s.want("t2", "SELECT name FROM task")
	})
}

// Calls that report success.

func TestSavingAStreamedEntityWritesItOrFails(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		err := s.try(func(u unit) {
			for g, err := range u.tags().Query().Stream(u) {
				ok(err)
				g.Name = "saved"
				got(u.tags().Save(u, g))
			}
		})
		want := "saved saved"
		if err != nil {
			want = "g1 g2"
		}
		s.want(want, "SELECT name FROM tag ORDER BY id")
	})
}

// A goroutine joins the request's unit of work, and makes its edit after the request has ended.
func TestARunThatOutlivesTheUnitItJoinedWritesOrFails(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		found, ended, result := make(chan error), make(chan struct{}), make(chan error, 1)
		s.commit(func(u unit) {
			go func() {
				result <- s.factory.Run(context.WithoutCancel(u), func(ctx context.Context) error {
					g, err := u.tags().FindByID(ctx, "g1")
					if found <- err; err != nil {
						return err
					}
					<-ended
					g.Name = "late"
					return nil
				})
			}()
			ok(<-found)
		})
		close(ended)
		want := "late"
		if <-result != nil {
			want = "g1"
		}
		s.want(want, "SELECT name FROM tag WHERE id = 'g1'")
	})
}

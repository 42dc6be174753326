package law

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// These tests are about when a delete that has been held back goes out, and about the other cases that random programs
// do not meet.

func (s scene) refuses(target error, word string, work func(unit)) {
	s.Helper()
	if err := s.try(work); !errors.Is(err, target) || !strings.Contains(err.Error(), word) {
		s.Errorf("the error is %v, want %v about %q", err, target, word)
	}
}

func (s scene) exec(statements ...string) {
	s.Helper()
	for _, statement := range statements {
		must(s, errOf(s.db.DB().Exec(statement)))
	}
}

func TestQueriesLeaveOutARowWhoseDeleteWaits(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) {
			u.board(1).Cards.Remove(u.card(1))
			if cards, tasks := got(u.cards().Count(u)), got(repo.MustNew[Task, int64](u.f).Count(u)); cards != 3 || tasks != 0 {
				s.Errorf("counted %d cards and %d tasks, want 3 and 0", cards, tasks)
			}
			var stored int
			ok(got(u.m.SQL(u)).QueryRowxContext(u, "SELECT count(*) FROM card").Scan(&stored))
			if stored != 3 {
				s.Errorf("the user's SQL saw %d cards, want 3", stored)
			}
		})
	})
}

func TestADeleteGoesOutWhenAnUnmappedUniqueIndexNeedsIt(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.exec("UPDATE task SET score = id", "CREATE UNIQUE INDEX one_score ON task (score)")
		s.commit(func(u unit) {
			moving := u.card(2)
			u.board(1).Cards.Remove(moving)
			ok(u.m.Remove(u, u.task(1)))
			u.card(1).Tasks.Add(&Task{Base: Base{Label: "t3", Org: ourOrg, Score: 1}})
			u.query()
			u.board(2).Cards.Add(moving)
		})
		s.want("t3,1 t2,2", "SELECT label, score FROM task ORDER BY score")
		s.want("2,kept", "SELECT board_id, legacy FROM card WHERE id = 2")
		s.refuses(pctx.ErrDuplicate, "Task", func(u unit) {
			ok(u.m.Remove(u, u.task(2)))
			u.card(1).Tasks.Add(&Task{Base: Base{Org: ourOrg, Score: 1}})
			u.query()
		})
	})
}

func TestADeleteThatAQueryHasSeenGoesOutBeforeItsValueIsTaken(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.exec("UPDATE board SET score = id", "CREATE UNIQUE INDEX one_score ON board (score)")
		s.commit(func(u unit) {
			ok(u.m.Remove(u, u.board(1)))
			u.query()
			ok(u.m.Persist(u, &Board{Base: Base{Label: "b3", Org: ourOrg, Score: 1}}))
		})
		s.want("b3,1 b2,2", "SELECT label, score FROM board ORDER BY score")
	})
}

func TestADeleteGoesOutBeforeItsPositionIsTaken(t *testing.T) {
	for _, between := range []func(unit){func(unit) {}, unit.query} {
		eachScene(t, plain, func(s scene) {
			s.exec("CREATE UNIQUE INDEX one_place ON card (board_id, pos)")
			s.commit(func(u unit) {
				u.board(1).Cards.Remove(u.card(1), u.card(2))
				between(u)
			})
			s.want("c3,0", "SELECT label, pos FROM card WHERE board_id = 1")
		})
	}
}

func TestANewChildThatIsRemovedAndKeptHasItsPlaceAfterAQuery(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) {
			b, c := &Board{Base: named("b3")}, &Card{Base: named("c5")}
			ok(u.m.Persist(u, b))
			b.Cards.Add(c)
			ok(u.m.Persist(u, c))
			ok(u.m.Remove(u, c))
			b.Cards.Add(u.card(1))
			u.query()
			ok(u.m.Persist(u, c))
		})
		s.want("c5 c1", "SELECT label FROM card WHERE board_id > 2 ORDER BY pos")
	})
}

func TestAHiddenRowKeepsItsLinksWhenALoadedCollectionIsReplaced(t *testing.T) {
	eachScene(t, setup{soft: true}, func(s scene) {
		s.commit(func(u unit) {
			got(u.tag("g1").Cards.All(u))
			ok(u.m.Remove(u, u.board(1)))
			ok(u.m.Flush(u))
			u.tag("g1").Cards.Replace()
		})
		s.want("1,g1", "SELECT card_id, tag_id FROM card_tags")
	})
}

func TestYourOwnSQLSeesADeletedChildThatWasAssignedAParent(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) {
			task := u.task(2)
			u.card(1).Tasks.Remove(task)
			ok(u.m.Flush(u))
			task.Card = pctx.RefTo(u.card(4))
			got(got(u.m.SQL(u)).ExecContext(u, "UPDATE task SET score = 3"))
		})
		s.want("4,3", "SELECT card_id, score FROM task WHERE id = 2")
	})
}

func TestAHookSeesARowWhoseDeleteWaits(t *testing.T) {
	for _, between := range []func(unit){func(unit) {}, unit.query} {
		eachScene(t, plain, func(s scene) {
			var seen []*Task
			cards := pctx.Entity[Card]{BeforeDelete: func(ctx context.Context, _ *Card) (err error) {
				seen, err = repo.MustNew[Task, int64](s.factory).FindAll(ctx)
				return err
			}}
			s.factory = got(pctx.NewFactory(s.db.Database, pctx.Config{}, pctx.Entity[Board]{}, cards, pctx.Entity[Task]{},
				pctx.Entity[Note]{}, pctx.Entity[Tag]{}, pctx.Entity[Cover]{}, pctx.Entity[Shelf]{}, pctx.Entity[Book]{}))
			s.commit(func(u unit) {
				ok(u.m.Remove(u, u.card(1)))
				between(u)
			})
			if len(seen) != 2 {
				s.Errorf("the hook saw %d tasks, want 2", len(seen))
			}
		})
	}
}

func TestARollbackKeepsAMoveThatFollowedASoftDelete(t *testing.T) {
	eachScene(t, setup{soft: true}, func(s scene) {
		var from, to *Board
		s.rollBack(func(u unit) {
			c := u.card(1)
			from, to = u.board(1), u.board(2)
			got(from.Cards.All(u))
			got(to.Cards.All(u))
			from.Cards.Remove(c)
			ok(u.m.Flush(u))
			to.Cards.Add(c)
			u.query()
		})
		s.commit(func(u unit) {
			got(pctx.Merge(u, u.m, from))
			got(pctx.Merge(u, u.m, to))
		})
		s.want("c4 c1", "SELECT label FROM card WHERE board_id = 2 AND deleted_at IS NULL ORDER BY pos")
	})
}

func TestAFailedSavepointThatClearedStillKnowsWhatAQueryDeleted(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.refuses(pctx.ErrUsage, "would not restore", func(u unit) {
			g := u.tag("g1")
			ok(u.m.Remove(u, g))
			got(u.cards().Raw(u, "SELECT * FROM card"))
			u.failingSavepoint(u.m.Clear)
			ok(u.m.Persist(u, g))
		})
	})
}

func TestARowThatAQueryHadToDeleteComesBackWholeOrNotAtAll(t *testing.T) {
	move := func(u unit) {
		c := u.card(1)
		u.board(1).Cards.Remove(c)
		got(u.cards().Raw(u, "SELECT * FROM card"))
		u.board(2).Cards.Add(c)
	}
	eachScene(t, plain, func(s scene) {
		s.refuses(pctx.ErrUsage, "attachment", move)
		s.exec("DROP TABLE attachment")
		s.refuses(pctx.ErrUsage, "legacy", move)
	})
	eachScene(t, plain, func(s scene) {
		s.exec("DROP TABLE attachment", "ALTER TABLE card DROP COLUMN legacy", "ALTER TABLE task DROP COLUMN legacy")
		s.refuses(pctx.ErrUsage, "BeforeDelete", move)
		s.want("1", "SELECT board_id FROM card WHERE id = 1")

		s.factory = got(pctx.NewFactory(s.db.Database, pctx.Config{}, pctx.Entity[Board]{}, pctx.Entity[Card]{}, pctx.Entity[Task]{},
			pctx.Entity[Note]{}, pctx.Entity[Tag]{}, pctx.Entity[Cover]{}, pctx.Entity[Shelf]{}, pctx.Entity[Book]{}))
		s.commit(move)
		s.want("2,1,2,t1,g1 2,1,2,t2,g1", `SELECT c.board_id, c.pos, c.version, t.label, l.tag_id
			FROM card c JOIN task t ON t.card_id = c.id JOIN card_tags l ON l.card_id = c.id ORDER BY t.label`)
	})
}

func TestAJobThatDeletesAsItGoesKeepsFewDeletesWaiting(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		var values []string
		for id := 10; id < 400; id++ {
			values = append(values, fmt.Sprintf("(%d, 'n', 'n', 'N', 0, '%s', 1, 1)", id, ourOrg))
		}
		s.exec("INSERT INTO note (id, label, name, slug, score, org, version, board_id) VALUES " + strings.Join(values, ", "))
		seen := &backlog{}
		must(s, s.factory.Run(pctx.WithObserver(s.Context(), seen), func(ctx context.Context) error {
			notes := repo.MustNew[Note, int64](s.factory)
			for {
				batch, err := notes.Query().Limit(10).All(ctx)
				if len(batch) == 0 {
					return err
				}
				if err := notes.DeleteAll(ctx, batch); err != nil {
					return err
				}
				seen.waiting += len(batch)
			}
		}))
		s.want("0", "SELECT count(*) FROM note")
		if seen.most < 100 || seen.most > 110 {
			s.Errorf("%d deletes waited at most, want about 100", seen.most)
		}
	})
}

// backlog notes how many removed rows have yet to be deleted, at most, when a query runs.
type backlog struct{ waiting, most int }

func (l *backlog) Observe(_ context.Context, e pctx.Event) {
	switch {
	case strings.HasPrefix(e.SQL, "SELECT"):
		l.most = max(l.most, l.waiting)
	case e.Kind == pctx.EventFlush:
		l.waiting -= int(e.Rows)
	}
}

func TestClearKeepsADeleteThatAQueryHasSeen(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) {
			u.board(1).Cards.Remove(u.card(1))
			u.query()
			ok(u.m.Remove(u, u.card(2)))
			u.m.Clear()
		})
		s.want("c2,0 c3,1", "SELECT label, pos FROM card WHERE board_id = 1 ORDER BY pos")
	})
}

func TestADeleteThatIsRefusedFailsItsSavepointAlone(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.exec("UPDATE book SET card_id = 2 WHERE id = 1")
		s.commit(func(u unit) {
			for id, want := range []error{nil, pctx.ErrConstraint, nil} {
				err := u.m.Savepoint(u, func(ctx context.Context) error { return u.cards().DeleteByID(ctx, int64(id+1)) })
				if !errors.Is(err, want) {
					s.Errorf("deleting card %d gave %v, want %v", id+1, err, want)
				}
			}
		})
		s.want("c2,0", "SELECT label, pos FROM card WHERE board_id = 1")
	})
}

func TestASecondHolderOfAOneToOneIsRefused(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) { u.board(1).Cover.Set(&Cover{Base: named("v1")}) })
		s.refuses(pctx.ErrDuplicate, "Set Board.Cover", func(u unit) {
			ok(u.m.Persist(u, &Cover{Base: named("v2"), Board: pctx.RefTo(u.board(1))}))
		})
		s.want("v1", "SELECT label FROM cover")
	})
}

func TestACopyHasTheSameLinksAndNoneOfTheChildren(t *testing.T) {
	for _, loaded := range []bool{false, true} {
		eachScene(t, plain, func(s scene) {
			s.commit(func(u unit) {
				c := u.card(1)
				if loaded {
					got(c.Tags.All(u))
					got(c.Tasks.All(u))
				}
				twin := *c
				twin.ID, twin.Version, twin.Label = 0, 0, "twin"
				twin.Tags.Add(u.tag("g2"))
				ok(u.m.Persist(u, &twin))
			})
			s.want("c1,g1 twin,g1 twin,g2", "SELECT label, tag_id FROM card JOIN card_tags ON card_id = id ORDER BY 1, 2")
			s.want("1 1", "SELECT card_id FROM task")
			s.want("3", "SELECT pos FROM card WHERE label = 'twin'")
			s.refuses(pctx.ErrUsage, "one parent", func(u unit) { u.card(2).Tasks = u.card(1).Tasks })
		})
	}
}

func TestSaveWritesWhatWasAssignedWhileAnEntityWasReadOnly(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		s.commit(func(u unit) {
			cards := got(u.cards().Query().ReadOnly().All(u))
			cards[0].Name, cards[1].Name, cards[2].Name = "saved", "found and saved", "left"
			u.card(2)
			got(u.cards().Save(u, cards[0]))
			got(u.cards().Save(u, cards[1]))
			got(u.cards().Save(u, cards[3]))
		})
		s.want("saved,2 found and saved,2 c3,1 c4,1", "SELECT name, version FROM card ORDER BY id")
	})
}

func TestPointingAChildAtALiteralDoesNotMakeItTheOnlyChild(t *testing.T) {
	eachScene(t, plain, func(s scene) {
		var c *Card
		s.commit(func(u unit) { c = u.card(4) })
		literal := &Board{ID: 1, Version: 1, Base: named("b1")}
		c.Board.Set(literal)
		s.commit(func(u unit) { got(u.boards().Merge(u, literal)) })
		s.want("c1 c2 c3 c4", "SELECT label FROM card WHERE board_id = 1 ORDER BY pos")
	})
}

func TestPositionsThatTheUserAssignsDecideTheOrder(t *testing.T) {
	for _, between := range []func(unit){func(unit) {}, unit.query, func(u unit) { got(u.board(1).Cards.All(u)) }} {
		eachScene(t, plain, func(s scene) {
			s.commit(func(u unit) {
				u.card(1).Pos = 9
				between(u)
				u.board(1).Cards.Add(u.card(4))
			})
			s.want("c2,0 c3,1 c1,2 c4,3", "SELECT label, pos FROM card ORDER BY pos")
		})
	}
}

package schema

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func uniqueContacts(table, where string, columns ...string) pctx.Entity[contact] {
	return pctx.Entity[contact]{Table: table, Indexes: []pctx.Index{{Name: table + "_once", Columns: columns, Unique: true, Where: where}}}
}

func TestARowTakesAnothersPlaceInAUniqueIndexWhateverTheirKeys(t *testing.T) {
	status := func(in, out string) func(*contact, bool) {
		return func(c *contact, inside bool) { c.Status = map[bool]string{true: in, false: out}[inside] }
	}
	eachDatabase(t, func(db *testDB) {
		for i, c := range []struct {
			term, where string
			place       func(c *contact, inside bool)
		}{
			{"user_id", "is_primary", func(c *contact, inside bool) { c.IsPrimary = inside }},
			{"user_id", "is_primary = false", func(c *contact, inside bool) { c.IsPrimary = !inside }},
			{"user_id", "deleted_at IS NULL", func(c *contact, inside bool) { c.DeletedAt = map[bool]*time.Time{false: new(time.Now())}[inside] }},
			{"user_id", "status = 'active'", status("active", "")},
			{"user_id", "status IN ('new', 'active') AND deleted_at IS NULL", status("new", "done")},
			{"user_id", "NOT (status = 'done' OR status = 'lost')", status("", "lost")},
			{"user_id", "place > 0", func(c *contact, inside bool) { c.Rank = map[bool]*int32{true: new(int32(1))}[inside] }},
			{"user_id", "is_primary AND email NOT LIKE '%@test'", func(c *contact, inside bool) { c.IsPrimary = inside }},
			{"lower(email)", "", func(c *contact, inside bool) {
				c.Email = map[bool]string{true: []string{"ann", "ANN", "Ann"}[c.ID%3], false: fmt.Sprint("other", c.ID)}[inside]
			}},
		} {
			db.sub(c.term+" "+c.where, func(db *testDB) {
				entity := uniqueContacts(fmt.Sprint("t", i), c.where, c.term)
				entity.DynamicUpdate = i%2 == 1
				f := db.created(entity)
				row := func(id int64, inside bool) *contact {
					e := &contact{ID: id}
					c.place(e, inside)
					return e
				}
				db.must(db.store(f, row(4, true), row(5, false)))
				db.wantErr(db.store(f, row(6, true)), pctx.ErrDuplicate)
				for _, move := range [][2]int64{{4, 5}, {5, 4}} {
					db.run(f, func(u unit) {
						c.place(find[contact](u, move[1]), true)
						c.place(find[contact](u, move[0]), false)
					})
				}
				db.run(f, func(u unit) { // to a new row
					u.persist(row(2, true))
					c.place(find[contact](u, 4), false)
				})
				db.run(f, func(u unit) { // from a removed one, across a query
					db.must(u.Remove(u.ctx, find[contact](u, 2)))
					u.persist(row(1, true))
					count, err := repo.MustNew[contact, int64](f).Count(u.ctx)
					db.must(err)
					db.equal("rows", count, int64(3))
				})
				db.wantErr(db.store(f, row(6, true)), pctx.ErrDuplicate)
			})
		}
	})
}

func TestAFlagMovesToARowThatTakesItByDefaultAndFromOneThatIsSoftlyDeleted(t *testing.T) {
	type plan struct {
		ID        int64           `db:"id,pk,auto"`
		Shelf     pctx.Ref[shelf] `db:"shelf_id,required"`
		Status    string          `db:"status,default=active"`
		DeletedAt *time.Time
	}
	current := []pctx.Index{{Name: "current_plan", Columns: []string{"shelf_id"}, Unique: true, Where: "status = 'active' AND deleted_at IS NULL"}}
	eachDatabase(t, func(db *testDB) {
		f := db.created(pctx.Entity[shelf]{}, pctx.Entity[plan]{
			Scopes:  []pctx.Scope[plan]{pctx.SoftDelete(func(p *plan) **time.Time { return &p.DeletedAt })},
			Indexes: current,
		})
		db.must(db.store(f, &shelf{1}))
		add := func(u unit) { u.persist(&plan{Shelf: pctx.RefTo(find[shelf](u, 1))}) }
		db.run(f, add)
		db.run(f, func(u unit) { add(u); find[plan](u, 1).Status = "old" })
		db.run(f, func(u unit) { add(u); db.must(u.Remove(u.ctx, find[plan](u, 2))) })
		db.run(f, func(u unit) { find[plan](u, 1).Status = "active"; db.must(u.Remove(u.ctx, find[plan](u, 3))) })
		db.wantRows(`SELECT id FROM plan WHERE status = 'active' AND deleted_at IS NULL`, "1")

		// A query sends the insert, so the delete that it needs cannot wait.
		hard := db.mapped(pctx.Entity[shelf]{}, pctx.Entity[plan]{Indexes: current})
		db.run(hard, func(u unit) {
			db.must(u.Remove(u.ctx, find[plan](u, 1)))
			add(u)
			_, err := repo.MustNew[plan, int64](hard).Count(u.ctx)
			db.must(err)
		})
		db.wantRows(`SELECT id > 3 FROM plan WHERE status = 'active' AND deleted_at IS NULL`, "1")
	})
}

func TestAConditionThatCannotBeEvaluatedStillFreesValuesAndNeverBreaksTheIndex(t *testing.T) {
	eachDatabase(t, func(db *testDB) {
		f := db.created(uniqueContacts("contact", "email LIKE '%@main'", "place"))
		one, two := new(int32(1)), new(int32(2))
		db.must(db.store(f, &contact{ID: 1, Rank: one}, &contact{ID: 2, Rank: one, Email: "@main"}))
		move := func(flush bool) error {
			return db.try(f, func(u unit) {
				if find[contact](u, 2).Email = ""; flush {
					db.must(u.Flush(u.ctx))
				}
				find[contact](u, 1).Email = "@main"
			})
		}
		db.wantViolation(move(false), pctx.ErrDuplicate, "contact_once", "Rank")
		db.must(move(true))
		db.run(f, func(u unit) {
			u.persist(&contact{ID: 3, Rank: one, Email: "@main"})
			find[contact](u, 1).Rank = two
		})
		db.wantRows(`SELECT id, place, email FROM contact ORDER BY id`, "1|2|@main", "2|1|", "3|1|@main")
	})
}

// Whenever the rows before and after a flush satisfy the indexes, the flush finds a way between them.
func TestRandomMovesUnderPartialIndexesSucceed(t *testing.T) {
	type seat struct {
		ID     int64 `db:"id,pk"`
		Team   int64
		Leads  bool
		Handle *string
		Status string
	}
	eachDatabase(t, func(db *testDB) {
		f := db.created(pctx.Entity[seat]{DynamicUpdate: true, Indexes: []pctx.Index{
			{Name: "leader", Columns: []string{"team"}, Unique: true, Where: "leads"},
			{Name: "handle", Columns: []string{"lower(handle)"}, Unique: true, Where: "status IN ('new', 'active')"},
		}})
		const seats, teams = 9, 3
		for id := range int64(seats) {
			db.must(db.store(f, &seat{ID: id + 1, Team: id % teams}))
		}
		r := rand.New(rand.NewPCG(1, 2))
		for range 60 {
			want := make([]string, seats)
			db.run(f, func(u unit) {
				led, taken := map[int64]bool{}, map[string]bool{}
				for _, i := range r.Perm(seats) {
					s, handle := find[seat](u, i+1), string("aAbBcCdD"[r.IntN(8)])
					s.Leads = !led[s.Team] && r.IntN(2) == 0
					s.Handle, s.Status = &handle, []string{"new", "active", "gone"}[r.IntN(3)]
					if taken[strings.ToLower(handle)] {
						s.Status = "gone"
					}
					led[s.Team], taken[strings.ToLower(handle)] = led[s.Team] || s.Leads, taken[strings.ToLower(handle)] || s.Status != "gone"
					want[i] = fmt.Sprint(map[bool]int{true: 1}[s.Leads], "|", handle, "|", s.Status)
				}
			})
			db.wantRows(`SELECT leads, handle, status FROM seat ORDER BY id`, want...)
		}
	})
}

package existing

import (
	"fmt"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

type Reading struct {
	Year     int64             `db:"year,pk"`
	ID       int64             `db:"id,pk,auto"`
	Value    int64             `db:"value"`
	Previous pctx.Ref[Reading] `db:"previous_year+previous_id"`
}

type readingID struct{ Year, ID int64 }

func TestAGeneratedColumnMayBePartOfACompositeKey(t *testing.T) {
	eachDatabase(t, func(db *database) {
		const rest = ", year bigint NOT NULL, value bigint NOT NULL, previous_year bigint, previous_id bigint"
		switch {
		case db.postgres():
			db.exec("CREATE TABLE reading (id bigserial"+rest+", PRIMARY KEY (year, id)) PARTITION BY LIST (year)",
				"CREATE TABLE reading_a PARTITION OF reading FOR VALUES IN (2030)", "CREATE TABLE reading_b PARTITION OF reading DEFAULT")
		case db.kind == testserver.MariaDB:
			db.exec("CREATE TABLE reading (id bigint AUTO_INCREMENT" + rest + ", PRIMARY KEY (id, year)) PARTITION BY HASH (year) PARTITIONS 2")
		default:
			db.exec("CREATE TABLE reading (id {id}" + rest + ")")
		}
		db.mapped(pctx.Entity[Reading]{})
		readings := repo.MustNew[Reading, readingID](db.factory)
		var made []*Reading
		db.refuses(errRejected, "", func(u unit) {
			for i := range int64(30) { // enough for the statements that take many rows
				made = append(made, &Reading{Year: 2030 + i%2, Value: i})
				ok(readings.Persist(u, made[i]))
			}
			made[0].Previous.Set(made[0])
			made[1].Previous.Set(made[2])
			ok(u.m.Flush(u))
			ok(errRejected)
		})
		db.commit(func(u unit) {
			for _, r := range made {
				ok(readings.Persist(u, r))
			}
			made = append(made, got(readings.Save(u, &Reading{Year: 2031, Value: 30})))
			if last := made[30]; got(readings.FindByID(u, readingID{2031, last.ID})) != last {
				db.Error("a saved reading is not found by its new key")
			}
		})
		for _, r := range made {
			db.want(fmt.Sprint(r.Value), fmt.Sprintf("SELECT value FROM reading WHERE id = %d AND year = %d", r.ID, r.Year))
		}
		db.want("0,0 1,2", "SELECT r.value, p.value FROM reading r JOIN reading p ON p.id = r.previous_id AND p.year = r.previous_year ORDER BY 1")

		made[5].Value = -1
		db.commit(func(u unit) { got(readings.Save(u, made[5])); ok(readings.Delete(u, made[6])) })
		db.want("30,-1", "SELECT count(*), min(value) FROM reading")
		db.refuses(pctx.ErrUsage, "key of Reading", func(u unit) { got(readings.Merge(u, made[7])).Year++ })
	})
}

func TestCreateSchemaMakesACompositeKeyWithAGeneratedPart(t *testing.T) {
	eachDatabase(t, func(db *database) {
		db.mapped(pctx.Entity[Reading]{})
		db.must(db.factory.CreateSchema(db.Context()))
		if findings, err := db.factory.CheckSchema(db.Context()); findings != nil || err != nil {
			db.Errorf("the check gives %v, %v", findings, err)
		}
		db.commit(func(u unit) {
			first := &Reading{Year: 2030, Value: 1}
			ok(u.m.Persist(u, &Reading{Year: 2030, Value: 2, Previous: pctx.RefTo(first)}))
			ok(u.m.Persist(u, first))
		})
		db.want("2,1", "SELECT r.value, p.value FROM reading r JOIN reading p ON p.id = r.previous_id AND p.year = r.previous_year")
	})
}

func TestAKeyMayHoldAMadeUUIDAndTheTimeOfCreation(t *testing.T) {
	type Event struct {
		ID   uuid.UUID `db:"id,pk,uuid"`
		At   time.Time `db:"at,pk,created"`
		Name string    `db:"name"`
	}
	type eventID struct {
		ID uuid.UUID
		At time.Time
	}
	eachDatabase(t, func(db *database) {
		db.mapped(pctx.Entity[Event]{})
		db.must(db.factory.CreateSchema(db.Context()))
		events, event := repo.MustNew[Event, eventID](db.factory), &Event{Name: "new"}
		db.commit(func(u unit) { got(events.Save(u, event)) })
		if event.ID == uuid.Nil || time.Since(event.At) > time.Hour {
			db.Fatalf("the key is %v, %v", event.ID, event.At)
		}
		db.commit(func(u unit) { got(events.FindByID(u, eventID{event.ID, event.At})).Name = "found" })
		db.want("found", "SELECT name FROM event")
	})
}

package sqlitedriver

import (
	"database/sql"
	"strings"
	"testing"
	"time"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial/serialtest"
)

func events(t *testing.T) serialtest.DB {
	db := serialtest.New(t, open(t, ":memory:"))
	db.Create(driver.Table{Name: "events", Key: []string{"id"}, Indexes: []driver.Index{driver.IndexOn("happened_at")},
		Columns: []driver.Column{serialtest.ID, {Name: "happened_at", Kind: value.Time, Scale: 6}}})
	return db
}

func TestRawSQLWritesAndReadsTimesAsEntitiesDo(t *testing.T) {
	db := events(t)
	at := time.Date(2024, 3, 1, 5, 45, 59, 999_999_000, time.FixedZone("+0545", 345*60))
	db.DB().MustExec("INSERT INTO events (happened_at) VALUES (?), (?)", at, sql.NullTime{Time: at.Truncate(time.Second), Valid: true})
	db.Shows("SELECT CAST(happened_at AS TEXT) FROM events ORDER BY happened_at", "2024-03-01 00:00:59.000000Z 2024-03-01 00:00:59.999999Z")
	db.Shows("SELECT date(happened_at, '-1 day') FROM events WHERE id = 1", "2024-02-29")
	var event struct{ HappenedAt time.Time }
	db.Must(db.DB().Get(&event, "SELECT happened_at FROM events WHERE happened_at = ?", &at))
	if event.HappenedAt != at.UTC() {
		t.Errorf("read %v", event.HappenedAt)
	}
}

func TestTimesOfOtherProgramsCompareByInstant(t *testing.T) {
	db := events(t)
	for stored, want := range map[string]string{
		"2021-01-02":                          "2021-01-02T00:00:00Z",
		"2021-01-02 03:04:05":                 "2021-01-02T03:04:05Z",
		"2021-01-02 03:04:05.678":             "2021-01-02T03:04:05.678Z",
		"2021-01-02T03:04:05.000001Z":         "2021-01-02T03:04:05.000001Z",
		"2021-01-02 03:04:05.5+05:30":         "2021-01-01T21:34:05.5Z",
		"2021-01-02 03:04:05-01:00":           "2021-01-02T04:04:05Z",
		"2021-01-02 03:04:59.999999999+00:00": "2021-01-02T03:04:59.999999Z",
		"2021-01-02 03:04:05.25 +0000 UTC":    "2021-01-02T03:04:05.25Z",
	} {
		db.DB().MustExec("REPLACE INTO events VALUES (1, ?)", stored)
		at, err := time.Parse(time.RFC3339Nano, want)
		db.Must(err)
		db.Gives(want, func(bind driver.Bind) string {
			return "SELECT happened_at FROM events WHERE " + db.Comparable("happened_at", value.Time) + " = " + bind(value.OfTime(at))
		})
	}
}

func TestCreatedIndexesServeComparisons(t *testing.T) {
	db := events(t)
	at := db.Comparable(`e."happened_at"`, value.Time)
	var names []value.Value
	for _, name := range serialtest.Names(100) {
		names = append(names, value.OfText(name))
	}
	for _, query := range []func(driver.Bind) string{
		func(bind driver.Bind) string {
			return "SELECT * FROM events e WHERE " + at + " > " + bind(value.OfTime(time.Now())) + " ORDER BY " + at
		},
		func(bind driver.Bind) string {
			return "SELECT * FROM events e WHERE " + db.In(at, []value.Value{value.OfTime(time.Now())}, bind)
		},
		func(bind driver.Bind) string { return "SELECT * FROM items e WHERE " + db.In("e.name", names, bind) },
	} {
		rows, err := db.Query(func(bind driver.Bind) string { return "EXPLAIN QUERY PLAN " + query(bind) })
		db.Must(err)
		if plan := serialtest.Text(rows); !strings.Contains(plan, "SEARCH e USING") || strings.Contains(plan, "TEMP B-TREE") {
			t.Errorf("the plan is %s", plan)
		}
	}
}

func TestDecimalColumnWithTextInItIsInvalid(t *testing.T) {
	db := events(t)
	db.Must(db.Send(serialtest.Batch(serialtest.Insert("many"))))
	_, err := db.Query(func(driver.Bind) string {
		return "SELECT " + db.Aggregate("SUM", "name", value.Decimal) + " FROM items"
	})
	db.Fails(err, driver.Invalid)
}

package integration

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"math/big"
	"strings"
	"testing"
	"time"

	"github.com/steward/steward/pctx"
)

func scannedText(src any) string {
	var text sql.NullString
	_ = text.Scan(src) // it takes every driver.Value
	return text.String
}

// pennies reads only its own spelling: it would take 12.5 for 12.05.
type pennies int64

func (p pennies) Value() (driver.Value, error) { return fmt.Sprintf("%d.%02d", p/100, p%100), nil }

func (p *pennies) Scan(src any) error {
	var whole, fraction pennies
	_, err := fmt.Sscanf(scannedText(src), "%d.%d", &whole, &fraction)
	*p = 100*whole + fraction
	return err
}

// edition looks like a number, but 1.10 is not 1.1.
type edition struct{ major, minor int }

func (e edition) Value() (driver.Value, error) { return fmt.Sprintf("%d.%d", e.major, e.minor), nil }

func (e *edition) Scan(src any) error {
	_, err := fmt.Sscanf(scannedText(src), "%d.%d", &e.major, &e.minor)
	return err
}

// clauseNumber keeps any text, and has both of a decimal's outward marks.
type clauseNumber struct{ text string }

func (c clauseNumber) Cmp(other clauseNumber) int { return strings.Compare(c.text, other.text) }

func (c clauseNumber) Value() (driver.Value, error) {
	if c.text == "" {
		return "0.0", nil
	}
	return c.text, nil
}

func (c *clauseNumber) Scan(src any) error {
	c.text = scannedText(src)
	return nil
}

// scaledRat is a decimal with none of those marks, which remembers how many places it was given.
type scaledRat struct {
	number big.Rat
	places int
}

func (r scaledRat) Value() (driver.Value, error) { return r.number.FloatString(r.places), nil }

func (r *scaledRat) Scan(src any) error {
	_, fraction, _ := strings.Cut(scannedText(src), ".")
	if _, ok := r.number.SetString(scannedText(src)); !ok {
		return errors.New("not a number")
	}
	r.places = len(fraction)
	return nil
}

// absentWhenZero is NULL until it has scanned something, and takes only what it writes.
type absentWhenZero[V any] struct {
	v   V
	set bool
}

func (a absentWhenZero[V]) Value() (driver.Value, error) {
	if !a.set {
		return nil, nil
	}
	return a.v, nil
}

func (a *absentWhenZero[V]) Scan(src any) error {
	if a.v, a.set = src.(V); !a.set && src != nil {
		return fmt.Errorf("cannot scan a %T", src)
	}
	return nil
}

// httpStatus refuses every sample that could show its kind.
type httpStatus struct{ absentWhenZero[int64] }

func (s *httpStatus) Scan(src any) error {
	if n, ok := src.(int64); ok && n < 100 {
		return errors.New("not a status")
	}
	return s.absentWhenZero.Scan(src)
}

// wantKept checks that values survive Merge, a write and a read, in a column of this type or else in CreateSchema's.
func wantKept[V any](db *testDB, table, column string, values ...V) {
	db.t.Run(table, func(t *testing.T) {
		db := db.in(t)
		if column != "" {
			db.exec(`CREATE TABLE ` + table + ` (id BIGINT PRIMARY KEY, v ` + column + `, version BIGINT NOT NULL)`)
		}
		f := db.factory(pctx.Entity[boxed[V]]{Table: table})
		must(t, f.ValidateSchema(db.ctx))
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			for i, v := range values {
				merged, err := pctx.Merge(ctx, m, &boxed[V]{ID: int64(i + 1), V: v})
				must(t, err)
				equal(t, "merged value", merged.V, v)
			}
		})
		db.sent.Reset()
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			for i, v := range values {
				equal(t, "value read", find[boxed[V]](ctx, t, m, i+1).V, v)
			}
		})
		db.wantSent(counts{Select: len(values)})
	})
}

func TestScanGetsBackWhatValueGave(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		amounts := []pennies{1250, 1205, 1200, 5, 0, 123456750}
		wantKept(db, "pennies", "", amounts...)
		wantKept(db, "pennies_in_numeric", "NUMERIC(10,2)", amounts...)
		wantKept(db, "pennies_in_wider", "NUMERIC(14,4)", amounts...)
		wantKept(db, "pennies_in_text", "VARCHAR(20)", amounts...)
		wantKept(db, "optional_pennies", "", nil, new(pennies(1250)))
		wantKept(db, "edition", "", edition{1, 10}, edition{1, 1}, edition{2, 0})
		wantKept(db, "edition_in_text", "VARCHAR(20)", edition{1, 10}, edition{1, 1})
		wantKept(db, "clause", "", clauseNumber{"1.10"}, clauseNumber{"007"}, clauseNumber{"1.2.3"})
		wantDirty(db, "next edition", edition{1, 1}, edition{1, 10}, true)
	})
}

func TestHandWrittenDecimalsCompareAsNumbers(t *testing.T) {
	rat := func(text string) (r scaledRat) {
		must(t, r.Scan(text))
		return r
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		wantDirty(db, "respelled", rat("25.00"), rat("25"), false)
		wantDirty(db, "changed", rat("25.00"), rat("25.01"), true)

		type row = boxed[pennies]
		f := db.factory(pctx.Entity[row]{Table: "box"})
		db.seed(f, &row{ID: 1, V: 1000}, &row{ID: 2, V: 950})
		db.wantRows(`SELECT id FROM box WHERE v = `+db.pick("'9.5'", "9.5", "9.5"), "2")
	})
}

func TestDigitsThatAFixedPointTypeWouldMisreadAreAnError(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[boxed[pennies]]{Table: "box"})
		db.exec(`INSERT INTO box (id, v, version) VALUES (1, '1.125', 1)`)
		err := db.try(f, func(ctx context.Context, m *pctx.Manager) error { return errOf(pctx.Find[boxed[pennies]](ctx, m, 1)) })
		wantText(t, fmt.Sprint(err), "more than 2 digits")
	})
}

func TestAValuerWhoseZeroIsNullReadsBack(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		at := time.Date(2024, 3, 1, 1, 2, 3, 4000, time.UTC)
		wantKept(db, "of_time", "", absentWhenZero[time.Time]{}, absentWhenZero[time.Time]{at, true})
		wantKept(db, "of_int", "", absentWhenZero[int64]{}, absentWhenZero[int64]{0, true}, absentWhenZero[int64]{7, true})
		wantKept(db, "of_float", "", absentWhenZero[float64]{}, absentWhenZero[float64]{0.1, true})
		wantKept(db, "of_bool", "", absentWhenZero[bool]{}, absentWhenZero[bool]{false, true})
		wantKept(db, "of_text", "", absentWhenZero[string]{}, absentWhenZero[string]{"1.10", true})
		wantKept(db, "of_bytes", "", absentWhenZero[[]byte]{}, absentWhenZero[[]byte]{[]byte{0xff, 0, 1}, true})
		wantKept(db, "of_unknown", "", httpStatus{}, httpStatus{absentWhenZero[int64]{404, true}})
	})
}

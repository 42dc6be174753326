package pgdriver

import (
	"fmt"
	"strings"
	"testing"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

var intKey = &driver.Column{Name: "id", Kind: value.Int, Auto: true}

const negateKeys = `CREATE FUNCTION negate() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.id = -NEW.id; RETURN NEW; END';
	CREATE TRIGGER negate BEFORE INSERT ON parent FOR EACH ROW EXECUTE FUNCTION negate();`

func insertParents(key *driver.Column, rows int) *driver.Write {
	return write(&driver.Shape{Op: driver.Insert, Table: "parent", Set: columns("n"), Generated: key}, rows,
		func(i int) []value.Value { return values(num(int64(i))) })
}

func (f *fixture) expectKeys(keys []value.Value) {
	f.Helper()
	f.expect("SELECT string_agg(id::text, ' ' ORDER BY n) FROM parent", join(0, len(keys), " ", func(i int) string { return fmt.Sprint(keys[i].Any()) }))
}

func TestEachRowLearnsItsOwnKey(t *testing.T) {
	for name, c := range map[string]struct {
		ddl  string
		bulk bool
	}{
		"identity":        {`CREATE TABLE parent (id int8 GENERATED ALWAYS AS IDENTITY (INCREMENT 5), n int)`, true},
		"serial":          {`CREATE TABLE parent (id serial, n int)`, true},
		"random UUID":     {`CREATE TABLE parent (id uuid DEFAULT gen_random_uuid(), n int)`, true},
		"partitioned":     {`CREATE TABLE parent (id serial, n int) PARTITION BY LIST (n); CREATE TABLE rest PARTITION OF parent DEFAULT`, true},
		"another default": {`CREATE TABLE parent (id serial, n int); ALTER TABLE parent ALTER id SET DEFAULT 1000 - nextval('parent_id_seq')`, false},
		"shared sequence": {`CREATE SEQUENCE s; CREATE TABLE parent (id int DEFAULT nextval('s'), n int)`, false},
		"trigger":         {`CREATE TABLE parent (id serial, n int);` + negateKeys, false},
		"view":            {`CREATE TABLE base (id serial, n int); CREATE VIEW parent AS TABLE base`, false},
	} {
		t.Run(name, func(t *testing.T) {
			inEachMode(t, c.ddl, func(t *testing.T, f *fixture) {
				for _, wantTrips := range []int64{2, 1} {
					f.exec("DELETE FROM parent")
					b := flush(insertParents(intKey, 20))
					traces := traced(b)
					if trips := f.commit(b); trips != wantTrips || strings.Contains(verbs(traces), "INSERT") == c.bulk {
						t.Errorf("%d trips, want %d: %s", trips, wantTrips, verbs(traces))
					}
					f.expectKeys(b.Keys)
				}
			})
		})
	}
}

func TestTriggerAddedAfterTheProbeCannotFalsifyKeys(t *testing.T) {
	inEachMode(t, `CREATE TABLE parent (id serial, n int)`, func(_ *testing.T, f *fixture) {
		f.commit(flush(insertParents(intKey, 20)))
		f.exec("DELETE FROM parent;" + negateKeys)
		b := flush(insertParents(intKey, 20))
		f.commit(b)
		f.expectKeys(b.Keys)
	})
}

func TestChildrenPointAtTheirNewParents(t *testing.T) {
	for key, ddl := range map[*driver.Column]string{
		intKey:                         `CREATE TABLE parent (id serial PRIMARY KEY, n int); CREATE TABLE child (parent int REFERENCES parent, n int)`,
		{Name: "id", Kind: value.UUID}: `CREATE TABLE parent (id uuid PRIMARY KEY DEFAULT gen_random_uuid(), n int); CREATE TABLE child (parent uuid REFERENCES parent, n int)`,
	} {
		inEachMode(t, ddl, func(t *testing.T, f *fixture) {
			f.commit(flush(insertParents(key, 20)))
			for _, c := range []struct{ parents, children, trips int }{{1, 5, 1}, {8, 32, 1}, {1, 40, 2}, {20, 3, 2}, {20, 40, 2}} {
				f.exec("DELETE FROM child")
				children := write(&driver.Shape{Op: driver.Insert, Table: "child", Set: columns("parent", "n")}, c.children,
					func(i int) []value.Value { return values(pending(i%c.parents), num(int64(i%c.parents))) })
				if trips := f.commit(flush(insertParents(key, c.parents), children)); trips != int64(c.trips) {
					t.Errorf("%+v took %d trips", c, trips)
				}
				f.expect("SELECT count(*) FROM child c JOIN parent p ON p.id = c.parent AND p.n = c.n", fmt.Sprint(c.children))
			}
		})
	}
}

func chain(length, reach int) *driver.Batch {
	shape := &driver.Shape{Op: driver.Insert, Table: "node", Set: columns("previous", "n"), Generated: intKey}
	writes := make([]*driver.Write, length)
	for i := range writes {
		writes[i] = &driver.Write{Shape: shape, Rows: 1, Args: values(value.Value{}, num(int64(i)))}
		if i >= reach {
			writes[i].Args[0] = pending(i - reach)
		}
	}
	return flush(writes...)
}

const nodeDDL = `CREATE TABLE node (id bigserial PRIMARY KEY, previous int8 REFERENCES node, n int)`

func TestLongChainsOfPendingKeys(t *testing.T) {
	inEachMode(t, nodeDDL, func(t *testing.T, f *fixture) {
		for _, c := range []struct{ reach, maxTrips int }{{1, 1}, {32, 1}, {50, 80}} { // the last outruns the settings
			f.exec("TRUNCATE node")
			b, trips := chain(2000, c.reach), 0
			b.Trace = func(t driver.Trace) {
				if t.NewTrip {
					trips++
				}
			}
			if f.commit(b); trips > c.maxTrips {
				t.Errorf("%+v took %d trips", c, trips)
			}
			f.expect(fmt.Sprintf("SELECT count(*) FROM node a JOIN node b ON b.id = a.previous AND b.n = a.n - %d", c.reach), fmt.Sprint(2000-c.reach))
		}
	})
}

func TestKeyThatNothingMakesIsAnError(t *testing.T) {
	f := setUp(t, nodeDDL)
	b := chain(2, 1)
	b.Steps[1].Write.Args[0] = pending(1)
	if err := f.send(t.Context(), b); err == nil || b.Committed {
		t.Fatal(err, b.Committed)
	}
	f.expect("SELECT count(*) FROM node", "0")
}

package query

import "testing"

func TestStoresTellsAWriteFromARead(t *testing.T) {
	for sql, want := range map[string]bool{
		`update t set a = 1 returning *`:                           true,
		"-- it's a note\n/* b */ UPDATE\"t\" SET a = 1":            true,
		`INSERT INTO t VALUES (1) RETURNING *`:                     true,
		`REPLACE t VALUES (1) RETURNING *`:                         true,
		`WITH u AS (UPDATE t SET a = 1 RETURNING *) TABLE u`:       true,
		`WITH s AS (SELECT 1) MERGE INTO t USING s ON true`:        true,
		`SELECT * FROM t WHERE a IN (1) FOR UPDATE OF t`:           false,
		`WITH s AS (SELECT '(update t') SELECT * FROM t`:           false,
		`WITH s AS (SELECT (replace (a, 'b', 'c')) FROM t) VALUES`: false,
		`/* UPDATE t */ SELECT (updated) FROM t WHERE (merge > 1)`: false,
		`DELETE FROM t RETURNING *`:                                false,
	} {
		if got := Stores(sql); got != want {
			t.Errorf("Stores(%q) = %t, want %t", sql, got, want)
		}
	}
}

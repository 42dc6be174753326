package mysqldriver

import (
	"strings"
	"testing"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

func TestMySQLComparesJSONInItsOwnSpelling(t *testing.T) {
	document := value.Value{Kind: value.JSON, S: "{}"}
	for b, want := range map[*backend]string{
		{}:              "CAST(CAST(c AS JSON) AS CHAR) COLLATE utf8mb4_0900_bin = CAST(CAST(? AS JSON) AS CHAR) COLLATE utf8mb4_0900_bin",
		{mariaDB: true}: "c = ?",
	} {
		if got := b.Comparable("c", value.JSON) + " = " + b.Placeholder(1, document); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

// MariaDB takes MySQL's definition too, but for the name of the collation.
func TestMySQLsLongUniqueKeyIsOnADigestThatTellsLongValuesApart(t *testing.T) {
	d := open(t, tempDatabase(t).FormatDSN())
	definition, err := backend{}.definition(driver.Table{
		Name: "page", Columns: []driver.Column{{Name: "url", Kind: value.Text, Size: 1000}}, Uniques: [][]string{{"url"}},
	})
	if err != nil || !strings.Contains(definition, "UNIQUE INDEX `url` (`url$digest1`)") || strings.Contains(definition, "UNIQUE (") {
		t.Fatalf("the definition is %s, %v", definition, err)
	}
	if _, err := d.DB().Exec(strings.ReplaceAll(definition, backend{}.binary(), d.binary())); err != nil {
		t.Fatal(err)
	}
	for i, last := range []string{"a", "b", "a"} {
		if _, err := d.DB().Exec("INSERT INTO page VALUES (?)", strings.Repeat("x", 999)+last); (err != nil) != (i == 2) {
			t.Errorf("insert %d gives %v", i, err)
		}
	}
}

package testserver

import (
	"slices"
	"strings"
	"testing"
)

func TestSelectionDefaultsToSQLiteAndRefusesUnknownNames(t *testing.T) {
	for list, want := range map[string][]Kind{
		"":                           {SQLite},
		"postgres, mariadb,postgres": {Postgres, MariaDB},
	} {
		if got, err := parse(list); err != nil || !slices.Equal(got, want) {
			t.Errorf("parse(%q) = %v, %v; want %v", list, got, err, want)
		}
	}
	if _, err := parse("sqlite,postgress"); err == nil || !strings.Contains(err.Error(), "postgress") {
		t.Errorf("a misspelt name gave %v, want an error that quotes it", err)
	}
}

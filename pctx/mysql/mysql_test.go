package mysql_test

import (
	"os/exec"
	"strings"
	"testing"
)

func TestLinksNoOtherDatabase(t *testing.T) {
	deps, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	if err != nil {
		t.Fatal(err)
	}
	for _, other := range []string{"modernc.org/sqlite", "github.com/jackc/pgx"} {
		if strings.Contains(string(deps), other) {
			t.Errorf("links %s", other)
		}
	}
}

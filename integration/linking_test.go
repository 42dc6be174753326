package integration

import (
	"os/exec"
	"strings"
	"testing"
)

func TestAProgramLinksOnlyWhatItImports(t *testing.T) {
	const module = "github.com/steward/steward/"
	for imports, unwanted := range map[string][]string{
		"repo middleware pctx/postgres": {"sqlite", "modernc.org", "mysql", "testcontainers", "moby", "opentelemetry"},
		"repo middleware pctx/sqlite":   {"pgx", "mysql", "testcontainers", "moby", "opentelemetry"},
		"repo middleware pctx/mysql":    {"pgx", "sqlite", "modernc.org", "testcontainers", "moby", "opentelemetry"},
		"repo":                          {"net/http", "pgx", "sqlite", "mysql"},
		"pctx/pctxtest":                 {"testcontainers", "moby", "docker"},
	} {
		args := []string{"list", "-deps"}
		for name := range strings.FieldsSeq(imports) {
			args = append(args, module+name)
		}
		output, err := exec.CommandContext(t.Context(), "go", args...).CombinedOutput()
		if err != nil {
			t.Fatalf("go list: %v\n%s", err, output)
		}
		wantText(t, string(output), module+"pctx\n")
		for linked := range strings.FieldsSeq(string(output)) {
			for _, word := range unwanted {
				if strings.Contains(linked, word) {
					t.Errorf("importing %s links %s", imports, linked)
				}
			}
		}
	}
}

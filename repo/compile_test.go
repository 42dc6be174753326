package repo_test

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
)

func TestAWrongFieldOrValueTypeDoesNotCompile(t *testing.T) {
	const file = "testdata/mistyped/mistyped.go"
	source, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	output, err := exec.CommandContext(t.Context(), "go", "build", "-gcflags=-e", file).CombinedOutput()
	if err == nil {
		t.Fatal("it compiles")
	}
	for i, line := range strings.Split(string(source), "\n") {
		wrong, refused := strings.HasSuffix(line, "// wrong"), strings.Contains(string(output), fmt.Sprintf("mistyped.go:%d:", i+1))
		if wrong != refused {
			t.Errorf("refused = %t, want %t: %s", refused, wrong, line)
		}
	}
	if t.Failed() {
		t.Logf("%v:\n%s", err, output)
	}
}

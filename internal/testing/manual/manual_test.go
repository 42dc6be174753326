// Package manual checks the README and the pages under docs.
package manual

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const root = "../../.."

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func pages(t *testing.T) []string {
	t.Helper()
	found, err := filepath.Glob(root + "/docs/*.md")
	if err != nil || len(found) == 0 {
		t.Fatalf("no pages: %v", err)
	}
	return append(found, root+"/README.md", root+"/CONTRIBUTING.md")
}

var (
	comment = regexp.MustCompile(`(?m)(^|\s)//.*$`)
	goBlock = regexp.MustCompile("(?s)```go\n(.*?)```")
	link    = regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]+))?\)`)
	heading = regexp.MustCompile(`(?m)^#+ (.*)$`)
	marks   = regexp.MustCompile(`[^a-z0-9 _-]`)
)

// tokens reduces code to what the compiler sees of it.
func tokens(code string) string {
	return strings.Join(strings.Fields(comment.ReplaceAllString(code, "")), " ")
}

// Each paragraph of Go in the manual must stand in a source file, where the build and the tests keep it true.
func TestCodeInTheManualIsCompiled(t *testing.T) {
	var sources []string
	err := filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, ".go") {
			sources = append(sources, tokens(read(t, path)))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, page := range pages(t) {
		for _, block := range goBlock.FindAllStringSubmatch(read(t, page), -1) {
			for paragraph := range strings.SplitSeq(block[1], "\n\n") {
				if code := tokens(paragraph); !slices.ContainsFunc(sources, func(s string) bool { return strings.Contains(s, code) }) {
					t.Errorf("%s has code that is in no source file:\n%s", filepath.Base(page), paragraph)
				}
			}
		}
	}
}

func TestLinksInTheManualLeadSomewhere(t *testing.T) {
	for _, page := range pages(t) {
		for _, target := range link.FindAllStringSubmatch(goBlock.ReplaceAllString(read(t, page), ""), -1) {
			path := page
			if target[1] != "" {
				path = filepath.Join(filepath.Dir(page), target[1])
			}
			if _, err := os.Stat(path); err != nil {
				t.Errorf("%s: %v", filepath.Base(page), err)
			} else if target[2] != "" && !slices.ContainsFunc(heading.FindAllStringSubmatch(read(t, path), -1), func(h []string) bool {
				return strings.ReplaceAll(marks.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-") == target[2]
			}) {
				t.Errorf("%s links to %s#%s, which is no heading", filepath.Base(page), target[1], target[2])
			}
		}
	}
}

func TestTheREADMEListsEveryPage(t *testing.T) {
	readme := read(t, root+"/README.md")
	for _, page := range pages(t) {
		if name := strings.TrimPrefix(page, root+"/"); name != "README.md" && !strings.Contains(readme, "("+name+")") {
			t.Errorf("the README has no link to %s", name)
		}
	}
}

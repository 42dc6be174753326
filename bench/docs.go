package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

const (
	pageName    = "performance.md"
	chartName   = "performance.svg"
	startMarker = "<!-- figures: written by the benchmark command -->"
	endMarker   = "<!-- end of figures -->"
)

// readPage returns the text on either side of the figures.
func readPage(dir string) (before, after string, err error) {
	path := filepath.Join(dir, pageName)
	text, err := os.ReadFile(path)
	if err != nil {
		return "", "", fmt.Errorf("%w; run the command in bench/", err)
	}
	before, rest, _ := strings.Cut(string(text), startMarker)
	_, after, found := strings.Cut(rest, endMarker)
	if !found {
		return "", "", fmt.Errorf("%s needs %s and then %s", path, startMarker, endMarker)
	}
	return before, after, nil
}

func writeDocs(dir string, r *report) error {
	before, after, err := readPage(dir)
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(dir, chartName), []byte(chart(r.tables)), 0o644); err != nil {
		return err
	}
	figures := fmt.Sprintf("%s\n\n![Time per unit of work; the tables below hold the same figures](%s)\n\n%s\n%s",
		startMarker, chartName, r.markdown(), endMarker)
	return os.WriteFile(filepath.Join(dir, pageName), []byte(before+figures+after), 0o644)
}

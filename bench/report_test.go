package main

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/steward/steward/bench/internal/peer"
)

// reportOf makes a report on finding one row on loopback, from each library's time in microseconds.
func reportOf(trips float64, micros ...float64) *report {
	r := row{workload: workloads[1]}
	for i, µs := range micros {
		r.cells = append(r.cells, cell{Library: peer.All[i], time: samples{µs * 1000}, allocs: samples{1}, bytes: samples{1}, trips: trips})
	}
	return &report{tables: []table{{setting: settings[0], libraries: peer.All[:len(micros)], rows: []row{r}}}}
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func TestTheReportSaysWhereStewardWinsAndLoses(t *testing.T) {
	const wins, loses = "### Where Steward wins", "### Where Steward loses"
	for _, c := range []struct {
		name         string
		report       *report
		want, unwant []string
	}{
		{"ahead of the rivals and behind the references", reportOf(1, 100, 300, 200, 400, 500, 80, 50), []string{
			"| Find 1 | 2.00× gorm | 0.80× | 0.50× | 1 |", wins, "- PostgreSQL on loopback: Find 1.",
			loses, "25.0% longer than sqlx-arrays, 100.0% longer than pgx",
		}, nil},
		{"behind one rival", reportOf(2, 100, 300, 200, 80), []string{"| Find 1 | 0.80× bun | 2 |", "25.0% longer than bun"}, []string{wins}},
		{"just behind one rival", reportOf(1, 100, 99), []string{"1.0% longer than sqlx"}, []string{wins}},
		{"level with all", reportOf(1, 100, 105, 200, 200, 200, 95, 95), []string{"1.05× sqlx"}, []string{wins, loses}},
	} {
		t.Run(c.name, func(t *testing.T) {
			text := c.report.markdown()
			wantText(t, text, c.want...)
			for _, part := range c.unwant {
				if strings.Contains(text, part) {
					t.Errorf("%q should not be in:\n%s", part, text)
				}
			}
		})
	}
}

func TestMedianAndSpread(t *testing.T) {
	if s := (samples{50, 10, 1000, 30, 40}); s.median() != 40 || s.spread() != 0.25 {
		t.Errorf("median %v and spread %v, want 40 and 0.25", s.median(), s.spread())
	}
}

func TestWritingDocsReplacesOnlyTheFigures(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, pageName)
	must(t, os.WriteFile(path, []byte("top\n"+startMarker+"\nobsolete\n"+endMarker+"\nbottom\n"), 0o600))
	must(t, writeDocs(dir, reportOf(1, 100, 300)))
	text, err := os.ReadFile(path)
	must(t, err)
	wantText(t, string(text), "top\n"+startMarker, "3.00× sqlx", endMarker+"\nbottom\n")
	if strings.Contains(string(text), "obsolete") {
		t.Error("the old figures are still there")
	}

	drawn, err := os.ReadFile(filepath.Join(dir, chartName))
	must(t, err)
	var svg struct {
		Text []string `xml:"text"`
	}
	must(t, xml.Unmarshal(drawn, &svg))
	wantText(t, strings.Join(svg.Text, "|"), "Find 1|steward|100 µs|sqlx|300 µs")
}

func TestThePageHasItsMarkers(t *testing.T) {
	_, _, err := readPage("../docs")
	must(t, err)
}

func TestBadFlagsNameTheirCause(t *testing.T) {
	for args, want := range map[string]string{
		"-peers hibernate":  `"hibernate" is not one of`,
		"-rounds 0":         "must be positive",
		"-write -on sqlite": "needs a full run",
		"find":              "unexpected argument",
	} {
		if _, err := parseFlags(strings.Fields(args)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: error is %v, want one with %q", args, err, want)
		}
	}
}

package inspector

import (
	"bytes"
	"crypto/sha256"
	_ "embed" // for the page
	"encoding/base64"
	"fmt"
	"html/template"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/steward/steward/pctx"
)

var (
	//go:embed page.html
	pageText string
	//go:embed page.css
	style string
)

var pageTemplate = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("page").Funcs(template.FuncMap{
		"style": func() template.CSS { return template.CSS(style) },
		"ms":    milliseconds,
		"brief": brief,
		"count": counted[int],
		"rows":  func(n int64) string { return counted(n, "row") },
	}).Parse(pageText))
})

// policy allows the page its own style sheet and nothing else, so that even a slip in escaping could run or fetch nothing.
var policy = sync.OnceValue(func() string {
	sum := sha256.Sum256([]byte(style))
	return "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) +
		"'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
})

type page struct {
	Requests []summary
	Shown    *detail
	Gone     bool // the request asked for is not kept
}

// summary is a request's entry in the list.
type summary struct {
	ID             int
	Method, Target string
	Status, Tone   string
	Start          time.Time
	Duration       time.Duration
	Totals         totals
	Warnings       []warning
}

type detail struct {
	summary
	Timeline  timeline
	Snapshots []snapshot
}

// ServeHTTP serves the page: the list of requests, and the latest or the one that ?request= numbers.
func (in *Inspector) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if own := in.recordingIn(r.Context()); own != nil {
		own.ignore()
	}
	h := w.Header()
	h.Set("Content-Security-Policy", policy())
	h.Set("Cache-Control", "no-store")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Del("Access-Control-Allow-Origin")
	if why := in.refusal(r); why != "" {
		http.Error(w, "inspector: "+why, http.StatusForbidden)
		return
	}
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		h.Set("Allow", "GET, HEAD")
		http.Error(w, "inspector: The page can only be read.", http.StatusMethodNotAllowed)
		return
	}

	p := in.page(r.URL.Query().Get("request"))
	var body bytes.Buffer
	if err := pageTemplate().Execute(&body, p); err != nil {
		http.Error(w, "inspector: "+err.Error(), http.StatusInternalServerError)
		return
	}
	h.Set("Content-Type", "text/html; charset=utf-8")
	if p.Gone {
		w.WriteHeader(http.StatusNotFound)
	}
	_, _ = body.WriteTo(w) // it fails only if the browser has gone
}

func (in *Inspector) page(wanted string) (p page) {
	for _, rec := range in.newestFirst() {
		rec.mu.Lock()
		s := rec.summary()
		p.Requests = append(p.Requests, s)
		if p.Shown == nil && (wanted == "" || wanted == strconv.Itoa(s.ID)) {
			p.Shown = &detail{s, drawTimeline(rec.events, s.Duration), slices.Clone(rec.snapshots)}
		}
		rec.mu.Unlock()
	}
	p.Gone = wanted != "" && p.Shown == nil
	return p
}

func (rec *recording) summary() summary {
	s := summary{
		ID: rec.id, Method: rec.method, Target: rec.target(), Start: rec.start, Duration: rec.end.Sub(rec.start),
		Status: strconv.Itoa(rec.status), Tone: "good", Totals: rec.totals, Warnings: rec.warnings(),
	}
	switch {
	case rec.end.IsZero():
		s.Status, s.Tone, s.Duration = "running", "busy", time.Since(rec.start)
	case rec.panicked:
		s.Status, s.Tone = "panic", "bad"
	case rec.status == 0:
		s.Status = "200"
	case rec.status >= 400:
		s.Tone = "bad"
	}
	return s
}

func (rec *recording) warnings() []warning {
	warnings := rec.repeats.warnings()
	if rec.misplaced {
		warnings = append(warnings, warning{
			Title: "A unit of work began before the recording did, and is missing",
			Cure:  "Put Inspector.Record before middleware.Transaction.",
		})
	}
	for _, s := range rec.snapshots {
		if s.kind == pctx.EventClose && s.Changed > 0 {
			warnings = append(warnings, warning{
				Title: "Changes made outside a transaction were never saved",
				Cure:  "The identity map at the end shows them. Make them before the response starts, or inside Factory.Run.",
			})
		}
	}
	return warnings
}

var selectedColumns = regexp.MustCompile("^SELECT [\"`][^ ]+(, [\"`][^ ]+)+ FROM ")

// brief leaves out a query's list of columns, which would push its conditions out of sight.
func brief(sql string) string { return selectedColumns.ReplaceAllString(sql, "SELECT … FROM ") }

func milliseconds(d time.Duration) string {
	if d >= 100*time.Millisecond {
		return fmt.Sprintf("%d ms", d.Milliseconds())
	}
	return fmt.Sprintf("%.2f ms", d.Seconds()*1000)
}

func counted[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

package main

import (
	"fmt"
	"html"
	"strings"

	"github.com/steward/steward/bench/internal/peer"
)

// The chart's measures, in pixels.
const (
	panelWidth = 310
	nameWidth  = 74
	barWidth   = 165
	barPitch   = 14
	headHeight = 62
	margin     = 16
)

var barColours = map[peer.Role]string{peer.Subject: "#0b6bcb", peer.Rival: "#8c959f", peer.Reference: "#d0d7de"}

// chart draws a column for each setting and a group of bars for each workload. Each group is scaled to its slowest.
func chart(tables []table) string {
	var body strings.Builder
	text := func(x, y int, style, s string) {
		fmt.Fprintf(&body, `<text x="%d" y="%d"%s>%s</text>`+"\n", x, y, style, html.EscapeString(s))
	}
	text(margin, 22, ` font-size="13"`, "Median time per unit of work; shorter is better. Each group has its own scale. Pale bars are hand-written references.")
	groupHeight, height := 0, headHeight
	for _, t := range tables {
		groupHeight = max(groupHeight, (len(t.libraries)+2)*barPitch)
	}
	for column, t := range tables {
		x, y := margin+column*panelWidth, headHeight
		text(x, y-14, ` font-size="14" font-weight="bold"`, t.title)
		for _, r := range only(t.rows, func(r row) bool { return !r.alone }) {
			text(x, y+10, ` font-weight="bold"`, r.title)
			var slowest float64
			for _, c := range r.cells {
				slowest = max(slowest, c.time.median())
			}
			for i, c := range r.cells {
				top, width := y+(i+1)*barPitch+2, max(1, int(barWidth*c.time.median()/slowest))
				text(x, top+9, "", c.Name)
				fmt.Fprintf(&body, `<rect x="%d" y="%d" width="%d" height="10" fill="%s"/>`+"\n", x+nameWidth, top, width, barColours[c.Role])
				text(x+nameWidth+width+4, top+9, "", duration(c.time.median()))
			}
			y += groupHeight
		}
		height = max(height, y)
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %[1]d %[2]d" width="%[1]d" height="%[2]d" `+
		`font-family="sans-serif" font-size="11" fill="#1f2328" role="img">
<title>Time per unit of work, Steward beside other libraries</title>
<rect width="%[1]d" height="%[2]d" fill="#fff"/>
%[3]s</svg>
`, 2*margin+len(tables)*panelWidth, height, body.String())
}

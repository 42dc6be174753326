package value

import (
	"strings"
	"time"
)

var timeLayouts = []string{
	"2006-01-02 15:04:05Z07:00", "2006-01-02 15:04:05", "2006-01-02 15:04:05Z07", "2006-01-02 15:04:05Z07:00:00",
	"2006-01-02 15:04:05 -0700", "2006-01-02 15:04", "2006-01-02",
}

// ParseTime reads the forms in which databases and other programs write a time as text. One with no zone is in UTC.
func ParseTime(s string) (time.Time, bool) {
	// In a session's zone, PostgreSQL can show the first and last days of the years 1 to 9999 as outside them.
	if rest, ok := strings.CutPrefix(s, "10000-"); ok {
		t, ok := ParseTime("9600-" + rest) // the calendar repeats every 400 years
		return t.AddDate(400, 0, 0), ok
	}
	if rest, ok := strings.CutSuffix(s, " BC"); ok {
		if rest, ok = strings.CutPrefix(rest, "0001-"); !ok {
			return time.Time{}, false
		}
		s = "0000-" + rest
	}
	if len(s) > 10 && s[10] == 'T' {
		s = s[:10] + " " + s[11:]
	}
	// time.Time's String method adds a zone name and a monotonic reading after the offset.
	if fields := strings.Fields(s); len(fields) > 3 {
		s = strings.Join(fields[:3], " ")
	}
	for _, layout := range timeLayouts {
		if t, err := time.Parse(layout, s); err == nil {
			return t.UTC(), true
		}
	}
	return time.Time{}, false
}

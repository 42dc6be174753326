package jsonin

import (
	"regexp"
	"strings"
	"time"
)

const timeAdvice = "must be a date or a time such as 2024-12-31 or 2024-12-31T15:04:05Z"

var (
	dateLayouts = []string{
		"2006-1-2", "2006/1/2", "2006.1.2", "20060102",
		"2 Jan 2006", "2 January 2006", "2-Jan-2006", "Jan 2 2006", "January 2 2006",
	}
	clockLayouts = []string{"15:04:05", "15:04", "150405", "3:04:05PM", "3:04PM"}
	zoneLayouts  = []string{"", "Z07:00", "Z0700", "Z07"}

	weekday = regexp.MustCompile(`^(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? `)
	// An unescaped + in a query string arrives as a space, hence the offset without a sign.
	clockAndZone = regexp.MustCompile(`^(.*?\d)(T|,? )(\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AP]M)?|\d{6})` +
		`(?: ?(Z|UTC|GMT))?(?: ?([-+]\d\d(?::?[0-5]\d)?)| (\d\d:?[0-5]\d))?(?: \((.*)\))?$`)
	yearLast = regexp.MustCompile(`^\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}\b`)
)

// parseTime reads the spellings that mean one instant wherever they are read; one with no zone is in UTC.
func parseTime(text string) (t time.Time, complaint string) {
	t, err := time.Parse(time.RFC3339, text)
	if err != nil {
		var ok bool
		if t, ok = parseLoosely(text); !ok {
			if yearLast.MatchString(strings.TrimSpace(text)) {
				return t, "is ambiguous, since day and month could be either way round; write the year first, as in 2024-12-31"
			}
			return t, timeAdvice
		}
	}
	// Outside these years a time could be read, but not stored or sent back.
	if year := t.UTC().Year(); year < 1 || year > 9999 {
		return t, "must be between the years 1 and 9999"
	}
	if _, offset := t.Zone(); offset <= -24*60*60 || offset >= 24*60*60 {
		return t, "must have a zone offset of less than 24 hours"
	}
	return t, ""
}

func parseLoosely(text string) (time.Time, bool) {
	const longest = 100
	if len(text) > longest {
		return time.Time{}, false
	}
	text = strings.ToUpper(strings.Join(strings.Fields(text), " "))
	dayName := weekday.FindString(text)
	date, clock, ok := splitClock(text[len(dayName):])
	if !ok {
		return time.Time{}, false
	}
	day, ok := firstLayout(dateLayouts, "", strings.ReplaceAll(date, ",", ""))
	if !ok || dayName != "" && !strings.EqualFold(dayName[:3], day.Weekday().String()[:3]) {
		return day, false
	}
	for _, zone := range zoneLayouts {
		if at, ok := firstLayout(clockLayouts, zone, clock); ok {
			// Parse may answer in the local zone, whose offset on another day is another.
			location := time.UTC
			if _, offset := at.Zone(); offset != 0 {
				location = time.FixedZone("", offset)
			}
			return time.Date(day.Year(), day.Month(), day.Day(), at.Hour(), at.Minute(), at.Second(), at.Nanosecond(), location), true
		}
	}
	return time.Time{}, false
}

// splitClock returns the date, and the time of day with its offset if it has one. It reports false if the zone is in doubt.
func splitClock(text string) (date, clock string, ok bool) {
	parts := clockAndZone.FindStringSubmatch(text)
	if parts == nil {
		return text, "00:00", true
	}
	date, separator, clock, utc, offset, unsigned, zoneName := parts[1], parts[2], parts[3], parts[4], parts[5], parts[6], parts[7]
	if unsigned != "" {
		// 10:00 11:00 is more likely two times than a time and an offset.
		if separator != "T" && utc == "" && (strings.Count(clock, ":") == 1 || strings.HasSuffix(clock, "M")) {
			return "", "", false
		}
		offset = "+" + unsigned
	}
	switch {
	case utc == "Z" && strings.Trim(offset, "+-0:") != "":
		return "", "", false
	case utc == "" && offset == "" && zoneName != "" && zoneName != "UTC" && zoneName != "GMT":
		// JavaScript puts a name in brackets after the offset. Alone, it is all that tells the zone.
		return "", "", false
	}
	return date, strings.ReplaceAll(clock, " ", "") + offset, true
}

func firstLayout(layouts []string, suffix, text string) (time.Time, bool) {
	for _, layout := range layouts {
		if t, err := time.Parse(layout+suffix, text); err == nil {
			return t, true
		}
	}
	return time.Time{}, false
}

package jsonin

import (
	"strings"
	"testing"
	"time"
)

func TestUsualSpellingsGiveOneInstant(t *testing.T) {
	for want, spellings := range map[string][]string{
		"2024-03-09T00:00:00Z": {"2024-03-09", " 2024-3-9 ", "2024/03/09", "20240309", "9 Mar 2024", "09-Mar-2024", "March 9, 2024", "Saturday, March 9, 2024"},
		"2024-03-09T15:04:00Z": {
			"2024-03-09T15:04", "2024-03-09 15:04:00", "2024-03-09t15:04:00z", "2024-03-09 15:04:00 UTC", "20240309T150400Z",
			"2024-03-09T17:04:00+0200", "2024-03-09 17:04:00+02", "2024-03-09T17:04:00 02:00", "2024-03-09 10:04:00 -05:00",
			"Sat, 09 Mar 2024 15:04:00 GMT", "Mar 9, 2024, 3:04 PM", "Sat Mar 09 2024 16:04:00 GMT+0100 (Central European Standard Time)",
		},
		"2024-03-09T15:04:05.25Z": {"2024-03-09 15:04:05.250", "2024-03-09T15:04:05,25Z", "2024-03-09T15:04:05.2500000+00:00"},
	} {
		for _, text := range spellings {
			if got, complaint := parseTime(text); complaint != "" || got.UTC().Format(time.RFC3339Nano) != want {
				t.Errorf("%q gave %v, %q; want %s", text, got, complaint, want)
			}
		}
	}
}

func TestATimeWithTwoReadingsOrNoneIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		"01/02/2024": "ambiguous", "1.2.24 10:00": "ambiguous", "2024-03-09 15:04 EST": "such as", "2023-02-29": "such as", "": "such as",
		"1709996640": "such as", "0000-01-01T00:00:00Z": "years", "9999-12-31T23:59:59-01:00": "years", "2024-03-09T15:04:00+24:00": "offset",
	} {
		if got, complaint := parseTime(text); !strings.Contains(complaint, want) {
			t.Errorf("%q gave %v, %q; want a complaint with %q", text, got, complaint, want)
		}
	}
}

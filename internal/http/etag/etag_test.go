package etag

import (
	"reflect"
	"slices"
	"strings"
	"testing"
)

func TestListsAndTheStarFollowHTTP(t *testing.T) {
	for _, c := range []struct {
		lines        []string
		strong, weak bool
	}{
		{nil, false, false},
		{[]string{`"3"`}, true, true},
		{[]string{`"03"`}, false, false},
		{[]string{`W/"3"`}, false, true},
		{[]string{` * `}, true, true},
		{[]string{`"1", ,"3",`}, true, true},
		{[]string{`"1"`, `W/"3"`}, false, true},
		{[]string{`"1,3"`, `""`}, false, false},
	} {
		got, err := Parse(c.lines)
		if err != nil || got.Sent != (c.lines != nil) || got.MatchesStrongly(`"3"`) != c.strong || got.MatchesWeakly(`"3"`) != c.weak {
			t.Errorf("Parse(%q) = %+v, %v; want a strong match %t and a weak one %t", c.lines, got, err, c.strong, c.weak)
		}
	}
}

func TestMalformedTextIsNeverTakenForAbsent(t *testing.T) {
	for _, line := range []string{``, `,`, `3`, `"3`, `3"`, `'3'`, `w/"3"`, `W/`, `W/ "3"`, `"3" "4"`, `"3"x`, `*, "3"`, `"3", *`, `"a b"`, `“3”`} {
		if got, err := Parse([]string{line}); err == nil {
			t.Errorf("Parse(%q) = %+v; want an error", line, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{`*`, `"1"`, `W/"1", "a,b" ,,`, `"`, `W/W/"1"`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, line string) {
		c, err := Parse([]string{line})
		if err != nil || c.Star {
			return
		}
		tags := slices.Clone(c.Strong)
		for _, tag := range c.Weak {
			tags = append(tags, "W/"+tag)
		}
		if again, err := Parse(tags); err != nil || !c.Sent || !reflect.DeepEqual(again, c) || strings.Count(line, `"`) != 2*len(tags) {
			t.Fatalf("%q gave %+v, and its tags %+v, %v", line, c, again, err)
		}
	})
}

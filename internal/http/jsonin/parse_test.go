package jsonin

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
)

func mustParse(t testing.TB, text string) *Node {
	t.Helper()
	n, fault := Parse(text, 32)
	if fault != nil {
		t.Fatalf("Parse(%s): %+v", text, fault)
	}
	return n
}

func TestParseNamesTheCause(t *testing.T) {
	for _, c := range []struct{ text, pointer, code, detail string }{
		{" \r\n", "", "empty", "empty"},
		{"{\r\n  \"a\": 1,\r\n}", "", "syntax", "line 3, column 1"},
		{`{"a":1} {"a":2}`, "", "syntax", "after top-level value"},
		{`{“a”:1}`, "", "syntax", "U+201C"},
		{`{"a":`, "", "syntax", "unexpected end"},
		{`{"a":{"b/c":1,"b\/c":2}}`, "/a/b~1c", "repeated", `"b/c"`},
		{`{"a":["x","\u0000"]}`, "/a/1", "nul", "NUL"},
		{`{"a":{"\u0000":1}}`, "/a", "nul", "NUL"},
		{`{"a":"\ud83d"}`, "/a", "surrogate", `\ud83d`},
		{`{"a":"\ude00\ud83d"}`, "/a", "surrogate", `\ude00`},
		{`{"a":"\ud83d\n"}`, "/a", "surrogate", `\ud83d`},
		{`[1e99999999999999999999]`, "/0", "range", "out of range"},
		{strings.Repeat("[", 1<<20), "", "depth", "32 levels"},
	} {
		_, fault := Parse(c.text, 32)
		if fault == nil || fault.Pointer != c.pointer || fault.Code != c.code || !strings.Contains(fault.Detail, c.detail) {
			t.Errorf("Parse(%.40q) = %+v; want %s at %q with %q", c.text, fault, c.code, c.pointer, c.detail)
		}
	}
}

func TestWhatOnlyLooksWrongIsRead(t *testing.T) {
	n := mustParse(t, `{"a":"\\u0000 \\ud83d \ud83d\ude00 \ufffd `+strings.Repeat("[", 40)+`"}`)
	if got, want := n.Member("a").Text, `\u0000 \ud83d 😀 `+"\uFFFD "+strings.Repeat("[", 40); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	mustParse(t, strings.Repeat("[", 32)+strings.Repeat("]", 32))
}

// Whatever Parse accepts, it reads as encoding/json does.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{`{"a":[1,-2.5e3,true,null,{"b":"\u00e9\ud83d\ude00\\"}],"":{}}`, ` "x" `, `{"a":1,"a":2}`, `["\ud800"]`, `0`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		text = strings.ToValidUTF8(text, "")
		n, fault := Parse(text, 32)
		if fault != nil {
			if fault.Code == "syntax" && json.Valid([]byte(text)) {
				t.Fatalf("valid JSON %q was refused: %+v", text, fault)
			}
			return
		}
		decoder := json.NewDecoder(strings.NewReader(text))
		decoder.UseNumber()
		var want any
		if err := decoder.Decode(&want); err != nil || !reflect.DeepEqual(plainValue(t, n), want) {
			t.Fatalf("%q gave %#v; encoding/json gives %#v, %v", text, plainValue(t, n), want, err)
		}
	})
}

func plainValue(t *testing.T, n *Node) any {
	if strings.ContainsRune(n.Key+n.Text, 0) {
		t.Fatalf("NUL in %+v", n)
	}
	switch n.Kind {
	case Object:
		object := map[string]any{}
		for _, member := range n.Children() {
			object[member.Key] = plainValue(t, member)
		}
		return object
	case Array:
		array := []any{}
		for _, element := range n.Children() {
			array = append(array, plainValue(t, element))
		}
		return array
	case Number:
		return json.Number(n.Text)
	case Bool:
		return n.Text == "true"
	case String:
		return n.Text
	}
	return nil
}

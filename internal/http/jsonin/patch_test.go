package jsonin

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
)

// The examples of RFC 7396: appendix A, then sections 1 and 3.
var mergeExamples = [][3]string{
	{`{"a":"b"}`, `{"a":"c"}`, `{"a":"c"}`},
	{`{"a":"b"}`, `{"b":"c"}`, `{"a":"b","b":"c"}`},
	{`{"a":"b"}`, `{"a":null}`, `{}`},
	{`{"a":"b","b":"c"}`, `{"a":null}`, `{"b":"c"}`},
	{`{"a":["b"]}`, `{"a":"c"}`, `{"a":"c"}`},
	{`{"a":"c"}`, `{"a":["b"]}`, `{"a":["b"]}`},
	{`{"a":{"b":"c"}}`, `{"a":{"b":"d","c":null}}`, `{"a":{"b":"d"}}`},
	{`{"a":[{"b":"c"}]}`, `{"a":[1]}`, `{"a":[1]}`},
	{`["a","b"]`, `["c","d"]`, `["c","d"]`},
	{`{"a":"b"}`, `["c"]`, `["c"]`},
	{`{"a":"foo"}`, `null`, `null`},
	{`{"a":"foo"}`, `"bar"`, `"bar"`},
	{`{"e":null}`, `{"a":1}`, `{"e":null,"a":1}`},
	{`[1,2]`, `{"a":"b","c":null}`, `{"a":"b"}`},
	{`{}`, `{"a":{"bb":{"ccc":null}}}`, `{"a":{"bb":{}}}`},
	{`{"a":"b","c":{"d":"e","f":"g"}}`, `{"a":"z","c":{"f":null}}`, `{"a":"z","c":{"d":"e"}}`},
	{
		`{"title":"Goodbye!","author":{"givenName":"John","familyName":"Doe"},"tags":["example","sample"],"content":"This will be unchanged"}`,
		`{"title":"Hello!","phoneNumber":"+01-123-456-7890","author":{"familyName":null},"tags":["example"]}`,
		`{"title":"Hello!","author":{"givenName":"John"},"tags":["example"],"content":"This will be unchanged","phoneNumber":"+01-123-456-7890"}`,
	},
}

func decoded(t *testing.T, text []byte) (value any) {
	t.Helper()
	if err := json.Unmarshal(text, &value); err != nil {
		t.Fatal(err)
	}
	return value
}

// checkMerge patches the document both as Go values and as raw JSON.
func checkMerge(t *testing.T, original, patch string, want any) {
	t.Helper()
	kept, raw := decoded(t, []byte(original)), json.RawMessage(original)
	untyped := kept
	for _, target := range []any{&untyped, &raw} {
		faults := Patch(mustParse(t, patch), target, nil, plenty)
		got, err := json.Marshal(target)
		if faults != nil || err != nil || !reflect.DeepEqual(decoded(t, got), want) {
			t.Errorf("%s patched with %s as a %T gave %s, %v, %v; want %v", original, patch, target, got, faults, err, want)
		}
	}
	if !reflect.DeepEqual(kept, decoded(t, []byte(original))) {
		t.Errorf("patching %s with %s changed the original to %v", original, patch, kept)
	}
}

func TestPatchFollowsTheExamplesOfRFC7396(t *testing.T) {
	for _, example := range mergeExamples {
		checkMerge(t, example[0], example[1], decoded(t, []byte(example[2])))
	}
}

func TestPatchOfAStructKeepsClearsAndMerges(t *testing.T) {
	type name struct{ Given, Family string }
	type person struct {
		Nick, Motto *string
		Name        *name
		Tags        []name
		Hidden      string `json:"-"`
	}
	before := person{new("n"), new("m"), &name{"Ada", "Byron"}, []name{{"a", "b"}}, "h"}
	got := before
	faults := Patch(mustParse(t, `{"Nick":null,"Name":{"Family":"King"},"Tags":[{"Given":"c"}]}`), &got, nil, plenty)
	want := person{nil, new("m"), &name{"Ada", "King"}, []name{{"c", ""}}, "h"}
	if faults != nil || !reflect.DeepEqual(got, want) || before.Name.Family != "Byron" || before.Tags[0].Given != "a" {
		t.Errorf("got %+v, %v; the original is now %+v", got, faults, before)
	}
}

// referenceMerge is the pseudocode of RFC 7396, section 2.
func referenceMerge(target, patch any) any {
	members, ok := patch.(map[string]any)
	if !ok {
		return patch
	}
	object, ok := target.(map[string]any)
	if !ok {
		object = map[string]any{}
	}
	for name, value := range members {
		if value == nil {
			delete(object, name)
		} else {
			object[name] = referenceMerge(object[name], value)
		}
	}
	return object
}

func FuzzPatch(f *testing.F) {
	f.Add(`{"k":{"x":[{"y":null}],"z":1}}`, `{"k":{"x":[null,{"n":null}],"z":{"deep":null}}}`)
	f.Add(`[0]`, `{"":{"":null}}`)
	f.Fuzz(func(t *testing.T, original, patch string) {
		var target, changes any
		patch = strings.ToValidUTF8(patch, "")
		if _, fault := Parse(patch, 32); fault != nil || json.Unmarshal([]byte(original), &target) != nil || json.Unmarshal([]byte(patch), &changes) != nil {
			return
		}
		checkMerge(t, original, patch, referenceMerge(target, changes))
	})
}

package openapi

import (
	"encoding/json"
	"reflect"
	"testing"
	"time"
)

func TestValidateTagsBecomeKeywords(t *testing.T) {
	for _, c := range []struct {
		value    any
		tag      string
		want     string
		required bool
	}{
		{"", "required,max=80", `{"maxLength":80,"minLength":1,"type":"string"}`, true},
		{"", "omitempty,email", `{"anyOf":[{"format":"email"},{"const":""}],"type":"string"}`, false},
		{new(""), "omitempty,email", `{"format":"email","type":"string"}`, false},
		{new(""), "required", `{"type":"string"}`, true},
		{"", "oneof=red 'dark blue'", `{"enum":["red","dark blue"],"type":"string"}`, true},
		{"", "gt=2,lt=5,startswith=a.", `{"maxLength":4,"minLength":3,"pattern":"^a\\.","type":"string"}`, true},
		{"", "email|url,eqfield=Other,homemade", `{"type":"string"}`, false},
		{uint8(0), "gte=0,lte=9", `{"maximum":9,"minimum":0,"type":"integer"}`, false},
		{int8(0), "oneof=0 1", `{"enum":[0,1],"maximum":127,"minimum":-128,"type":"integer"}`, false},
		{0.0, "gt=0", `{"exclusiveMinimum":0,"format":"double","type":"number"}`, true},
		{false, "required", `{"const":true,"type":"boolean"}`, true},
		{[]string{}, "min=1,unique,dive,len=2", `{"items":{"maxLength":2,"minLength":2,"type":"string"},"minItems":1,"type":"array","uniqueItems":true}`, true},
		{map[string]string{}, "max=3,dive,keys,alpha,endkeys,url", `{"additionalProperties":{"format":"uri","type":"string"},"maxProperties":3,"type":"object"}`, false},
		{[]byte{}, "max=4", `{"contentEncoding":"base64","type":"string"}`, false},
		{time.Time{}, "required,gt", `{"format":"date-time","type":"string"}`, true},
	} {
		goType := reflect.TypeOf(c.value)
		schema := newSchemas().of(goType, use{input: true})
		required := constrain(schema, goType, c.tag)
		if got, _ := json.Marshal(schema); string(got) != c.want || required != c.required {
			t.Errorf("%T %q gave %s, required %t; want %s, %t", c.value, c.tag, got, required, c.want, c.required)
		}
	}
}

type (
	tree struct {
		Name     string  `json:"name" validate:"required"`
		Note     *string `json:"note,omitempty"`
		Children []tree  `json:"children"`
		Forest   forest  `json:"forest,omitempty"`
	}
	forest map[string]forest
)

func TestATypeHasASchemaForEachUseAndMayContainItself(t *testing.T) {
	s := newSchemas()
	for _, u := range []use{{}, {input: true}, {input: true, patch: true}} {
		s.of(reflect.TypeFor[tree](), u)
	}
	got := map[string]any{}
	for name, schema := range s.components {
		got[name] = schema.(Object)["required"]
	}
	want := map[string]any{"Tree": []string{"name", "children"}, "TreeInput": []string{"name"}, "TreePatch": nil}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

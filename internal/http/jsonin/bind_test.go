package jsonin

import (
	"encoding/json"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/shopspring/decimal"
)

type Common struct {
	Promoted string `json:"promoted"`
	Text     int    `json:"text"` // hidden by the outer field
}

type everything struct {
	*Common
	Text     string          `json:"text"`
	Optional *string         `json:"optional"`
	Small    int8            `json:"small"`
	Count    uint64          `json:"count"`
	Quoted   int64           `json:"quoted,string"`
	Ratio    float32         `json:"ratio"`
	Flag     bool            `json:"flag"`
	Data     []byte          `json:"data"`
	At       time.Time       `json:"at"`
	ID       uuid.UUID       `json:"id"`
	Price    decimal.Decimal `json:"price"`
	Address  netip.Addr      `json:"address"`
	Pair     [2]int          `json:"pair"`
	ByNumber map[int]string  `json:"byNumber"`
	Children []*everything   `json:"children"`
	Any      any             `json:"any"`
	Raw      json.RawMessage `json:"raw"`
	Hidden   string          `json:"-"`
	Untagged string
}

const filled = `{"promoted":"p","text":"t","optional":"","small":-128,"count":18446744073709551615,"quoted":"7","ratio":0.5,
	"flag":true,"data":"AAE=","at":"2024-02-29T01:02:03.5Z","id":"0190a5c2-0000-7000-8000-000000000001","price":"12.50",
	"address":"192.0.2.1","pair":[1,2],"byNumber":{"1":"a"},"children":[{"text":"c"}],"any":{"a":[1,null]},"raw":{"b": 1},"Untagged":"u"}`

func TestBindAgreesWithEncodingJSON(t *testing.T) {
	var got, want everything
	if err := json.Unmarshal([]byte(filled), &want); err != nil {
		t.Fatal(err)
	}
	if faults := Bind(mustParse(t, filled), &got, nil, plenty); faults != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %+v\nwant %+v", got, faults, want)
	}
}

func TestBindReportsEachFaultWhereItIs(t *testing.T) {
	for _, c := range []struct{ text, pointer, detail string }{
		{`[]`, "", "must be a JSON object"},
		{`null`, "", "must be a JSON object"},
		{`{"Text":"x"}`, "/Text", `spelled "text"`},
		{`{"by_number":{}}`, "/by_number", `spelled "byNumber"`},
		{`{"Hidden":"x"}`, "/Hidden", `unknown key "Hidden"`},
		{`{"text":null}`, "/text", "must not be null"},
		{`{"price":null}`, "/price", "must not be null"},
		{`{"at":null}`, "/at", "must not be null"},
		{`{"text":1}`, "/text", "must be a string"},
		{`{"small":128}`, "/small", "between -128 and 127"},
		{`{"small":1.5}`, "/small", "whole number"},
		{`{"small":"1"}`, "/small", "whole number"},
		{`{"count":-1}`, "/count", "between 0 and"},
		{`{"ratio":1e39}`, "/ratio", "out of range"},
		{`{"quoted":"0x1"}`, "/quoted", "whole number"},
		{`{"flag":"yes"}`, "/flag", "true or false"},
		{`{"data":"%"}`, "/data", "base64"},
		{`{"id":"7"}`, "/id", "UUID"},
		{`{"price":"1e999999999"}`, "/price", "decimal number"},
		{`{"price":"1,50"}`, "/price", "decimal number"},
		{`{"address":7}`, "/address", "right type"},
		{`{"pair":[1]}`, "/pair", "exactly 2"},
		{`{"byNumber":{"x":"a"}}`, "/byNumber/x", "key that must be a whole number"},
		{`{"children":[{},null]}`, "/children/1", "must not be null"},
		{`{"children":[{},{"flag":0}]}`, "/children/1/flag", "true or false"},
		{`{"any":[1e400]}`, "/any/0", "out of range"},
	} {
		faults := Bind(mustParse(t, c.text), new(everything), nil, plenty)
		if len(faults) != 1 || faults[0].Pointer != c.pointer || !strings.Contains(faults[0].Detail, c.detail) {
			t.Errorf("%s gave %+v; want %q at %q", c.text, faults, c.detail, c.pointer)
		}
	}
}

func TestIntegersKeepEveryDigit(t *testing.T) {
	var got everything
	faults := Bind(mustParse(t, `{"small":1.20e2,"count":9007199254740993.0,"any":9007199254740993}`), &got, nil, plenty)
	if faults != nil || got.Small != 120 || got.Count != 9007199254740993 || got.Any != json.Number("9007199254740993") {
		t.Errorf("got %+v, %+v", got, faults)
	}
}

func TestAReportIsBounded(t *testing.T) {
	if faults := Bind(mustParse(t, "["+strings.Repeat("1,", 5000)+"1]"), new([]string), nil, plenty); len(faults) != MaxFaults {
		t.Errorf("got %d faults, want %d", len(faults), MaxFaults)
	}
}

func TestCheckRefusesWhatJSONCannotHold(t *testing.T) {
	type inner struct{ A int }
	if err := Check(reflect.TypeFor[everything]()); err != nil {
		t.Error(err)
	}
	for _, bad := range []any{struct{ C chan int }{}, struct{ E []error }{}, struct{ *inner }{}, map[inner]int{}} {
		if Check(reflect.TypeOf(bad)) == nil {
			t.Errorf("%T passed", bad)
		}
	}
}

// Whatever binds can be sent back, and then binds again.
func FuzzBind(f *testing.F) {
	f.Add(filled)
	f.Add(`{"at":"Thu, 29 Feb 2024 1:02 pm +05:30","price":1e3,"small":1e2}`)
	f.Fuzz(func(t *testing.T, text string) {
		var first everything
		n, fault := Parse(strings.ToValidUTF8(text, ""), 8)
		if fault != nil || Bind(n, &first, nil, plenty) != nil {
			return
		}
		sent, err := json.Marshal(first)
		if err != nil {
			t.Fatalf("%s was bound, but cannot be encoded: %v", text, err)
		}
		// A decimal written out in full may pass the limit on digits.
		if faults := Bind(mustParse(t, string(sent)), new(everything), nil, plenty); faults != nil && len(sent) < maxDigits {
			t.Fatalf("%s came back as %s, which gives %+v", text, sent, faults)
		}
	})
}

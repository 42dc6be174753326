package charset

import (
	"errors"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestEveryMarkedOrDeclaredEncodingGivesTheSameText(t *testing.T) {
	const wide = "{\"name\":\"Zoë 中 😀 \uFFFD\"}"
	for name, c := range map[string]struct {
		encoding       encoding.Encoding
		declared, text string
	}{
		"UTF-8":                    {unicode.UTF8, "", wide},
		"UTF-8 with a mark":        {unicode.UTF8BOM, "", wide},
		"a mark outranks a header": {unicode.UTF8BOM, "iso-8859-1", wide},
		"UTF-8 called ASCII":       {unicode.UTF8, "US-ASCII", wide},
		"UTF-16LE with a mark":     {unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "utf-8", wide},
		"UTF-16BE with a mark":     {unicode.UTF16(unicode.BigEndian, unicode.UseBOM), "", wide},
		"UTF-16LE":                 {unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), "", wide},
		"UTF-16BE":                 {unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), "utf-16", wide},
		"UTF-32LE with a mark":     {utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), "", wide},
		"UTF-32BE":                 {utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), "", wide},
		"Latin-1":                  {charmap.ISO8859_1, "ISO-8859-1", `"Zoë"`},
		"Windows-1252":             {charmap.Windows1252, "cp1252", `"€5 – “ok”"`},
		"Shift JIS":                {japanese.ShiftJIS, "Shift_JIS", `"表示"`},
	} {
		raw, err := c.encoding.NewEncoder().Bytes([]byte(c.text))
		if err != nil {
			t.Fatal(name, err)
		}
		if got, err := Decode(raw, c.declared); got != c.text || err != nil {
			t.Errorf("%s: got %q, %v; want %q", name, got, err, c.text)
		}
	}
}

func TestUnreadableBytesAreRefusedWithTheCause(t *testing.T) {
	for _, c := range []struct{ raw, declared, want string }{
		{"{\n\"Zo\xEB\"}", "", "byte 0xEB on line 2"},
		{"\"\xED\xA0\x80\"", "utf-8", "not valid UTF-8"},
		{"\xFF\xFE{\x00}", "", "middle of a character"},
		{"\xFF\xFE\"\x00\x00\xD8\"\x00", "", "unpaired surrogate"},
		{"\xFF\xFE\"\x00\x00\xD8", "", "unpaired surrogate"},
		{"{\x00\x00\x00\x00\x00\x11\x00", "", "not valid UTF-32"},
		{"\"\x81\"", "shift_jis", "not valid shift_jis"},
	} {
		if got, err := Decode([]byte(c.raw), c.declared); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("Decode(%q) = %q, %v; want an error with %q", c.raw, got, err, c.want)
		}
	}
	if _, err := Decode([]byte("{}"), "klingon"); !errors.Is(err, ErrUnsupported) {
		t.Errorf("an unknown charset gave %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xFF\xFE{\x00=\xD8\x00\xDE}\x00"), "")
	f.Add([]byte("\x00\x00\xFE\xFF\x00\x00\x001"), "utf-32")
	f.Add([]byte("\"Zo\xEB\""), "latin1")
	f.Add([]byte("\"\x95\x5C\""), "sjis")
	f.Fuzz(func(t *testing.T, raw []byte, declared string) {
		text, err := Decode(raw, declared)
		if err != nil {
			return
		}
		sent := strings.Contains(string(raw), "\uFFFD") || strings.Contains(string(raw), "\xFD\xFF") || strings.Contains(string(raw), "\xFF\xFD")
		if !utf8.ValidString(text) || strings.Contains(text, "\uFFFD") && !sent {
			t.Fatalf("Decode(%q, %q) = %q", raw, declared, text)
		}
	})
}

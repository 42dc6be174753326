// Package charset turns the bytes of a JSON document into UTF-8, or says why it cannot.
// It never substitutes a replacement character for what it could not read.
package charset

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"
)

// ErrUnsupported is the error for a declared charset that has no decoder.
var ErrUnsupported = errors.New("unsupported charset")

// Decode returns raw as UTF-8 without a byte order mark. What the bytes themselves show (a mark, or
// the zeros of UTF-16 and UTF-32) outranks declared, since tools re-save files and leave headers alone.
func Decode(raw []byte, declared string) (string, error) {
	text, err := decode(raw, strings.ToLower(strings.TrimSpace(declared)))
	return strings.TrimLeft(text, "\uFEFF"), err
}

func decode(raw []byte, declared string) (string, error) {
	if width, order := wideForm(raw); width == 4 {
		return fromUTF32(raw, order)
	} else if width == 2 {
		return fromUTF16(raw, order)
	}
	if bytes.HasPrefix(raw, []byte("\uFEFF")) {
		return fromUTF8(raw)
	}
	switch declared {
	// A wide form without zeros is mislabelled, and htmlindex would read ASCII as Windows-1252.
	case "", "utf-8", "utf8", "us-ascii", "ascii", "utf-16", "utf-16le", "utf-16be", "utf-32", "utf-32le", "utf-32be":
		return fromUTF8(raw)
	case "latin-1":
		declared = "latin1"
	}
	encoding, err := htmlindex.Get(declared)
	if err != nil {
		return "", fmt.Errorf("%w %.40q; send UTF-8", ErrUnsupported, declared)
	}
	text, err := encoding.NewDecoder().Bytes(raw)
	if err != nil || bytes.ContainsRune(text, utf8.RuneError) {
		return "", fmt.Errorf("the body is not valid %s, which Content-Type declares; send UTF-8", declared)
	}
	return string(text), nil
}

// wideForm relies on a JSON document starting with a mark or with an ASCII character.
func wideForm(raw []byte) (width int, order binary.ByteOrder) {
	starts := func(c uint32) bool { return c == 0xFEFF || c > 0 && c < utf8.RuneSelf }
	orders := [...]binary.ByteOrder{binary.LittleEndian, binary.BigEndian}
	for _, order := range orders {
		if len(raw) >= 4 && starts(order.Uint32(raw)) {
			return 4, order
		}
	}
	for _, order := range orders {
		if len(raw) >= 2 && starts(uint32(order.Uint16(raw))) {
			return 2, order
		}
	}
	return 1, nil
}

func fromUTF8(raw []byte) (string, error) {
	if utf8.Valid(raw) {
		return string(raw), nil
	}
	at := 0
	for {
		r, size := utf8.DecodeRune(raw[at:])
		if r == utf8.RuneError && size <= 1 {
			break
		}
		at += size
	}
	return "", fmt.Errorf("the body is not valid UTF-8: byte 0x%02X on line %d; send UTF-8, or declare the charset, "+
		"as in Content-Type: application/json; charset=windows-1252", raw[at], 1+bytes.Count(raw[:at], []byte("\n")))
}

func fromUTF16(raw []byte, order binary.ByteOrder) (string, error) {
	if len(raw)%2 != 0 {
		return "", errors.New("the body is not valid UTF-16: it ends in the middle of a character")
	}
	text := make([]byte, 0, len(raw)/2)
	for at := 0; at < len(raw); at += 2 {
		r := rune(order.Uint16(raw[at:]))
		if utf16.IsSurrogate(r) {
			var low rune
			if at+2 < len(raw) {
				low = rune(order.Uint16(raw[at+2:]))
			}
			if r = utf16.DecodeRune(r, low); r == utf8.RuneError {
				return "", fmt.Errorf("the body is not valid UTF-16: unpaired surrogate at byte %d", at)
			}
			at += 2
		}
		text = utf8.AppendRune(text, r)
	}
	return string(text), nil
}

func fromUTF32(raw []byte, order binary.ByteOrder) (string, error) {
	if len(raw)%4 != 0 {
		return "", errors.New("the body is not valid UTF-32: it ends in the middle of a character")
	}
	text := make([]byte, 0, len(raw)/4)
	for at := 0; at < len(raw); at += 4 {
		r := rune(order.Uint32(raw[at:]))
		if !utf8.ValidRune(r) {
			return "", fmt.Errorf("the body is not valid UTF-32 at byte %d", at)
		}
		text = utf8.AppendRune(text, r)
	}
	return string(text), nil
}

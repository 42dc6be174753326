package problem

import (
	"encoding/json"
	"strings"
)

// Field errors quote what a client sent, so these keep a small request from buying a huge reply.
const (
	maxErrors     = 100
	maxErrorText  = 1000     // bytes of a pointer or a detail
	maxErrorBytes = 16 << 10 // of all the errors, as JSON
)

// Brief returns as much of a list of errors as a reply should hold, which is at least the first.
func Brief(all []FieldError) (brief []FieldError) {
	size := 0
	for _, e := range all[:min(len(all), maxErrors)] {
		e.Pointer, e.Detail = clip(e.Pointer), clip(e.Detail)
		encoded, _ := json.Marshal(e) // strings always encode
		if size += len(encoded); size > maxErrorBytes && brief != nil {
			break
		}
		brief = append(brief, e)
	}
	return brief
}

func clip(text string) string {
	if len(text) <= maxErrorText {
		return text
	}
	return strings.ToValidUTF8(text[:maxErrorText], "") + "…"
}

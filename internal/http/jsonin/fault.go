package jsonin

import (
	"strconv"
	"strings"
)

// MaxFaults bounds a report, so that a small request cannot buy a huge reply.
const MaxFaults = 100

// TooManyEntities is the Code of the fault for a document that holds more than [Bind] was told to allow.
const TooManyEntities = "entities"

// Fault is one thing wrong with a document.
type Fault struct {
	Pointer   string // RFC 6901; empty for the whole document
	Code      string
	Detail    string // for a member, a phrase that follows its name: "must be a string"
	Malformed bool   // the document's form is at fault, not one of its values
}

var pointerEscapes = strings.NewReplacer("~", "~0", "/", "~1")

// Pointer returns the JSON pointer to the member that the keys lead to.
func Pointer(keys ...string) string {
	var pointer strings.Builder
	for _, key := range keys {
		pointer.WriteByte('/')
		pointer.WriteString(pointerEscapes.Replace(Clip(key)))
	}
	return pointer.String()
}

// Clip shortens a client's text for quoting in a message.
func Clip(text string) string {
	const most = 200
	if len(text) <= most {
		return text
	}
	return strings.ToValidUTF8(text[:most], "") + "…"
}

func quote(text string) string { return strconv.Quote(Clip(text)) }

package jsonin

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Parse reads one JSON document, in valid UTF-8, whose arrays and objects nest at most maxDepth deep.
func Parse(text string, maxDepth int) (*Node, *Fault) {
	if strings.Trim(text, space) == "" {
		return nil, &Fault{Code: "empty", Detail: "the body is empty; send a JSON document", Malformed: true}
	}
	if tooDeep(text, maxDepth) {
		return nil, &Fault{Code: "depth", Detail: fmt.Sprintf("the body nests deeper than %d levels", maxDepth), Malformed: true}
	}
	if !json.Valid([]byte(text)) {
		return nil, syntaxFault(text)
	}
	c := checker{reader: reader{text: text}, digitsLeft: spareDigits + digitsPerByte*len(text)}
	if c.check(); c.fault != nil {
		return nil, c.fault
	}
	return new((&reader{text: text}).value()), nil
}

func tooDeep(text string, limit int) bool {
	depth, quoted := 0, false
	for i := 0; i < len(text) && depth <= limit; i++ {
		switch c := text[i]; {
		case c == '"':
			quoted = !quoted
		case quoted && c == '\\':
			i++
		case !quoted && (c == '[' || c == '{'):
			depth++
		case !quoted && (c == ']' || c == '}'):
			depth--
		}
	}
	return depth > limit
}

func syntaxFault(text string) *Fault {
	fault := &Fault{Code: "syntax", Detail: "the body is not valid JSON", Malformed: true}
	var syntax *json.SyntaxError
	if !errors.As(json.Unmarshal([]byte(text), new(json.RawMessage)), &syntax) {
		return fault
	}
	at := max(int(syntax.Offset)-1, 0)
	cause := syntax.Error()
	// encoding/json would name the first byte of a curly quote or a no-break space as if it were a character.
	if r, size := utf8.DecodeRuneInString(text[at:]); size > 1 && strings.HasPrefix(cause, "invalid character") {
		cause = fmt.Sprintf("unexpected character %q (%U)", r, r)
	}
	before := text[:at]
	fault.Detail += fmt.Sprintf(": %s at line %d, column %d", cause,
		1+strings.Count(before, "\n"), 1+utf8.RuneCountInString(before[strings.LastIndexByte(before, '\n')+1:]))
	return fault
}

// Databases and decimal types write 1e999 out in full. These bound the digits that a document's exponents stand for.
const (
	digitsPerByte = 16
	spareDigits   = 100 * maxDigits
)

// checker looks through a whole document for what JSON allows and this package does not.
type checker struct {
	reader
	path       []step
	keys       []string // of the objects that are open
	digitsLeft int
	fault      *Fault
}

// step leads into an element, or with a negative index into a member.
type step struct {
	index int
	key   string
}

func pointerTo(path []step) string {
	keys := make([]string, len(path))
	for i, s := range path {
		if keys[i] = s.key; s.index >= 0 {
			keys[i] = strconv.Itoa(s.index)
		}
	}
	return Pointer(keys...)
}

func (c *checker) fail(code, detail string, malformed bool) {
	if c.fault == nil {
		c.fault = &Fault{Pointer: pointerTo(c.path), Code: code, Detail: detail, Malformed: malformed}
	}
}

func (c *checker) check() {
	switch c.next() {
	case '"':
		source := c.quoted()
		c.escapes(source)
		if text := source[1 : len(source)-1]; len(text) <= maxDigits && exponent(text) != 0 && numeral.MatchString(text) && !outsized(text) {
			c.spend(text) // a decimal takes its number in a string too
		}
	case '[':
		c.elements()
	case '{':
		c.members()
	case 'n', 't', 'f':
		c.literal()
	default:
		number := c.literal()
		if outsized(number) {
			c.fail("range", "is a number out of range", false)
		}
		c.spend(number)
	}
}

func (c *checker) spend(number string) {
	if c.digitsLeft -= max(exponent(number), -exponent(number)); c.digitsLeft < 0 {
		c.fail("range", "is one of too many numbers with a large exponent", false)
	}
}

func (c *checker) inside(s step) {
	c.path = append(c.path, s)
	c.check()
	c.path = c.path[:len(c.path)-1]
}

func (c *checker) elements() {
	c.at++
	for i := 0; c.fault == nil && c.next() != ']'; i++ {
		c.inside(step{index: i})
	}
	c.at++
}

func (c *checker) members() {
	outer := len(c.keys)
	for c.at++; c.fault == nil && c.next() != '}'; {
		source := c.quoted()
		c.escapes(source)
		key := unquote(source)
		c.keys = append(c.keys, key)
		c.inside(step{-1, key})
	}
	c.at++
	keys := c.keys[outer:]
	slices.Sort(keys)
	for i := 1; i < len(keys) && c.fault == nil; i++ {
		if keys[i] == keys[i-1] {
			c.path = append(c.path, step{-1, keys[i]})
			c.fail("repeated", "the key "+quote(keys[i])+" appears more than once", true)
		}
	}
	c.keys = c.keys[:outer]
}

// escapes checks the source of a string.
func (c *checker) escapes(source string) {
	// codePoint takes the escape that source starts with, if that is one by number.
	codePoint := func() (r rune, ok bool) {
		if !strings.HasPrefix(source, `\u`) {
			return 0, false
		}
		n, _ := strconv.ParseUint(source[2:6], 16, 16)
		source = source[6:]
		return rune(n), true
	}
	for at := strings.IndexByte(source, '\\'); at >= 0 && c.fault == nil; at = strings.IndexByte(source, '\\') {
		source = source[at:]
		switch r, ok := codePoint(); {
		case !ok:
			source = source[2:]
		case r == 0:
			c.fail("nul", "must not contain the NUL character", false)
		case utf16.IsSurrogate(r):
			if low, _ := codePoint(); utf16.DecodeRune(r, low) == utf8.RuneError {
				c.fail("surrogate", fmt.Sprintf(`the text holds the unpaired surrogate \u%04x, which is half a character`, r), true)
			}
		}
	}
}

package jsonin

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Kind is the type of a JSON value.
type Kind uint8

// The kinds.
const (
	Null Kind = iota
	Bool
	Number
	String
	Array
	Object
)

// Node is a JSON value.
type Node struct {
	Kind     Kind
	Key      string // its name, if it is a member of an object
	Text     string // a string's value; any other kind's source
	Children []Node
}

// Member returns the member of an object that has that key, or nil.
func (n *Node) Member(key string) *Node {
	if n.Kind != Object {
		return nil
	}
	for i := range n.Children {
		if n.Children[i].Key == key {
			return &n.Children[i]
		}
	}
	return nil
}

func (n *Node) source() []byte {
	if n.Kind != String {
		return []byte(n.Text)
	}
	// Many UnmarshalJSON methods only strip the quotes, so escape no more than JSON demands.
	var out strings.Builder
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(n.Text) // a string always encodes
	return []byte(strings.TrimSuffix(out.String(), "\n"))
}

const space = " \t\r\n"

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
	p := parser{text: text}
	node := p.value()
	if p.fault != nil {
		return nil, p.fault
	}
	return &node, nil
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

// parser walks text that is known to be valid JSON.
type parser struct {
	text  string
	at    int
	path  []string
	fault *Fault
}

func (p *parser) fail(code, detail string, malformed bool) {
	if p.fault == nil {
		p.fault = &Fault{Pointer: Pointer(p.path...), Code: code, Detail: detail, Malformed: malformed}
	}
}

// next skips to the next token and returns its first byte.
func (p *parser) next() byte {
	for strings.IndexByte(space+",:", p.text[p.at]) >= 0 {
		p.at++
	}
	return p.text[p.at]
}

func (p *parser) value() Node {
	first := p.next()
	switch first {
	case '"':
		return Node{Kind: String, Text: p.quoted()}
	case '[':
		return p.container(Array, ']')
	case '{':
		return p.container(Object, '}')
	}
	text := p.text[p.at:]
	if end := strings.IndexAny(text, space+",]}"); end >= 0 {
		text = text[:end]
	}
	p.at += len(text)
	switch first {
	case 'n':
		return Node{Kind: Null, Text: text}
	case 't', 'f':
		return Node{Kind: Bool, Text: text}
	}
	if outsized(text) {
		p.fail("range", "is a number out of range", false)
	}
	return Node{Kind: Number, Text: text}
}

func (p *parser) container(kind Kind, closer byte) Node {
	node, start := Node{Kind: kind}, p.at
	seen := map[string]bool{}
	for p.at++; p.fault == nil && p.next() != closer; {
		var key string
		if kind == Array {
			p.path = append(p.path, strconv.Itoa(len(node.Children)))
		} else {
			key = p.quoted()
			p.path = append(p.path, key)
			if seen[key] {
				p.fail("repeated", "the key "+quote(key)+" appears more than once", true)
			}
			seen[key] = true
		}
		child := p.value()
		child.Key = key
		node.Children = append(node.Children, child)
		p.path = p.path[:len(p.path)-1]
	}
	if p.fault == nil {
		p.at++
		node.Text = p.text[start:p.at]
	}
	return node
}

func (p *parser) quoted() string {
	start, escaped := p.at, false
	for p.at++; p.text[p.at] != '"'; p.at++ {
		if p.text[p.at] == '\\' {
			escaped = true
			if p.at++; p.text[p.at] == 'u' {
				p.codePoint()
			}
		}
	}
	p.at++
	if !escaped {
		// A copy, or one short field kept by an entity would keep the whole body.
		return strings.Clone(p.text[start+1 : p.at-1])
	}
	var text string
	_ = json.Unmarshal([]byte(p.text[start:p.at]), &text) // valid, as the whole is
	return text
}

// codePoint checks the escape whose u is at p.at, and moves to its last digit.
func (p *parser) codePoint() {
	hex := func() rune {
		n, _ := strconv.ParseUint(p.text[p.at+1:p.at+5], 16, 16)
		p.at += 4
		return rune(n)
	}
	r := hex()
	if r == 0 {
		p.fail("nul", "must not contain the NUL character", false)
	}
	if !utf16.IsSurrogate(r) {
		return
	}
	var low rune
	if strings.HasPrefix(p.text[p.at+1:], `\u`) {
		p.at += 2
		low = hex()
	}
	if utf16.DecodeRune(r, low) == utf8.RuneError {
		p.fail("surrogate", fmt.Sprintf(`the text holds the unpaired surrogate \u%04x, which is half a character`, r), true)
	}
}

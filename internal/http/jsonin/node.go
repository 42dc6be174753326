package jsonin

import (
	"encoding/json"
	"iter"
	"slices"
	"strings"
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

// Node is a value in a document that [Parse] has accepted. What is inside an array or an object is read only when it is
// asked for, so a value that is refused or dropped takes no memory.
type Node struct {
	Kind Kind
	Key  string // its name, if it is a member of an object
	Text string // a string's value; any other kind's source
	Len  int    // how many elements or members it has

	members []Node // those of an object, once one has been asked for by name
}

// Children yields the elements of an array or the members of an object. Each is valid until the next is yielded.
func (n *Node) Children() iter.Seq2[int, *Node] {
	return func(yield func(int, *Node) bool) {
		r, child := reader{text: n.Text, at: 1}, new(Node)
		for i := range n.Len {
			switch {
			case n.members != nil:
				child = &n.members[i]
			case n.Kind == Object:
				key := r.value().Text
				*child = r.value()
				child.Key = key
			default:
				*child = r.value()
			}
			if !yield(i, child) {
				return
			}
		}
	}
}

// Member returns the member of an object that has that key, or nil.
func (n *Node) Member(key string) *Node {
	if n.Kind != Object {
		return nil
	}
	if n.members == nil {
		members := make([]Node, n.Len)
		for i, member := range n.Children() {
			members[i] = *member
		}
		n.members = members
	}
	if i := slices.IndexFunc(n.members, func(m Node) bool { return m.Key == key }); i >= 0 {
		return &n.members[i]
	}
	return nil
}

// Supply gives an object a member that the client left out. The object's Text does not show it.
func (n *Node) Supply(key string, member Node) {
	if n.Kind == Object && n.Member(key) == nil {
		member.Key = key
		n.members = append(n.members, member)
		n.Len++
	}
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

// reader walks text that is known to be valid JSON.
type reader struct {
	text string
	at   int
}

// next skips to the next token and returns its first byte.
func (r *reader) next() byte {
	for strings.IndexByte(space+",:", r.text[r.at]) >= 0 {
		r.at++
	}
	return r.text[r.at]
}

func (r *reader) value() Node {
	switch r.next() {
	case '"':
		// A copy, or one short field kept by an entity would keep the whole body.
		return Node{Kind: String, Text: strings.Clone(unquote(r.quoted()))}
	case '[':
		return r.container(Array)
	case '{':
		return r.container(Object)
	case 'n':
		return Node{Kind: Null, Text: r.literal()}
	case 't', 'f':
		return Node{Kind: Bool, Text: r.literal()}
	}
	return Node{Kind: Number, Text: r.literal()}
}

func (r *reader) literal() string {
	text := r.text[r.at:]
	if end := strings.IndexAny(text, space+",]}"); end >= 0 {
		text = text[:end]
	}
	r.at += len(text)
	return text
}

// quoted returns the source of a string.
func (r *reader) quoted() string {
	start := r.at
	for r.at++; r.text[r.at] != '"'; r.at++ {
		if r.text[r.at] == '\\' {
			r.at++
		}
	}
	r.at++
	return r.text[start:r.at]
}

func (r *reader) container(kind Kind) Node {
	node, start := Node{Kind: kind}, r.at
	r.at++
	if first := r.next(); first != ']' && first != '}' {
		node.Len = 1
	}
	for depth := 1; depth > 0; {
		switch r.text[r.at] {
		case '"':
			r.quoted()
			continue
		case '[', '{':
			depth++
		case ']', '}':
			depth--
		case ',':
			if depth == 1 {
				node.Len++
			}
		}
		r.at++
	}
	node.Text = r.text[start:r.at]
	return node
}

func unquote(source string) string {
	if !strings.Contains(source, `\`) {
		return source[1 : len(source)-1]
	}
	var text string
	_ = json.Unmarshal([]byte(source), &text) // valid, as the whole is
	return text
}

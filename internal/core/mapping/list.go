package mapping

import (
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"unsafe"

	"github.com/steward/steward/internal/core/value"
)

// initList takes a slice of single values. PostgreSQL has no arrays of arrays, only rectangular ones.
func (c *Codec) initList() bool {
	if c.GoType.Kind() != reflect.Slice || c.options.listed || IsAssoc(c.GoType.Elem()) {
		return false
	}
	element, err := newCodec(c.GoType.Elem(), codecOptions{precision: c.options.precision, declared: c.options.declared, listed: true})
	if err != nil || element.Kind == value.JSON {
		return false
	}
	c.form, c.Kind, c.element, c.Nullable = formList, value.List, element, !c.options.notNull
	return true
}

func (c *Codec) getList(p unsafe.Pointer) (value.Value, error) {
	list := reflect.NewAt(c.GoType, p).Elem()
	if c.Nullable && list.IsNil() {
		return value.Value{}, nil
	}
	base, elements := c.element.Base(), make([]value.Value, list.Len())
	for i := range elements {
		v, err := c.element.get(list.Index(i).Addr().UnsafePointer())
		if err != nil {
			return v, fmt.Errorf("has an element that %w", err)
		}
		if base.form == formFloat && base.size == 4 && !v.IsNull() { // so that JSON has 0.1, not 0.10000000149011612
			short, _ := strconv.ParseFloat(strconv.FormatFloat(v.Float(), 'g', -1, 32), 64)
			if float32(short) == float32(v.Float()) {
				v = value.OfFloat(short)
			}
		}
		elements[i] = v
	}
	return value.OfList(elements), nil
}

func (c *Codec) setList(p unsafe.Pointer, v value.Value) error {
	elements, err := c.elementsOf(v)
	if err != nil {
		return err
	}
	list := reflect.MakeSlice(c.GoType, len(elements), len(elements))
	for i, element := range elements {
		if err := c.element.set(list.Index(i).Addr().UnsafePointer(), element); err != nil {
			return fmt.Errorf("has an element that %w", err)
		}
	}
	reflect.NewAt(c.GoType, p).Elem().Set(list)
	return nil
}

var errNotList = errors.New("cannot be read as a list; its column must hold a JSON array of single values, or an array of one dimension that starts at 1")

func (c *Codec) elementsOf(v value.Value) ([]value.Value, error) {
	if v.Kind == value.List {
		return v.Elements(), nil
	}
	encoded := c.element.Kind == value.Bytes && c.element.Base().stored == value.Plain
	if inner, ok := strings.CutPrefix(v.S, "{"); ok {
		return parseArray(inner, c.element.Kind == value.Bytes)
	}
	var items []any
	if !json.Valid([]byte(v.S)) || decodeExactly(v.S, &items) != nil {
		return nil, errNotList
	}
	elements := make([]value.Value, len(items))
	for i, item := range items {
		switch item := item.(type) {
		case nil:
		case bool:
			elements[i] = value.OfBool(item)
		case json.Number:
			elements[i] = value.OfText(string(item))
		case string:
			if elements[i] = value.OfText(item); encoded {
				raw, err := base64.StdEncoding.DecodeString(item)
				if err != nil {
					return nil, errors.New("has an element that is not base64")
				}
				elements[i] = value.OfBytes(raw)
			}
		default:
			return nil, errNotList
		}
	}
	return elements, nil
}

// parseArray reads what follows the opening brace of an array as PostgreSQL writes it.
func parseArray(text string, bytes bool) (elements []value.Value, _ error) {
	if text == "}" {
		return nil, nil
	}
	for {
		item, quoted, rest := cutElement(text)
		if rest == "" || rest != "}" && rest[0] != ',' || !quoted && item == "" {
			return nil, errNotList
		}
		element := value.OfText(item)
		switch digits, isHex := strings.CutPrefix(item, `\x`); {
		case !quoted && item == "NULL":
			element = value.Value{}
		case bytes && isHex:
			raw, err := hex.DecodeString(digits)
			if err != nil {
				return nil, errNotList
			}
			element = value.OfBytes(raw)
		case bytes && strings.Contains(item, `\`):
			return nil, errors.New("has an element that is not in hex; keep the session's bytea_output at hex")
		}
		if elements = append(elements, element); rest == "}" {
			return elements, nil
		}
		text = rest[1:]
	}
}

// cutElement splits off the first element of an array. The rest is empty if that has no end.
func cutElement(text string) (item string, quoted bool, rest string) {
	if !strings.HasPrefix(text, `"`) {
		if end := strings.IndexAny(text, `,{}"`); end >= 0 {
			return text[:end], false, text[end:]
		}
		return "", false, ""
	}
	var unescaped strings.Builder
	for i := 1; i < len(text); i++ {
		if text[i] == '"' {
			return unescaped.String(), true, text[i+1:]
		}
		if text[i] == '\\' && i+1 < len(text) {
			i++
		}
		unescaped.WriteByte(text[i])
	}
	return "", true, ""
}

package web

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/http/etag"
	"github.com/steward/steward/internal/http/jsonin"
	"github.com/steward/steward/pctx"
)

// ETag returns the entity tag that a [Resource] sends when it shows entity as view: the version, with digests if view
// shows more than the entity's own row. It is empty for an entity without a version. Like [View], it flushes first.
func ETag[T, Out any](ctx context.Context, entity *T, view Out) (string, error) {
	t, err := mapping.Of[T]()
	switch {
	case err != nil:
		return "", fmt.Errorf("%w: %w", pctx.ErrUsage, err)
	case entity == nil:
		return "", fmt.Errorf("%w: the %s given to ETag is nil", pctx.ErrUsage, t.Name)
	}
	if err := flush(ctx); err != nil {
		return "", err
	}
	body, err := marshal(&view)
	if err != nil {
		return "", err
	}
	out := jsonin.Deref(reflect.TypeFor[Out]())
	return taggerOf(t, out, !standsForFields(t, out)).of(mapping.PtrOf(entity), body), nil
}

// standsForFields reports whether all that JSON shows of an out has the name of one of the entity's fields.
func standsForFields(entity *mapping.Type, out reflect.Type) bool {
	if out.Kind() != reflect.Struct || encodesItself(out) {
		return false
	}
	members := membersOf(entity, out)
	return !slices.ContainsFunc(jsonin.Fields(out), func(f jsonin.Field) bool {
		return !slices.ContainsFunc(members, func(m member) bool { return m.keys != nil && m.keys[0] == f.Key })
	})
}

// tagger makes the entity tags of one output type.
type tagger struct {
	entity *mapping.Type
	output *mapping.DTO // as much of the type as matches the entity; nil if it is no struct
	covers bool         // the tag has to cover more than the entity's own row
}

// taggerOf is for an output that is copied from the entity by name, or if computed is true, may come from anywhere.
func taggerOf(entity *mapping.Type, out reflect.Type, computed bool) tagger {
	t := tagger{entity: entity}
	t.output, _ = mapping.DTOOf(entity, jsonin.Deref(out)) // a View function may fill fields that match nothing
	t.covers = entity.Version != nil && (computed || slices.ContainsFunc(t.fields(), showsOtherRows))
	return t
}

func (t tagger) fields() []mapping.DTOField {
	if t.output == nil {
		return nil
	}
	return t.output.Fields
}

func showsOtherRows(f mapping.DTOField) bool {
	return f.Assoc != nil && (f.Elem != nil || !f.Assoc.IsRef())
}

// version must not be called for an entity that has none.
func (t tagger) version(entity mapping.Ptr) int64 {
	v, _ := t.entity.Version.Get(entity) // an integer column always has a value
	return v.N
}

// bare returns the tag of the entity's own row, which is empty for an entity without a version.
func (t tagger) bare(entity mapping.Ptr) string {
	if t.entity.Version == nil {
		return ""
	}
	return etag.OfVersion(t.version(entity))
}

// of returns the tag of an entity whose output encodes as body.
func (t tagger) of(entity mapping.Ptr, body []byte) string {
	if !t.covers {
		return t.bare(entity)
	}
	const deepest = 64
	content := body
	if parsed, fault := jsonin.Parse(string(body), deepest); fault == nil {
		content = appendCanonical(nil, parsed, t.output, false)
	}
	return etag.Covering(t.version(entity), content, body)
}

// appendCanonical writes JSON in a form that does not depend on the spelling of numbers or on the order of members and of
// collections. The order of an array counts only inside a column. dto is what n was made from, or nil if that is not known.
func appendCanonical(to []byte, n *jsonin.Node, dto *mapping.DTO, inColumn bool) []byte {
	to = append(to, byte(n.Kind))
	if n.Kind != jsonin.Array && n.Kind != jsonin.Object {
		text := n.Text
		if n.Kind == jsonin.Number && strings.ContainsAny(text, ".eE") {
			text, _ = value.CanonicalDecimal(text) // Parse has bounded the exponent
		}
		return append(append(to, text...), 0) // Parse has refused NUL
	}
	to = binary.AppendUvarint(to, uint64(n.Len))
	var unordered [][]byte
	for _, child := range n.Children() {
		switch {
		case n.Kind == jsonin.Object:
			field := fieldShownAs(dto, child.Key)
			unordered = append(unordered, appendCanonical(append([]byte(child.Key), 0), child, field.Elem, inColumn || field.Column != nil))
		case inColumn:
			to = appendCanonical(to, child, nil, true)
		default:
			unordered = append(unordered, appendCanonical(nil, child, dto, false))
		}
	}
	slices.SortFunc(unordered, bytes.Compare)
	for _, part := range unordered {
		to = append(to, part...)
	}
	return to
}

func fieldShownAs(dto *mapping.DTO, key string) (field mapping.DTOField) {
	if dto != nil {
		if i := slices.IndexFunc(dto.Fields, func(f mapping.DTOField) bool { return f.JSON == key }); i >= 0 {
			return dto.Fields[i]
		}
	}
	return field
}

// Package testunit lets the packages below pctx be tested with no database. It has stand-ins for pctx.Ref and
// pctx.Many, some entities, and a [Unit] that calls those packages in the order that a Manager does.
package testunit

import (
	"errors"
	"strings"
	"testing"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/naming"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Type returns a new view of T, whose table has its name in snake_case. It panics if T cannot be mapped.
func Type[T any]() *model.Type {
	t, err := mapping.Of[T]()
	if err != nil {
		panic(err)
	}
	return model.NewType(t, naming.Snake(t.Name))
}

// Relate builds a model of these types.
func Relate(types ...*model.Type) (*model.Model, error) {
	m := model.New(dialect{})
	var err error
	for _, k := range types {
		err = errors.Join(err, m.Add(k))
	}
	if err = errors.Join(err, m.CheckTargets()); err != nil {
		return nil, err
	}
	return m, m.Relate()
}

// Model is Relate for types that must fit together.
func Model(t testing.TB, types ...*model.Type) *model.Model {
	t.Helper()
	m, err := Relate(types...)
	Must(t, err)
	return m
}

// Must ends the test if there is an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Want fails the test if two values differ.
func Want[V comparable](t testing.TB, got, want V) {
	t.Helper()
	if got != want {
		t.Errorf("\n got: %v\nwant: %v", got, want)
	}
}

// Join describes each item, with spaces between them.
func Join[E any](items []E, describe func(E) string) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = describe(item)
	}
	return strings.Join(texts, " ")
}

// dialect writes SQL that is easy to read: names are bare, and values stand in place of their parameters.
type dialect struct{ driver.Dialect }

func (dialect) Traits() driver.Traits                       { return driver.Traits{} }
func (dialect) Proxy(expr string, _ driver.Proxy) string    { return expr }
func (dialect) Quote(name string) string                    { return name }
func (dialect) Placeholder(_ int, v value.Value) string     { return v.String() }
func (dialect) Comparable(expr string, _ value.Kind) string { return expr }

func (dialect) Order(expr string, descending, _ bool) string {
	if descending {
		return expr + " DESC"
	}
	return expr
}

package web

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/repo"
)

// filterFunc is a filter that the application has written.
type filterFunc[T any] = func(context.Context, []string) (repo.Cond[T], error)

func (l *listing[T]) addFuncs(funcs map[string]filterFunc[T]) error {
	l.funcs = maps.Clone(funcs)
	for _, name := range l.funcNames() {
		switch _, taken := l.filters[name]; {
		case name == "" || funcs[name] == nil:
			return fmt.Errorf("the filter %q in FilterFuncs needs both a name and a function", name)
		case taken || slices.Contains(l.pagingParameters(), name):
			return fmt.Errorf("the filter %q in FilterFuncs is already a parameter of the list; give it another name", name)
		}
	}
	return nil
}

func (l *listing[T]) funcNames() []string { return slices.Sorted(maps.Keys(l.funcs)) }

// checkFilterTexts refuses what some database would, so that a function can put its values straight into a condition.
func checkFilterTexts(texts []string) (complaint string) {
	for _, text := range texts {
		if len(text) > maxFilterValue {
			return filterTooLong
		}
		if err := mapping.CheckValue(value.Value{Kind: value.Text, S: text}); err != nil {
			return err.Error()
		}
	}
	return ""
}

// conditions returns all that a request filters by. It is apart from parse because the functions may run SQL.
func (l *listing[T]) conditions(ctx context.Context, asked listRequest[T]) ([]repo.Cond[T], error) {
	conditions := asked.conditions
	for _, name := range l.funcNames() {
		if !asked.query.Has(name) {
			continue
		}
		// A function that edits its values must not change the link to the next page.
		condition, err := l.funcs[name](ctx, slices.Clone(asked.query[name]))
		if err != nil {
			return nil, err
		}
		conditions = append(conditions, condition)
	}
	return conditions, nil
}

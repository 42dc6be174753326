package web

import (
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/http/jsonin"
	"github.com/steward/steward/internal/http/openapi"
	"github.com/steward/steward/repo"
)

// listing holds the parameters that a resource's list allows.
type listing[T any] struct {
	pager
	filters     map[string]filter[T] // by parameter, as in age.gte
	filterNames []string
	funcs       map[string]filterFunc[T]
	sorts       map[string]repo.Expr[T, any]

	defaultSort  string
	defaultOrder []repo.Order[T]
}

// listRequest is a query string that has been checked.
type listRequest[T any] struct {
	paging
	conditions []repo.Cond[T] // those on columns
	order      []repo.Order[T]
}

func (l *listing[T]) pagingParameters() []string { return []string{"limit", l.position(), "sort"} }

func listingOf[T any](n names, p pager, filters, sorts []string) (*listing[T], error) {
	l := &listing[T]{pager: p, filters: map[string]filter[T]{}, filterNames: filters, sorts: map[string]repo.Expr[T, any]{}}
	for _, name := range filters {
		c := n.column(name)
		if c == nil {
			return nil, fmt.Errorf("the filter %q is no column of %s; use a column's JSON name, "+
				"or to filter through an association or by anything else, put it in FilterFuncs", name, n.entity.Name)
		}
		if slices.Contains(l.pagingParameters(), name) {
			return nil, fmt.Errorf("the filter %q has the name of a paging parameter; give the field another JSON name", name)
		}
		if err := addFilters(l.filters, name, c); err != nil {
			return nil, fmt.Errorf("the filter %q: %w", name, err)
		}
	}
	sorts = slices.Clone(sorts)
	for _, c := range n.entity.Key {
		if name, shown := n.of(c); shown {
			sorts = append(sorts, name)
		}
	}
	for _, name := range sorts {
		c := n.column(name)
		switch {
		case c == nil:
			return nil, fmt.Errorf("the sort %q is no column of %s; use a column's JSON name", name, n.entity.Name)
		case c.Secret || c.Kind == value.JSON:
			return nil, fmt.Errorf("the sort %q is a JSON column, which has no order, or a secret one, which a cursor would show", name)
		}
		var err error
		if l.sorts[name], err = repo.Named[T, any](c.Field); err != nil {
			return nil, fmt.Errorf("the sort %q: %w", name, err)
		}
	}
	return l, nil
}

func (l *listing[T]) setDefault(sort string) (err error) {
	if l.defaultOrder, err = l.order(sort); err != nil {
		return fmt.Errorf("the DefaultSort %q may name only %s, each once; add any other field to Sorts", sort, l.sortNames())
	}
	l.defaultSort = sort
	return nil
}

// parse refuses a parameter that it does not know: a mistyped filter would otherwise list everything.
func (l *listing[T]) parse(r *http.Request) (asked listRequest[T], err error) {
	if asked.paging, err = l.pager.parse(r); err != nil {
		return asked, err
	}
	values := 0
	for _, name := range slices.Sorted(maps.Keys(asked.query)) {
		texts := asked.query[name]
		f, isFilter := l.filters[name]
		if isFilter || l.funcs[name] != nil {
			if values += len(texts); values > l.limits.Filters {
				return asked, badParameter(name, "max", "is over the limit of %d filter values in one request", l.limits.Filters)
			}
		}
		switch {
		case l.funcs[name] != nil:
			if complaint := checkFilterTexts(texts); complaint != "" {
				return asked, badParameter(name, "type", "%s", complaint)
			}
		case isFilter:
			condition, complaint := f.condition(texts)
			if complaint != "" {
				return asked, badParameter(name, "type", "%s", complaint)
			}
			asked.conditions = append(asked.conditions, condition)
		case name == "sort":
			if asked.order, err = l.order(strings.Join(texts, ",")); err != nil {
				return asked, err
			}
		case !slices.Contains(l.pagingParameters(), name):
			return asked, l.unknown(name)
		}
	}
	if len(asked.order) == 0 {
		asked.order = l.defaultOrder
	}
	return asked, nil
}

func (l *listing[T]) unknown(name string) error {
	field, _, _ := strings.Cut(strings.ReplaceAll(name, "[", "."), ".")
	if slices.Contains(l.filterNames, field) {
		return badParameter(name, "unknown", "is not a filter; use one of: %s", strings.Join(l.filtersOn(field), ", "))
	}
	return badParameter(name, "unknown", "is not a parameter of this list, which takes: %s",
		strings.Join(slices.Concat(l.pagingParameters(), l.filterNames, l.funcNames()), ", "))
}

func (l *listing[T]) filtersOn(field string) []string {
	var parameters []string
	for _, op := range operators {
		if _, ok := l.filters[field+op.suffix]; ok {
			parameters = append(parameters, field+op.suffix)
		}
	}
	return parameters
}

func (l *listing[T]) order(text string) ([]repo.Order[T], error) {
	var (
		order []repo.Order[T]
		used  []string
	)
	for term := range strings.SplitSeq(text, ",") {
		// An unescaped + arrives as a space.
		if term = strings.TrimPrefix(strings.TrimSpace(term), "+"); term == "" {
			continue
		}
		name, descending := strings.CutPrefix(term, "-")
		field, allowed := l.sorts[name]
		switch {
		case !allowed:
			return nil, badParameter("sort", "oneof", "does not allow %q; use any of these, with - before it for descending: %s",
				jsonin.Clip(name), l.sortNames())
		case slices.Contains(used, name):
			return nil, badParameter("sort", "repeated", "names %q more than once", name)
		case descending:
			order = append(order, field.Desc())
		default:
			order = append(order, field.Asc())
		}
		used = append(used, name)
	}
	return order, nil
}

func (l *listing[T]) sortNames() string { return strings.Join(slices.Sorted(maps.Keys(l.sorts)), ", ") }

func (l *listing[T]) describe() []openapi.Parameter {
	sort := openapi.Parameter{
		Name: "sort", In: inQuery, Type: reflect.TypeFor[string](),
		Description: "Fields, separated by commas, each with `-` before it for descending: " + l.sortNames() + ".",
	}
	if l.defaultSort != "" {
		sort.Tag = reflect.StructTag(fmt.Sprintf("default:%q", l.defaultSort))
	}
	parameters := append(l.pager.describe(), sort)
	for _, field := range l.filterNames {
		for _, name := range l.filtersOn(field) {
			parameters = append(parameters, l.filters[name].describe(name))
		}
	}
	for _, name := range l.funcNames() {
		parameters = append(parameters, openapi.Parameter{
			Name: name, In: inQuery, Type: reflect.TypeFor[[]string](), Description: "Filters the list by " + name + ".",
		})
	}
	return parameters
}

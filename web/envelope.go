package web

import (
	"context"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/steward/steward/internal/http/jsonin"
)

// envelope is how the input or output type of a typed handler divides into parameters and a body.
type envelope struct {
	parameters []parameter
	body       reflect.Type // nil if there is none
	bodyIndex  []int        // nil if the whole value is the body
	bodyTag    reflect.StructTag

	preconditions []int // the index of the field that is a Preconditions, or nil
}

func envelopeOf(t reflect.Type) (envelope, error) {
	if t.Kind() == reflect.Pointer {
		if inner, _ := envelopeOf(t.Elem()); inner.hasParameters() || inner.bodyIndex != nil {
			return envelope{}, fmt.Errorf("%s has parameters or a Body, so use it by value", t)
		}
	}
	if t == reflect.TypeFor[Preconditions]() {
		return envelope{preconditions: []int{}}, nil
	}
	if !jsonin.IsRecord(t) {
		return envelope{body: t}, nil
	}
	var (
		e      envelope
		others []string
	)
	for _, f := range reflect.VisibleFields(t) {
		p, tagged := parameterOf(f)
		switch {
		case jsonin.Deref(f.Type) == reflect.TypeFor[Preconditions]():
			if !f.IsExported() || f.Type.Kind() == reflect.Pointer || tagged || e.preconditions != nil {
				return e, fmt.Errorf("the Preconditions in %s must be the only one, exported, untagged and no pointer", f.Name)
			}
			e.preconditions = f.Index
		case tagged:
			if err := p.check(); err != nil {
				return e, err
			}
			e.parameters = append(e.parameters, p)
		// A comment or an article has a Body too; its json tag says that it is a member.
		case f.Name == "Body" && f.Tag.Get("json") == "":
			e.body, e.bodyIndex, e.bodyTag = f.Type, f.Index, f.Tag
		case f.IsExported() && (!f.Anonymous || f.Type.Kind() != reflect.Struct), f.Anonymous && f.Type.Kind() == reflect.Pointer:
			others = append(others, f.Name)
		}
	}
	switch {
	case !e.hasParameters() && (others != nil || e.body == nil && t.NumField() > 0):
		return envelope{body: t}, nil
	case others != nil:
		return e, fmt.Errorf("%s is beside parameters but is not one; tag it path, query or header, or move it into a field named Body", others[0])
	}
	return e, nil
}

func (e envelope) hasParameters() bool { return e.parameters != nil || e.preconditions != nil }

func parameterOf(f reflect.StructField) (parameter, bool) {
	for _, in := range []string{inPath, inQuery, inHeader} {
		if name, ok := f.Tag.Lookup(in); ok {
			return parameter{StructField: f, in: in, name: name}, true
		}
	}
	return parameter{}, false
}

func (e envelope) optionalBody() bool {
	return e.body.Kind() == reflect.Pointer && e.bodyIndex != nil && !strings.Contains(e.bodyTag.Get("validate"), "required")
}

func (e envelope) bodyIn(v reflect.Value) reflect.Value {
	if e.bodyIndex == nil {
		return v
	}
	return v.FieldByIndex(e.bodyIndex)
}

// bind fills and validates *in.
func bind[In any](r *http.Request, e envelope, limits Limits, in *In) error {
	v := reflect.ValueOf(in).Elem()
	if err := e.bindParameters(r, v); err != nil {
		return err
	}
	var faults []jsonin.Fault
	if e.body != nil {
		node, err := readBody(r, limits, e.optionalBody())
		if err != nil {
			return err
		}
		if node != nil {
			faults = jsonin.Bind(node, e.bodyIn(v).Addr().Interface(), nil, limits.entitiesOf(r))
		}
		if e.bodyIndex == nil {
			return refuseBody(faults, invalidFields(r.Context(), in))
		}
	}
	parameters, fields := e.validate(r.Context(), in)
	if parameters != nil {
		return refuse(http.StatusBadRequest, parameters...)
	}
	return refuseBody(faults, fields)
}

// bindPreconditions fills the Preconditions of the input v, if it has one, and returns what the request sent for it.
func (e envelope) bindPreconditions(r *http.Request, v reflect.Value, acceptWeak bool) (sent preconditions, err error) {
	if e.preconditions == nil {
		return sent, nil
	}
	if sent, err = preconditionsOf(r); err == nil {
		reads := r.Method == http.MethodGet || r.Method == http.MethodHead
		v.FieldByIndex(e.preconditions).Set(reflect.ValueOf(Preconditions{sent, reads, acceptWeak}))
	}
	return sent, err
}

func (e envelope) bindParameters(r *http.Request, v reflect.Value) error {
	query, err := parseQuery(r)
	if err != nil {
		return err
	}
	var faults []FieldError
	for _, p := range e.parameters {
		if complaint := p.set(p.texts(r, query), v.FieldByIndex(p.Index)); complaint != "" {
			fault := FieldError{Parameter: p.name, Code: "type", Detail: complaint}
			if p.in == inPath {
				return refuse(http.StatusNotFound, fault)
			}
			faults = append(faults, fault)
		}
	}
	if faults != nil {
		return refuse(http.StatusBadRequest, faults...)
	}
	return nil
}

// validate checks the envelope whole, so that a rule may compare one parameter with another.
func (e envelope) validate(ctx context.Context, in any) (parameters, fields []FieldError) {
	for _, invalid := range validatorIn(ctx).Struct(ctx, in) {
		fault := FieldError{Code: invalid.Rule, Detail: invalid.Message}
		steps := goSteps(invalid.Field)
		i := slices.IndexFunc(e.parameters, func(p parameter) bool { return p.Name == steps[len(steps)-1] })
		if i >= 0 && !slices.Contains(steps, "Body") {
			fault.Parameter = e.parameters[i].name
			parameters = append(parameters, fault)
		} else {
			fault.Pointer = withinBody(invalid.Pointer)
			fields = append(fields, fault)
		}
	}
	return parameters, fields
}

// goSteps returns the field names in a path such as Lines[1].Quantity.
func goSteps(path string) []string {
	steps := strings.Split(path, ".")
	for i := range steps {
		steps[i], _, _ = strings.Cut(steps[i], "[")
	}
	return steps
}

// headers returns the header fields of out that are set.
func (e envelope) headers(out reflect.Value) (http.Header, error) {
	header := http.Header{}
	for _, p := range e.parameters {
		values := []reflect.Value{out.FieldByIndex(p.Index)}
		if list := values[0]; p.isList() {
			values = nil
			for _, v := range list.Seq2() {
				values = append(values, v)
			}
		}
		for _, v := range values {
			text, set, err := headerText(v)
			if err != nil {
				return nil, fmt.Errorf("web: encoding the header %s: %w", p.name, err)
			}
			if set {
				header.Add(p.name, text)
			}
		}
	}
	return header, nil
}

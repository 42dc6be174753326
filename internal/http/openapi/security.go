package openapi

import "regexp"

// Security is a way to send credentials: an HTTP Scheme, or else a key that is In a header or cookie with a Name.
type Security struct {
	Scheme   string
	In, Name string
}

var notInKey = regexp.MustCompile(`[^\w.-]`)

// describeSecurity adds each operation's requirements to its written form, and returns the schemes that they name.
func describeSecurity(operations []Operation, written []Object) Object {
	schemes, keys, taken := Object{}, map[Security]string{}, map[string]bool{}
	for i, op := range operations {
		required := Object{}
		for _, s := range op.Security {
			if keys[s] == "" {
				keys[s] = unique(notInKey.ReplaceAllString(s.Scheme+s.Name, "_"), taken)
				schemes[keys[s]] = s.object()
			}
			required[keys[s]] = []string{}
		}
		if len(required) > 0 {
			written[i]["security"] = []Object{required}
		}
	}
	return schemes
}

func (s Security) object() Object {
	if s.Scheme != "" {
		return Object{"type": "http", "scheme": s.Scheme}
	}
	return Object{"type": "apiKey", "in": s.In, "name": s.Name}
}

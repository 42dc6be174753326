package query

import (
	"fmt"
	"strings"
)

// Describe returns text that tells one expression from another, the same in every process.
func Describe(n Node) string {
	switch n := n.(type) {
	case Column:
		return n.Name
	case Value:
		return n.String()
	case KeyOf:
		key, _ := n.Type.KeyOf(n.Entity)
		return key.Part(n.Part).String()
	case Const:
		return n.sql(nil, "")
	case Via:
		return describeCall("via "+n.Assoc.Field, n.Node)
	case CountOf:
		return describeCall("count "+n.Assoc.Field, n.Where)
	case Exists:
		return describeCall("exists "+n.Assoc.Field, n.Where)
	case Arithmetic:
		return describeCall(n.Operator, n.Left, n.Right)
	case Coalesce:
		return describeCall("coalesce", n.Node, n.Else)
	case Compare:
		return describeCall(n.Operator, n.Left.Node, n.Right)
	case IsNull:
		return describeCall("null", n.Node)
	case Not:
		return describeCall("not", n.Node)
	case Match:
		return describeCall(fmt.Sprint("match ", n.Match), n.Node)
	case *In:
		return describeCall(fmt.Sprint("in ", n.Values), n.Expr.Node)
	case *logic:
		return describeCall(n.operator, n.nodes...)
	case *fragment:
		return fmt.Sprintf("%q %v", n.text, n.args)
	}
	return "?"
}

func describeCall(name string, args ...Node) string {
	parts := make([]string, len(args))
	for i, arg := range args {
		parts[i] = Describe(arg)
	}
	return name + "(" + strings.Join(parts, ", ") + ")"
}

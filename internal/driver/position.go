package driver

import "github.com/steward/steward/internal/core/value"

// Positions is the part of a [Dialect] that lets a sorted query go on after a row. A position is the value that the
// database sorted by, not what a field makes of it, since that may have lost what tells two rows apart.
type Positions interface {
	// SelectPosition returns a term of a select list whose value, given to Resume, compares with expr as the row sorts.
	// Where no value of expr would, [ProxyFor] says of the result what to sort by instead.
	SelectPosition(expr string, kind value.Kind) string
	// Resume returns the argument that stands for a position.
	Resume(position value.Value) value.Value
	// Proxy returns what is sorted and compared in place of expr.
	Proxy(expr string, p Proxy) string
	// Null tests whether expr sorts as NULL.
	Null(expr string) string
}

// Proxy stands for an expression that a database sorts in one way and compares in another.
type Proxy uint8

// The proxies.
const (
	NoProxy Proxy = iota
	Rank          // the number by which it sorts, as an enum does by the place of its label
	Prefix        // as much of a long string as a sort looks at
)

// Needing marks a position, which is Text or Bytes, as one that cannot be resumed without a proxy.
func Needing(p Proxy, position value.Value) value.Value {
	position.N = int64(p)
	return position
}

// ProxyFor undoes [Needing].
func ProxyFor(position value.Value) (Proxy, value.Value) {
	if position.Kind != value.Text && position.Kind != value.Bytes {
		return NoProxy, position
	}
	return Proxy(position.N), Needing(NoProxy, position)
}

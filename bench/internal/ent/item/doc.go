// Package item receives the predicates that ent generates for items. This file lets "go mod tidy" find the package
// before they are generated.
package item
